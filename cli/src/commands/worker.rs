//! `worker`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use serde_json::json;

use super::broker::Nats;
use crate::output::{Outcome, Output};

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

pub fn worker(Worker { dirs, nats }: Worker, output: &Output) -> Result<Outcome> {
    let broker = nats.broker().context("a worker needs --nats")?;
    artemis_server::work(&dirs, &broker, || {
        output.ready(json!({"ready": true}), "ready for jobs")
    })?;
    Ok(Outcome::new(json!({"stopped": true}), Vec::new()))
}
