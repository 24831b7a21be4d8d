//! A circuit's owner makes its key again in order to prove, so that key must never change.

use std::{env, fs, path::Path};

use super::{
    Fixture,
    circuits::{Kind, Sample},
};
use crate::{Opening, setup::Ipa};

#[test]
fn circuits_of_format_version_1_give_their_stored_keys() {
    let stored = Path::new(&env::var_os("CARGO_MANIFEST_DIR").unwrap()).join("../tests/stored/v1");
    for (name, kind) in [("circuit-lookup", Kind::Scattered), ("circuit-phases", Kind::Phased)] {
        let folder = stored.join(name);
        let load = |index| Opening::load(folder.join(format!("opening-{index}.bin"))).unwrap();
        let openings = (0..kind.chunks().len()).map(load).collect();
        let fixture = Fixture::over(&Ipa::new(), openings, Sample::new(kind));
        assert!(fixture.key.verifying_key() == fs::read(folder.join("model.key")).unwrap());
        assert_eq!(fixture.verify(&fs::read(folder.join("proof.bin")).unwrap()), Ok(()));
        assert_eq!(fixture.verify(&fixture.prove().unwrap()), Ok(()));
    }
}
