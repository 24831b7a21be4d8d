//! Measures the shipped command line on real models, beside a yardstick for this machine.

mod measure;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use artemis_bench::yardstick;
use artemis_tests::{Outside, data_folder};
use clap::Parser;

use crate::measure::{Measured, Runner};

/// Run it with nothing else running. Outside models come from ARTEMIS_TEST_DATA.
#[derive(Parser)]
struct Options {
    /// An outside model's name, or a folder with model.onnx, calibrate.json and one.json
    #[arg(long = "model", default_values = ["mnist8", "mnist-paper", "resnet8", "resnet20"])]
    models: Vec<String>,
    /// The schemes to measure
    #[arg(long = "scheme", value_parser = ["kzg", "ipa"], default_values = ["kzg", "ipa"])]
    schemes: Vec<String>,
    /// Use a development SRS, for circuits too large for the ceremony's file
    #[arg(long)]
    dev_srs: bool,
    /// Proofs of each model; the one of median time is reported
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    runs: u16,
    /// Leave each key and proof in this folder, as MODEL-SCHEME.key and MODEL-SCHEME.proof
    #[arg(long, value_name = "FOLDER")]
    keep: Option<PathBuf>,
}

/// A model file, its calibration samples and one input.
fn files(name: &str, data: Option<&Path>, scratch: &Path) -> Result<[PathBuf; 3]> {
    if let Some(model) = Outside::named(name) {
        let prepared = model.prepare(data.context("set ARTEMIS_TEST_DATA")?, scratch)?;
        return Ok([prepared.model, prepared.calibrate, prepared.one]);
    }
    let folder = Path::new(name);
    ensure!(folder.is_dir(), "{name} is neither an outside model nor a folder");
    Ok(["model.onnx", "calibrate.json", "one.json"].map(|file| folder.join(file)))
}

fn main() -> Result<()> {
    let options = Options::parse();
    let data = data_folder("the outside models");
    let yardstick = yardstick::measure();
    println!(
        "Yardstick: {yardstick:.3} s. Scaled times are for a machine where it takes {} s.\n",
        yardstick::REFERENCE
    );
    println!("| Model | Scheme | Commit | Prove | Prove, scaled | Peak memory | Proof | Verify |");
    println!("|---|---|--:|--:|--:|--:|--:|--:|");
    for name in &options.models {
        let scratch = tempfile::tempdir()?;
        let [model, calibrate, input] = files(name, data.as_deref(), scratch.path())?;
        for scheme in &options.schemes {
            let setup = match (scheme.as_str(), options.dev_srs) {
                ("ipa", _) => vec![],
                (_, true) => vec!["--dev-srs".into()],
                _ => vec![
                    "--srs".into(),
                    data.as_ref().context("set ARTEMIS_TEST_DATA")?.join("srs/ppot-0085-k16.srs"),
                ],
            };
            let runner = Runner {
                model: &model,
                calibrate: &calibrate,
                input: &input,
                setup,
                scratch: scratch.path(),
            };
            let Measured { commit, prove, peak_bytes, proof_bytes, verify } =
                runner.measure(options.runs, !options.dev_srs)?;
            let label = Path::new(name).file_name().unwrap_or_default().display();
            if let Some(folder) = &options.keep {
                runner.keep(folder, &format!("{label}-{scheme}"))?;
            }
            println!(
                "| `{label}` | {} | {commit:.2} s | {prove:.2} s | {:.2} s | {:.2} GB | {:.1} kB | {:.0} ms |",
                scheme.to_uppercase(),
                prove * yardstick::REFERENCE / yardstick,
                peak_bytes as f64 / 1e9,
                proof_bytes as f64 / 1e3,
                verify * 1e3,
            );
        }
    }
    Ok(())
}
