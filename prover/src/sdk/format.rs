//! How a model's input files are read.

use std::path::Path;

use artemis_model::{Preprocessing, Samples, TensorSpec};
use artemis_verifier::internal::Key;

use super::recipe::Recipe;
use crate::Result;

/// The shapes that a model takes, and how it scales images, as its key records them.
#[derive(Clone, Debug)]
pub struct InputFormat {
    pub(super) specs: Vec<TensorSpec>,
    pub(super) preprocessing: Preprocessing,
}

impl InputFormat {
    /// The format of one proof's inputs, from the bytes of `model.key`. A batch is one sample.
    pub fn of_key(key: &[u8]) -> Result<Self> {
        let key = Key::from_bytes(key)?;
        let preprocessing = Recipe::of(&key)?.preprocessing;
        let ports = key.interface.into_iter().flat_map(|interface| interface.inputs);
        let specs = ports.map(|port| TensorSpec::new(port.name, port.shape)).collect();
        Ok(Self { specs, preprocessing })
    }

    /// The names and shapes of one sample's inputs.
    pub fn specs(&self) -> &[TensorSpec] {
        &self.specs
    }

    /// Reads a file in any supported format, or a folder of images.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Samples> {
        Ok(Samples::read_with(path, &self.specs, &self.preprocessing)?)
    }

    /// Reads the bytes of a file in any supported format.
    pub fn parse(&self, bytes: &[u8]) -> Result<Samples> {
        Ok(Samples::from_bytes(bytes, &self.specs, &self.preprocessing)?)
    }
}
