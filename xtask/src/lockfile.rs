//! The two facts that xtask reads from `Cargo.lock`.

/// The version at which `name` is locked.
pub fn version<'a>(lock: &'a str, name: &str) -> Option<&'a str> {
    field(packages(lock).find(|package| field(package, "name") == Some(name))?, "version")
}

/// The names of the workspace's own packages.
pub fn members(lock: &str) -> impl Iterator<Item = &str> {
    packages(lock)
        .filter(|package| field(package, "source").is_none())
        .filter_map(|package| field(package, "name"))
}

fn packages(lock: &str) -> impl Iterator<Item = &str> {
    lock.split("[[package]]").skip(1)
}

fn field<'a>(package: &'a str, key: &str) -> Option<&'a str> {
    package
        .lines()
        .find_map(|line| line.strip_prefix(key)?.strip_prefix(" = \"")?.strip_suffix('"'))
}

#[cfg(test)]
mod tests {
    use super::*;

    const LOCK: &str = r#"version = 4

[[package]]
name = "ours"
version = "0.1.0"
dependencies = [
 "theirs",
]

[[package]]
name = "theirs-macro"
version = "2.0.0"
source = "registry"

[[package]]
name = "theirs"
version = "1.2.3"
source = "registry"
"#;

    #[test]
    fn finds_a_version_by_the_whole_name() {
        assert_eq!(version(LOCK, "theirs"), Some("1.2.3"));
        assert_eq!(version(LOCK, "their"), None);
    }

    #[test]
    fn members_have_no_source() {
        assert_eq!(members(LOCK).collect::<Vec<_>>(), ["ours"]);
    }
}
