//! The checkout, the build cache and the outside data.

use std::{
    env, fs,
    io::ErrorKind,
    path::{self, Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result};

use super::process::run;

/// Where the benchmarks read and write.
pub struct Places {
    /// The top of the checkout.
    pub root: PathBuf,
    /// The benchmark's part of the build cache.
    pub cache: PathBuf,
}

impl Places {
    /// Those of the checkout that holds the current folder.
    pub fn find() -> Result<Self> {
        let here = env::current_dir()?;
        let root = here.ancestors().find(|folder| folder.join("bench/Cargo.toml").is_file());
        let root = root.context("run this inside a checkout of Artemis")?.to_owned();
        let cache = env::var_os("ARTEMIS_BUILD_CACHE").filter(|path| !path.is_empty());
        let cache = cache
            .map(PathBuf::from)
            .or_else(|| Some(dirs::cache_dir()?.join("artemis-build")))
            .context("this user has no cache folder; set ARTEMIS_BUILD_CACHE")?;
        Ok(Self { root, cache: path::absolute(cache)?.join("bench") })
    }

    /// The folder of outside models and ceremony files.
    pub fn data() -> Result<PathBuf> {
        let folder = env::var_os("ARTEMIS_TEST_DATA").map(PathBuf::from);
        folder.filter(|folder| folder.is_dir()).context("set ARTEMIS_TEST_DATA to the data folder")
    }

    /// A command that runs `bench/FOLDER/SCRIPT` in a virtual environment with that folder's
    /// requirements.
    pub fn python(&self, folder: &str, script: &str) -> Result<Command> {
        let source = self.root.join("bench").join(folder);
        let requirements = source.join("requirements.txt");
        let venv = self.cache.join("python").join(folder);
        refresh(&venv, &fs::read_to_string(&requirements)?, || {
            eprintln!("==> Installing {}", requirements.display());
            run(Command::new("python3").args(["-m", "venv"]).arg(&venv))
                .context("install Python 3.11 or later, with its venv module, as `python3`")?;
            let mut pip = Command::new(venv.join("bin/pip"));
            run(pip.args(["install", "--quiet", "--no-compile", "-r"]).arg(&requirements)).map(drop)
        })?;
        let mut python = Command::new(venv.join("bin/python"));
        python.arg(source.join(script));
        Ok(python)
    }
}

/// Has `make` fill the folder anew, unless it was last filled to the end with this stamp.
pub fn refresh(folder: &Path, stamp: &str, make: impl FnOnce() -> Result<()>) -> Result<()> {
    let file = folder.join(".stamp");
    if fs::read_to_string(&file).is_ok_and(|last| last == stamp) {
        return Ok(());
    }
    empty(folder)?;
    make()?;
    Ok(fs::write(file, stamp)?)
}

/// Leaves an empty folder at this path.
pub fn empty(folder: &Path) -> Result<()> {
    match fs::remove_dir_all(folder) {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(error),
        _ => fs::create_dir_all(folder),
    }
    .with_context(|| format!("cannot empty {}", folder.display()))
}
