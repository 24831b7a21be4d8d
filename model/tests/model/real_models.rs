//! Trained models from `ARTEMIS_TEST_DATA`, against the float accuracy that onnxruntime gives.

use std::env;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;

use artemis_model::{DEFAULT_PRECISION, Model, Samples};
use rayon::prelude::*;

use crate::support::{Folder, real_outputs};

/// The data folder, and a folder with each model's samples.
fn prepared(folder: &Folder) -> Option<(PathBuf, PathBuf)> {
    let Some(data) = env::var_os("ARTEMIS_TEST_DATA").map(PathBuf::from) else {
        eprintln!("skipped: ARTEMIS_TEST_DATA is not set");
        return None;
    };
    let samples = folder.write("samples/empty", b"").with_file_name("");
    let status = Command::new("python3").arg(data.join("prepare.py")).arg(&samples).status();
    assert!(status.unwrap().success());
    Some((data, samples))
}

/// The test samples, and the last output for each.
fn run(model: &Path, samples: &Path) -> (Samples, Vec<Vec<f64>>) {
    let model = Model::import(model).unwrap();
    let read = |name: &str| Samples::read(samples.join(name), &model.input_specs()).unwrap();
    let (quantized, _) =
        model.quantize(&read("calibrate.npy"), DEFAULT_PRECISION, &|_, _| {}).unwrap();
    let test = read("test.npy");
    let last = |at: usize| real_outputs(&quantized, &test.sample(at)).unwrap().pop().unwrap();
    let outputs = (0..test.count()).into_par_iter().map(last).collect();
    (test, outputs)
}

fn labels(path: &Path) -> Vec<usize> {
    let open = || npyz::NpyFile::new(File::open(path).unwrap()).unwrap();
    match open().into_vec::<u8>() {
        Ok(labels) => labels.into_iter().map(usize::from).collect(),
        Err(_) => open().into_vec::<i64>().unwrap().into_iter().map(|own| own as usize).collect(),
    }
}

#[test]
fn models_keep_their_float_accuracy() {
    let folder = Folder::new();
    let Some((data, samples)) = prepared(&folder) else { return };
    for (file, float) in [
        ("iris.onnx", 133),
        ("mnist8.onnx", 885),
        ("mnist-mlp.onnx", 823),
        ("mnist-paper.onnx", 890),
        ("mnist-paper.tflite", 890),
        ("mobilenet-vww.onnx", 5),
        ("resnet8.onnx", 787),
        ("resnet8.tflite", 787),
        ("resnet8-int8.onnx", 787),
        ("resnet20.onnx", 815),
    ] {
        let own = samples.join(Path::new(file).file_stem().unwrap());
        let (_, outputs) = run(&data.join("models").join(file), &own);
        let first_best =
            |row: &Vec<f64>| (0..row.len()).rev().max_by(|&a, &b| row[a].total_cmp(&row[b]));
        let pairs = outputs.iter().map(first_best).zip(labels(&own.join("labels.npy")));
        let right = pairs.filter(|&(found, label)| found == Some(label)).count();
        println!("{file}: {right} of {}, and {float} in floats", outputs.len());
        assert!(right.abs_diff(float) as f64 <= 0.005 * outputs.len() as f64, "{file}: {right}");
    }

    let (test, outputs) = run(&data.join("models/autoencoder.onnx"), &samples.join("autoencoder"));
    let pairs = test.tensors()[0].iter().zip(outputs.iter().flatten());
    let total: f64 = pairs.map(|(&input, output)| (f64::from(input) - output).powi(2)).sum();
    let error = total / test.tensors()[0].len() as f64;
    println!("autoencoder.onnx: mean squared error {error:.3}, and 9.473 in floats");
    assert!((error / 9.473 - 1.0).abs() < 0.01);
}
