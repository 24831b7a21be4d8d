//! The HTTP service behind `artemis serve`: it takes an input, and gives a job whose progress and
//! proof can be fetched. `GET /openapi.json` describes its routes.
//!
//! ```no_run
//! let config = artemis_server::Config::new(vec!["classifier".into()]);
//! artemis_server::run(config, |address| println!("listening on http://{address}"))?;
//! # Ok::<(), artemis_server::Error>(())
//! ```

mod catalog;
mod config;
mod error;
mod http;
mod jobs;
mod lifecycle;
mod metrics;
mod worker;

pub use config::Config;
pub use error::Error;
pub use lifecycle::run;
