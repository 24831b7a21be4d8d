//! Generators that are slow to compute and serve many models.
//!
//! A file is the points' coordinates, then a hash of its name and those coordinates.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use artemis_verifier::Id;
use halo2_proofs::arithmetic::CurveAffine;
use rayon::prelude::*;

use crate::{Result, backend::curve::Xy, files};

/// Lists this short take less time to compute than they are worth storing.
const SHORTEST: usize = 1 << 8;

fn folder() -> Option<PathBuf> {
    let chosen = env::var_os("ARTEMIS_CACHE").filter(|path| !path.is_empty());
    chosen.map(PathBuf::from).or_else(|| Some(dirs::cache_dir()?.join("artemis")))
}

/// The `count` points called `name`, from the cache if they are there and whole.
pub fn points<C: CurveAffine>(
    name: &str,
    count: usize,
    compute: impl FnOnce() -> Result<Vec<Xy<C>>>,
) -> Result<Vec<Xy<C>>> {
    match folder().filter(|_| count >= SHORTEST) {
        Some(folder) => points_in(&folder, &format!("{name}-{count}.points"), count, compute),
        None => compute(),
    }
}

fn points_in<C: CurveAffine>(
    folder: &Path,
    name: &str,
    count: usize,
    compute: impl FnOnce() -> Result<Vec<Xy<C>>>,
) -> Result<Vec<Xy<C>>> {
    let path = folder.join(name);
    if let Some(points) = load(&path, name, count) {
        return Ok(points);
    }
    let points = compute()?;
    let mut bytes: Vec<u8> = points.iter().flat_map(|point| point.to_bytes()).flatten().collect();
    bytes.extend(checksum(name, &bytes));
    // A cache that cannot be written only costs time.
    let _ = fs::create_dir_all(folder).map(|()| files::write(&path, &bytes));
    Ok(points)
}

fn checksum(name: &str, coordinates: &[u8]) -> [u8; 32] {
    let content = Id::digest("Artemis cache", coordinates);
    Id::digest("Artemis cache", &[&content.0, name.as_bytes()].concat()).0
}

fn load<C: CurveAffine>(path: &Path, name: &str, count: usize) -> Option<Vec<Xy<C>>> {
    let bytes = files::read(path, 64 * count + 32).ok()?;
    let (coordinates, stored) = bytes.split_at_checked(64 * count)?;
    if stored != checksum(name, coordinates) {
        return None;
    }
    coordinates.as_chunks::<32>().0.as_chunks().0.par_iter().map(Xy::from_bytes).collect()
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;
    use crate::{
        Progress,
        setup::{Ipa, Setup},
    };

    #[test]
    fn a_damaged_file_is_rebuilt() {
        let folder = tempfile::tempdir().unwrap();
        let basis = Ipa::new().basis(2, &Progress::default()).unwrap();
        let computed = Cell::new(0);
        let fetch = || {
            let compute = || {
                computed.set(computed.get() + 1);
                Ok(basis.clone())
            };
            assert_eq!(points_in(folder.path(), "basis", 4, compute).unwrap(), basis);
            computed.get()
        };
        assert_eq!([fetch(), fetch()], [1, 1]);

        let path = folder.path().join("basis");
        let whole = fs::read(&path).unwrap();
        let swapped = [&whole[64..128], &whole[..64], &whole[128..]].concat();
        for (round, damaged) in [&swapped[..], &whole[..100], &[]].into_iter().enumerate() {
            fs::write(&path, damaged).unwrap();
            assert_eq!([fetch(), fetch()], [round + 2; 2]);
        }
    }
}
