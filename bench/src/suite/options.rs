//! The benchmark's command line.

use std::path::PathBuf;

use clap::{Parser, ValueEnum};

use super::results::System;

/// Measures `artemis`, and updates bench/results.json, docs/performance.md and its charts.
///
/// Run it with nothing else running. Outside models and the ceremony's file come from
/// ARTEMIS_TEST_DATA.
#[derive(Parser)]
#[command(bin_name = "cargo xtask bench")]
pub struct Options {
    /// An outside model, one of the paper's (dlrm, vgg16, mobilenetv2, gpt2, diffusion), `all`, or
    /// a folder with model.onnx, calibrate.json and one.json [default: the quick ones]
    #[arg(long = "model", value_name = "NAME")]
    pub models: Vec<String>,
    /// The schemes to measure
    #[arg(long = "scheme", value_name = "SCHEME", default_values = ["kzg", "ipa"])]
    pub schemes: Vec<System>,
    /// The SRS for KZG [default: the ceremony's, unless an export's plan has more rows than it]
    #[arg(long)]
    pub srs: Option<Srs>,
    /// Proofs of each model, of which the median counts [default: 3, or 1 if that takes over 20 s]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    pub runs: Option<u16>,
    /// Also prove on one thread and on two
    #[arg(long)]
    pub threads: bool,
    /// Measure two dense models, one with ten times the other's weights
    #[arg(long)]
    pub scaling: bool,
    /// Use the portable arithmetic, and keep the figures in rows of their own
    #[arg(long)]
    pub portable: bool,
    /// Also run EZKL, with committed weights; on mnist8 that takes 20 minutes and 23 GB
    #[arg(long, value_name = "MODEL", num_args = 0..=1, default_missing_value = "mnist8")]
    pub ezkl: Option<String>,
    /// The most rows that EZKL may take, as a power of two
    #[arg(long, value_name = "K", requires = "ezkl")]
    pub ezkl_logrows: Option<u8>,
    /// Commit only once, when the parameters may not be cached yet
    #[arg(long)]
    pub one_commit: bool,
    /// Do not ask `artemis inspect` for its prediction
    #[arg(long)]
    pub no_inspect: bool,
    /// Do not verify in WebAssembly
    #[arg(long)]
    pub no_wasm: bool,
    /// Change neither the results nor the documentation
    #[arg(long)]
    pub no_save: bool,
    /// Take the last run's commitment and proof, and repeat only the steps after them
    #[arg(long)]
    pub resume: bool,
    /// Measure nothing; print the targets and redraw the documentation from the results
    #[arg(long, exclusive = true)]
    pub redraw: bool,
    /// Leave each key and proof in this folder, as MODEL-SCHEME.key and MODEL-SCHEME.proof
    #[arg(long, value_name = "FOLDER")]
    pub keep: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Srs {
    /// ppot-0085-k16.srs
    Ceremony,
    /// A new one of any size
    Development,
}
