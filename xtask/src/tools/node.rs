//! Node.js and npm packages.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::process::{Run, announce, command, which};
use crate::stamp;
use crate::workspace::Workspace;

const OLDEST_NODE: (u32, u32) = (20, 19);

/// Checks for Node.js and npm, which are left to the user because distributions ship old ones.
pub fn require() -> Result<()> {
    let (major, minor) = OLDEST_NODE;
    let remedy = format!("install Node.js {major}.{minor} or later, with npm");
    let found = command("node").arg("--version").probe();
    let found = found.with_context(|| format!("`node` is not on PATH; {remedy}"))?;
    let recent = parse_version(&found).is_some_and(|version| version >= OLDEST_NODE);
    ensure!(recent, "Node.js {found} is too old; {remedy}");
    ensure!(which("npm").is_some(), "`npm` is not on PATH; {remedy}");
    Ok(())
}

fn parse_version(text: &str) -> Option<(u32, u32)> {
    let mut numbers = text.strip_prefix('v')?.split('.').map(str::parse);
    Some((numbers.next()?.ok()?, numbers.next()?.ok()?))
}

/// An npm command in `project`.
pub fn npm(project: &Path, subcommand: &str) -> Command {
    let mut npm = command("npm");
    npm.current_dir(project).arg(subcommand);
    npm.args(["--no-audit", "--no-fund", "--no-update-notifier", "--loglevel=error"]);
    npm.args(["--ignore-scripts", "--prefer-offline"]);
    npm
}

/// Installs the packages that `project` locks.
pub fn install(project: &Path) -> Result<()> {
    require()?;
    let fingerprint = stamp::fingerprint(project, &["package.json", "package-lock.json"])?;
    stamp::refresh(&project.join("node_modules"), &fingerprint, || {
        announce("Installing npm packages");
        npm(project, "ci").arg("--include=dev").run()
    })
}

/// A command for a tool that the root `package.json` lists.
pub fn tool(workspace: &Workspace, name: &str) -> Result<Command> {
    install(&workspace.root)?;
    Ok(workspace.command(workspace.root.join("node_modules/.bin").join(name)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_compare_as_numbers() {
        assert_eq!(parse_version("v20.9.0"), Some((20, 9)));
        assert!(parse_version("v20.9.0") < Some(OLDEST_NODE));
        assert!(parse_version("v22.0.0") > Some(OLDEST_NODE));
        assert_eq!(parse_version("twenty"), None);
    }
}
