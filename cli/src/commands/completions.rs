//! `completions`.

use anyhow::Result;
use clap::CommandFactory;
use serde_json::json;

use crate::{
    arguments::{Cli, Completions},
    output::Outcome,
};

pub fn completions(&Completions { shell }: &Completions) -> Result<Outcome> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "artemis", &mut script);
    let script = String::from_utf8(script)?;
    // A tab would be escaped on its way out.
    let lines = script.lines().map(|line| line.replace('\t', "    ")).collect();
    Ok(Outcome::new(json!({"shell": shell.to_string(), "script": script}), lines))
}
