//! Inputs as people save them. Each format yields [`Array`]s, which are fitted to the model here.

mod json;
mod npy;
mod preprocessing;
mod text;

use std::fmt;
use std::path::Path;

use serde::Serialize;

pub use self::preprocessing::Preprocessing;
use crate::error::ensure;
use crate::guard::read_file;
use crate::shape::{coordinates, size};
use crate::{Error, Result};

const MAX_BYTES: usize = 1 << 30;

/// The name and shape of one of a model's inputs or outputs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct TensorSpec {
    /// The model's name for it.
    pub name: String,
    /// The dimensions of one sample.
    pub shape: Vec<usize>,
}

/// One or more finite samples for each of a model's inputs. `Debug` leaves out the values.
#[derive(Clone, PartialEq)]
pub struct Samples {
    count: usize,
    tensors: Vec<Vec<f32>>,
}

/// A row-major array as a file holds it.
struct Array {
    name: Option<String>,
    shape: Vec<usize>,
    values: Vec<f32>,
}

impl Samples {
    /// Takes one flat vector for each input, all holding the same whole number of samples.
    pub fn new(specs: &[TensorSpec], tensors: Vec<Vec<f32>>) -> Result<Self> {
        let count = count(specs, &tensors).map_err(Error::InvalidInput)?;
        Ok(Self { count, tensors })
    }

    /// Reads a `.npy` or JSON file, telling them apart by content.
    pub fn read(path: impl AsRef<Path>, specs: &[TensorSpec]) -> Result<Self> {
        let path = path.as_ref();
        let bytes = read_file(path, MAX_BYTES)?;
        let arrays = if bytes.starts_with(npy::MAGIC) {
            npy::parse(&bytes).map(|array| vec![array])
        } else {
            json::parse(&bytes)
        };
        arrays
            .and_then(|arrays| Self::fit(arrays, specs))
            .map_err(|reason| Error::InvalidInput(format!("{}: {reason}", path.display())))
    }

    /// Reads a file, telling its format by content.
    pub fn read_with(
        path: impl AsRef<Path>,
        specs: &[TensorSpec],
        _: &Preprocessing,
    ) -> Result<Self> {
        Self::read(path, specs)
    }

    /// Parses a file's bytes, telling its format by content.
    pub fn from_bytes(bytes: &[u8], specs: &[TensorSpec], _: &Preprocessing) -> Result<Self> {
        if !bytes.starts_with(npy::MAGIC) {
            return Self::from_json(bytes, specs);
        }
        npy::parse(bytes)
            .and_then(|array| Self::fit(vec![array], specs))
            .map_err(Error::InvalidInput)
    }

    /// Parses `{"name": array}`, or the bare array where there is one input.
    pub fn from_json(bytes: &[u8], specs: &[TensorSpec]) -> Result<Self> {
        json::parse(bytes).and_then(|arrays| Self::fit(arrays, specs)).map_err(Error::InvalidInput)
    }

    /// The number of samples, which is at least one.
    pub fn count(&self) -> usize {
        self.count
    }

    /// One sample, as a slice for each input.
    ///
    /// # Panics
    ///
    /// If `index` is not below [`count`](Self::count).
    pub fn sample(&self, index: usize) -> Vec<&[f32]> {
        let lengths = self.tensors.iter().map(|tensor| (tensor, tensor.len() / self.count));
        lengths.map(|(tensor, length)| &tensor[index * length..][..length]).collect()
    }

    /// All samples, as a flat vector for each input.
    pub fn tensors(&self) -> &[Vec<f32>] {
        &self.tensors
    }

    fn fit(mut arrays: Vec<Array>, specs: &[TensorSpec]) -> Result<Self, String> {
        let names: Vec<&String> = specs.iter().map(|spec| &spec.name).collect();
        for array in &arrays {
            match &array.name {
                Some(name) if !names.contains(&name) => {
                    return Err(format!("the model has no input {name:?}; it takes {names:?}"));
                }
                None if specs.len() != 1 => {
                    return Err(format!("the model takes {names:?}; give them by name in JSON"));
                }
                _ => {}
            }
        }
        let mut tensors = Vec::with_capacity(specs.len());
        for spec in specs {
            let at = arrays
                .iter()
                .position(|array| array.name.as_ref().is_none_or(|name| *name == spec.name))
                .ok_or_else(|| format!("{:?} of shape {:?} is missing", spec.name, spec.shape))?;
            let array = arrays.swap_remove(at);
            check_shape(spec, &array.shape)?;
            tensors.push(array.values);
        }
        Ok(Self { count: count(specs, &tensors)?, tensors })
    }
}

impl fmt::Debug for Samples {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Samples").field("count", &self.count).finish_non_exhaustive()
    }
}

fn check_shape(TensorSpec { name, shape }: &TensorSpec, found: &[usize]) -> Result<(), String> {
    let (first, rest) = shape.split_first().map_or((1, &[][..]), |(&first, rest)| (first, rest));
    let stacked = found.get(1..) == Some(rest) && found[0].is_multiple_of(first);
    if stacked || found == [size(shape)] || (first == 1 && found == rest) {
        return Ok(());
    }
    let sorted = |shape: &[usize]| {
        let mut sorted = shape.to_vec();
        sorted.sort_unstable();
        sorted
    };
    let permuted = |from: usize| found.get(from..).is_some_and(|own| sorted(own) == sorted(rest));
    let hint = if rest.len() > 1 && found.get(1..) != Some(rest) && (permuted(0) || permuted(1)) {
        "; the channels seem to be in another place, so transpose the array"
    } else {
        ""
    };
    let leading = if first == 1 { "N".to_owned() } else { format!("N*{first}") };
    let rest: String = rest.iter().map(|length| format!(", {length}")).collect();
    Err(format!(
        "{name:?} has shape {found:?}, but the model takes [{leading}{rest}] for N samples, or a \
         flat array of {} values for one{hint}",
        size(shape)
    ))
}

fn count(specs: &[TensorSpec], tensors: &[Vec<f32>]) -> Result<usize, String> {
    let (expected, found) = (specs.len(), tensors.len());
    ensure!(expected == found, "the model has {expected} input(s), but {found} were given");
    let mut first = None;
    for (TensorSpec { name, shape }, values) in specs.iter().zip(tensors) {
        ensure!(!values.is_empty(), "{name:?} has no samples");
        ensure!(
            values.len().is_multiple_of(size(shape)),
            "{name:?} has {} values, which is no whole number of samples of shape {shape:?}",
            values.len()
        );
        if let Some(at) = values.iter().position(|value| !value.is_finite()) {
            return Err(format!(
                "{name:?} has {} at {:?} of sample {}; every value must be finite",
                values[at],
                coordinates(at, shape),
                at / size(shape)
            ));
        }
        let count = values.len() / size(shape);
        let (other, expected) = *first.get_or_insert((name, count));
        ensure!(count == expected, "{other:?} has {expected} sample(s), but {name:?} has {count}");
    }
    first.map(|(_, count)| count).ok_or_else(|| "the model has no input".to_owned())
}

fn narrow_float(value: f64) -> Result<f32, String> {
    ensure!(value.is_finite(), "found {value}, but every value must be finite");
    ensure!((value as f32).is_finite(), "{value:e} is too large for a 32-bit float");
    Ok(value as f32)
}

fn narrow_integer(value: i128) -> Result<f32, String> {
    ensure!(
        value as f32 as i128 == value,
        "a 32-bit float cannot hold the integer {value} exactly; give it as a float to round it"
    );
    Ok(value as f32)
}
