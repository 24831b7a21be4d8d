//! What an operator may choose.

use std::{
    fmt,
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
    time::Duration,
};

/// What to serve, to whom, and within which limits. Start from [`Config::new`].
#[derive(Clone)]
#[non_exhaustive]
pub struct Config {
    /// The folders of committed models.
    pub models: Vec<PathBuf>,
    /// Where to listen. Any address but a loopback one needs a `token`.
    pub listen: SocketAddr,
    /// The bearer token that callers must give.
    pub token: Option<String>,
    /// A folder of static files, served at `/`.
    pub web: Option<PathBuf>,
    /// Other origins whose pages may call the service, such as `https://example.com`.
    pub cors: Vec<String>,
    /// How many jobs may wait, besides the one that is being proved.
    pub max_queue: usize,
    /// The size of the largest request body.
    pub max_body_bytes: usize,
    /// The time for a request's headers to arrive, and again for its body.
    pub read_timeout: Duration,
    /// How many finished jobs are kept.
    pub keep_jobs: usize,
    /// How many bytes of proofs are kept. The newest proof is kept whatever its size.
    pub keep_bytes: usize,
    /// How long a finished job is kept.
    pub keep_time: Duration,
}

impl Config {
    /// Serves these folders on `127.0.0.1:8080`, with the default limits.
    pub fn new(models: Vec<PathBuf>) -> Self {
        Self {
            models,
            listen: (Ipv4Addr::LOCALHOST, 8080).into(),
            token: None,
            web: None,
            cors: Vec::new(),
            max_queue: 64,
            max_body_bytes: 32 << 20,
            read_timeout: Duration::from_secs(30),
            keep_jobs: 10_000,
            keep_bytes: 256 << 20,
            keep_time: Duration::from_secs(3600),
        }
    }
}

/// Leaves out the token.
impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut config = f.debug_struct("Config");
        config.field("models", &self.models).field("listen", &self.listen).finish_non_exhaustive()
    }
}
