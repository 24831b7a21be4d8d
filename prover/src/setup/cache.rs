//! Lagrange bases, which are slow to compute and serve many models.
//!
//! A file is the points' coordinates. It is checked against the monomial basis whenever it is read,
//! so whoever can write to the cache cannot move a selector under an audit.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use halo2_proofs::arithmetic::CurveAffine;
use rayon::prelude::*;

use super::powers::is_lagrange_basis;
use crate::{
    Error, Progress, Result,
    backend::curve::{Xy, lagrange_basis},
    files,
};

/// Lists this short take less time to compute than they are worth storing.
const SHORTEST: usize = 1 << 8;

fn folder() -> Option<PathBuf> {
    let chosen = env::var_os("ARTEMIS_CACHE").filter(|path| !path.is_empty());
    chosen.map(PathBuf::from).or_else(|| Some(dirs::cache_dir()?.join("artemis")))
}

/// The Lagrange basis for `basis`, which is called `name`.
pub fn lagrange<C: CurveAffine>(
    name: &str,
    basis: &[Xy<C>],
    progress: &Progress,
) -> Result<Vec<Xy<C>>> {
    let folder = folder().filter(|_| basis.len() >= SHORTEST);
    lagrange_at(
        folder.map(|folder| folder.join(format!("{name}-{}.points", basis.len()))),
        basis,
        progress,
    )
}

fn lagrange_at<C: CurveAffine>(
    path: Option<PathBuf>,
    basis: &[Xy<C>],
    progress: &Progress,
) -> Result<Vec<Xy<C>>> {
    if let Some(points) = path.as_ref().and_then(|path| load(path, basis)) {
        return Ok(points);
    }
    let degenerate =
        || Error::Mismatch("the SRS's τ is a root of unity, so anyone can forge with it".into());
    let points = lagrange_basis(basis, progress).ok_or_else(degenerate)?;
    if let Some(path) = path {
        let bytes: Vec<u8> = points.iter().flat_map(|point| point.to_bytes()).flatten().collect();
        // A cache that cannot be written only costs time.
        let _ = path.parent().map(fs::create_dir_all);
        let _ = files::write(&path, &bytes);
    }
    Ok(points)
}

fn load<C: CurveAffine>(path: &Path, basis: &[Xy<C>]) -> Option<Vec<Xy<C>>> {
    let bytes = files::read(path, 64 * basis.len()).ok()?;
    let coordinates = bytes.as_chunks::<32>().0.as_chunks().0;
    let points: Vec<_> = coordinates.par_iter().map(Xy::from_bytes).collect::<Option<_>>()?;
    (points.len() == basis.len() && is_lagrange_basis(basis, &points)).then_some(points)
}

#[cfg(test)]
mod tests {
    use std::sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    };

    use super::*;
    use crate::setup::{Ipa, Setup};

    #[test]
    fn a_damaged_or_reordered_file_is_rebuilt() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("new").join("lagrange");
        let basis = Ipa::new().basis(2, &Progress::default()).unwrap();
        let expected = lagrange_basis(&basis, &Progress::default()).unwrap();
        let computes = || {
            let computed = Arc::new(AtomicBool::new(false));
            let flag = computed.clone();
            let progress = Progress::new(move |_, _, _| flag.store(true, Ordering::Relaxed));
            assert_eq!(lagrange_at(Some(path.clone()), &basis, &progress).unwrap(), expected);
            computed.load(Ordering::Relaxed)
        };
        assert_eq!([computes(), computes()], [true, false]);

        let whole = fs::read(&path).unwrap();
        let swapped = [&whole[64..128], &whole[..64], &whole[128..]].concat();
        for damaged in [&swapped[..], &whole[..128], &[7; 256], &[]] {
            fs::write(&path, damaged).unwrap();
            assert_eq!([computes(), computes()], [true, false]);
        }
    }
}
