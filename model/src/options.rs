//! Choices that a model file leaves open.

use std::collections::BTreeMap;

use crate::{Architecture, TensorSpec};

/// How to import a model.
///
/// ```
/// let options = artemis_model::ImportOptions::new().dimension("sequence", 8);
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ImportOptions {
    pub(crate) dimensions: BTreeMap<String, usize>,
    /// Inputs whose shapes give the free dimensions.
    pub(crate) inputs: Vec<TensorSpec>,
}

impl ImportOptions {
    /// The defaults, under which a free batch dimension is 1 and any other is an error.
    pub fn new() -> Self {
        Self::default()
    }

    /// Fixes a free dimension. One that the file does not name is called `INPUT:AXIS`.
    #[must_use]
    pub fn dimension(mut self, name: impl Into<String>, size: usize) -> Self {
        self.dimensions.insert(name.into(), size);
        self
    }

    pub(crate) fn like(architecture: &Architecture) -> Self {
        Self { inputs: architecture.input_specs(), ..Self::default() }
    }
}
