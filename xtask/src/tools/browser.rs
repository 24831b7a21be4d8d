//! The browsers that the JavaScript tests drive.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use super::apt;
use crate::process::which;
use crate::workspace::path_from_env;

/// A browser, and the places to look for it.
pub struct Browser {
    /// The variable that names its executable, for the user and for the tests.
    pub variable: &'static str,
    package: &'static str,
    /// Names on `PATH`, or absolute paths.
    programs: &'static [&'static str],
}

/// Chromium or Chrome.
pub const CHROMIUM: Browser = Browser {
    variable: "ARTEMIS_CHROMIUM",
    package: "chromium",
    programs: &[
        "google-chrome",
        "chromium",
        "chromium-browser",
        "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    ],
};

/// Firefox.
pub const FIREFOX: Browser = Browser {
    variable: "ARTEMIS_FIREFOX",
    package: "firefox-esr",
    programs: &["firefox-esr", "firefox", "/Applications/Firefox.app/Contents/MacOS/firefox"],
};

impl Browser {
    /// The browser's executable.
    pub fn ensure(&self) -> Result<PathBuf> {
        let Self { variable, package, programs } = self;
        if let Some(path) = path_from_env(variable)? {
            ensure!(path.is_file(), "{variable} names {}, which is not a file", path.display());
            return Ok(path);
        }
        let find = || programs.iter().find_map(|program| which(program));
        let remedy = || format!("install {package}, or set {variable} to its executable");
        if find().is_none() {
            apt::install(&[package]).with_context(remedy)?;
        }
        find().with_context(remedy)
    }
}
