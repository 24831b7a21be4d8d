//! `worker`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::{Context, Result};
use clap::Args;
use serde_json::json;

use super::broker::Nats;
use crate::output::Outcome;

#[derive(Args)]
#[command(
    mut_arg("nats", |nats| nats.required(true)),
    after_help = "Each proof uses every core, or as many as RAYON_NUM_THREADS says."
)]
pub struct Worker {
    /// Committed models' folders, with their secrets
    #[arg(required = true, value_name = "DIR")]
    dirs: Vec<PathBuf>,
    #[command(flatten)]
    nats: Nats,
}

pub fn worker(Worker { dirs, nats }: Worker) -> Result<Outcome> {
    let broker = nats.broker().context("a worker needs --nats")?;
    artemis_server::work(&dirs, &broker, || {
        let _ = writeln!(io::stdout(), "ready for jobs");
    })?;
    Ok(Outcome::new(json!({"stopped": true}), Vec::new()))
}
