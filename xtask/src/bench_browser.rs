//! Timing the npm package in Chromium.

use std::ffi::OsString;
use std::path::{self, PathBuf};

use anyhow::{Context, Result, bail};

use crate::package;
use crate::process::{Run, announce};
use crate::tools::browser::CHROMIUM;
use crate::tools::node;
use crate::workspace::{Workspace, empty_folder, path_from_env};

const MODELS: [&str; 2] = ["mnist8", "resnet20"];
const OPTIONS: &str = "bench-browser takes `--cases FOLDER` and `--verifications COUNT`";

/// Runs `bench/browser`, on fresh keys and proofs unless `--cases` names a folder of them.
pub fn run(workspace: &Workspace, arguments: &[OsString]) -> Result<()> {
    let mut bench = workspace.command("node");
    bench.arg("bench/browser/run.js");
    let mut cases = None;
    for option in arguments.chunks(2) {
        match option {
            [name, folder] if name == "--cases" => cases = Some(path::absolute(folder)?),
            [name, _] if name == "--verifications" => _ = bench.args(option),
            _ => bail!(OPTIONS),
        }
    }
    let cases = cases.map_or_else(|| make_cases(workspace), Ok)?;
    node::install(&workspace.root)?;
    package::build(workspace)?;
    bench.env(CHROMIUM.variable, CHROMIUM.ensure()?);

    announce("Measuring in Chromium");
    bench.arg("--cases").arg(cases).run()
}

/// Returns a folder with `MODEL-SCHEME.key` and `MODEL-SCHEME.proof` for each model and scheme.
fn make_cases(workspace: &Workspace) -> Result<PathBuf> {
    let data = path_from_env("ARTEMIS_TEST_DATA")?.filter(|data| data.is_dir()).context(
        "set ARTEMIS_TEST_DATA to the folder of models, or pass ready keys and proofs with --cases",
    )?;
    let folder = workspace.scratch("bench-browser");
    empty_folder(&folder)?;
    announce("Proving the models");
    workspace.cargo("build")?.arg("--bins").run()?;
    let mut bench = workspace.command(workspace.binary("artemis-bench"));
    bench.args(["--no-save", "--no-inspect", "--no-wasm", "--one-commit"]);
    bench.args(MODELS.iter().flat_map(|model| ["--model", model])).args(["--runs", "1", "--keep"]);
    // Reading its output keeps it out of the table on standard output.
    bench.arg(&folder).env("ARTEMIS_TEST_DATA", data).read()?;
    announce(&format!("To use these proofs again, pass --cases {}", folder.display()));
    Ok(folder)
}
