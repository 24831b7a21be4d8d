//! How much memory a proof may take.

use std::fs;

/// The limit where the system does not say what it has.
const UNKNOWN: u64 = 64 << 30;

/// The machine's memory, or its container's if that is less.
pub fn installed() -> u64 {
    let number = |path: &str, label: &str| {
        let text = fs::read_to_string(path).ok()?;
        text.split_once(label)?.1.split_whitespace().next()?.parse::<u64>().ok()
    };
    let machine = number("/proc/meminfo", "MemTotal:").map_or(UNKNOWN, |kibibytes| kibibytes << 10);
    number("/sys/fs/cgroup/memory.max", "").map_or(machine, |container| container.min(machine))
}
