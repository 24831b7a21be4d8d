//! Every reader survives seeded mutations of the fuzzers' seed files.

use std::fs;

use artemis_tests::readers::READERS;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha20Rng;
use rayon::prelude::*;

use crate::support::repository;

const MUTATIONS: u64 = 150;

fn mutate(seed: &[u8], round: u64) -> Vec<u8> {
    let mut rng = ChaCha20Rng::seed_from_u64(round);
    let mut bytes = seed.to_vec();
    for _ in 0..rng.gen_range(1..=2) {
        // Headers hold most of a file's structure.
        let reach = if rng.r#gen() { bytes.len() } else { bytes.len().min(256) };
        let at = rng.gen_range(0..reach);
        match rng.gen_range(0..6) {
            0 => bytes[at] ^= 1 << rng.gen_range(0..8),
            1 => bytes[at] = [0, 1, 0x7f, 0x80, 0xff][rng.gen_range(0..5)],
            2 => bytes[at] = rng.gen_range(b'0'..=b'9'),
            3 => bytes.insert(at, bytes[rng.gen_range(0..reach)]),
            4 if bytes.len() > 1 => drop(bytes.remove(at)),
            _ => bytes.truncate(at + 1),
        }
    }
    bytes
}

#[test]
fn no_reader_panics_or_accepts_a_second_encoding() {
    for (name, read) in READERS {
        let seeds: Vec<_> =
            fs::read_dir(repository().join("fuzz/seeds").join(name)).unwrap().collect();
        assert!(!seeds.is_empty());
        for path in seeds.into_iter().map(|entry| entry.unwrap().path()) {
            let seed = fs::read(&path).unwrap();
            assert!(read(&seed), "{} must be accepted as it is", path.display());
            let accepted =
                (0..MUTATIONS).into_par_iter().filter(|&round| read(&mutate(&seed, round))).count();
            assert!(accepted < MUTATIONS as usize, "{}", path.display());
        }
    }
}
