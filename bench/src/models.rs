//! Finding, or exporting, a model and its samples.

use std::{
    fs,
    hash::{DefaultHasher, Hash, Hasher},
    path::{self, Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use artemis_tests::Outside;

use super::{
    places::{Places, refresh},
    process::run,
};

/// What a run measures unless it is told otherwise.
pub const QUICK: [&str; 4] = ["mnist8", "mnist-paper", "resnet20", "dlrm"];
/// The second has ten times the weights of the first.
pub const SCALING: [&str; 2] = ["dense-1m", "dense-10m"];
const PAPER: [&str; 5] = ["dlrm", "vgg16", "mobilenetv2", "gpt2", "diffusion"];

/// A model's files.
pub struct Model {
    /// Its name in tables.
    pub name: String,
    /// The model itself.
    pub file: PathBuf,
    /// The samples to calibrate on.
    pub calibrate: PathBuf,
    /// The input to prove.
    pub input: PathBuf,
    /// Where an exporter wrote it, unless it is an outside model.
    pub folder: Option<PathBuf>,
}

impl Model {
    /// Finds an outside model or a folder, or exports one of ours unless it is cached.
    pub fn prepare(name: &str, places: &Places) -> Result<Self> {
        let folder = places.cache.join("models").join(name);
        if let Some(outside) = Outside::named(name) {
            fs::create_dir_all(&folder)?;
            let prepared = outside.prepare(&Places::data()?, &folder)?;
            let (file, calibrate, input) = (prepared.model, prepared.calibrate, prepared.one);
            return Ok(Self { name: outside.name().into(), file, calibrate, input, folder: None });
        }
        let script = match name {
            _ if PAPER.contains(&name) => "paper.py",
            _ if SCALING.contains(&name) => "dense.py",
            _ => return Self::in_folder(Path::new(name)),
        };
        refresh(&folder, &fingerprint(&places.root.join("bench/models"))?, || {
            eprintln!("==> Exporting {name}");
            let mut export = places.python("models", script)?;
            eprintln!("{}", run(export.args(["export", name]).arg(&folder))?);
            Ok(())
        })?;
        Self::in_folder(&folder)
    }

    fn in_folder(folder: &Path) -> Result<Self> {
        let [file, calibrate, input] =
            ["model.onnx", "calibrate.json", "one.json"].map(|file| folder.join(file));
        ensure!(
            [&file, &calibrate, &input].iter().all(|file| file.is_file()),
            "it is no model's name, nor a folder with model.onnx, calibrate.json and one.json"
        );
        let folder = path::absolute(folder)?;
        let name = folder.file_name().context("name the folder itself")?.to_string_lossy().into();
        Ok(Self { name, file, calibrate, input, folder: Some(folder) })
    }
}

/// A hash of the exporters' files.
fn fingerprint(folder: &Path) -> Result<String> {
    let entries = fs::read_dir(folder)?.map(|entry| Ok(entry?.path()));
    let mut files = entries.collect::<Result<Vec<_>>>()?;
    files.sort();
    let mut hasher = DefaultHasher::new();
    for file in files.iter().filter(|file| file.is_file()) {
        fs::read(file)?.hash(&mut hasher);
    }
    Ok(hasher.finish().to_string())
}
