//! Mistakes in the arguments. The commands themselves are tested in the repository's `tests/`.

use std::process::Command;

#[test]
fn a_usage_error_exits_with_2_and_names_the_argument() {
    for (arguments, named) in [
        ("commit m.onnx --out dir", "--calibrate"),
        ("commit m.onnx --calibrate x --out dir --srs s --dev-srs", "--dev-srs"),
        ("key dir --out dir2 --inputs hidden", "public, private, committed"),
        ("verify key proof --model-id 12ab", "64 hex digits"),
        ("audit key --architecture a --opening o", "--model"),
    ] {
        let output = Command::new(env!("CARGO_BIN_EXE_artemis"))
            .args(arguments.split(' '))
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(2), "{arguments}");
        assert!(String::from_utf8_lossy(&output.stderr).contains(named), "{arguments}");
    }
}
