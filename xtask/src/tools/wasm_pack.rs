//! wasm-pack and wasm-bindgen, built from source into the build cache.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::lockfile;
use crate::process::{Run, announce, command};
use crate::workspace::{Workspace, create_folder, remove_folder};

const WASM_PACK_VERSION: &str = "0.15.1";

/// Returns the folder that holds both programs.
pub fn ensure(workspace: &Workspace) -> Result<PathBuf> {
    let lock = workspace.lockfile()?;
    // The program and the library share an unstable format, so their versions must be equal.
    let bindgen_version =
        lockfile::version(&lock, "wasm-bindgen").context("Cargo.lock has no wasm-bindgen")?;
    let root = workspace.cache.join("tools");
    let (programs, build) = (root.join("bin"), root.join("build"));

    // With an empty stamp, wasm-pack does not go online to look for a newer version of itself.
    create_folder(&programs)?;
    fs::write(programs.join("wasm-pack.stamp"), "").context("cannot write to the build cache")?;

    for (package, program, version) in [
        ("wasm-pack", "wasm-pack", WASM_PACK_VERSION),
        ("wasm-bindgen-cli", "wasm-bindgen", bindgen_version),
    ] {
        let present = command(programs.join(program)).arg("--version").probe();
        if present.is_none_or(|found| found != format!("{program} {version}")) {
            announce(&format!("Building {program} {version}, which takes a few minutes, once"));
            // These run for seconds and compile for minutes, so they are built unoptimised, in one
            // folder so that they share dependencies.
            let mut cargo = command("cargo");
            cargo.args(["install", "--debug", "--force", package, "--bin", program]);
            cargo.args(["--version", version, "--root"]).arg(&root);
            cargo.env("CARGO_TARGET_DIR", &build).env("CARGO_PROFILE_DEV_DEBUG", "false");
            cargo.env("CARGO_INCREMENTAL", "0").run()?;
        }
    }
    remove_folder(&build)?;
    Ok(programs)
}
