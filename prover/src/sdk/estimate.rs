//! What proving a model will cost, before any work is done.

use artemis_model::{Architecture, Model, Preprocessing};
use artemis_verifier::{Scheme, internal::Key};

use super::{
    CircuitOptions,
    blueprint::{Blueprint, Rows},
};
use crate::{Result, inference::weights::chunk_lengths};

/// The expected cost of one proof, from a model of the prover that was fitted to its benchmark.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The circuit has `2^k` rows, so under KZG the SRS should have as many powers.
    pub k: u32,
    /// The time of `artemis prove`, on two cores on which the benchmark's yardstick takes 0.34 s.
    pub seconds: f64,
    /// Its peak memory.
    pub memory_bytes: u64,
    /// The size of the proof file.
    pub proof_bytes: u64,
}

impl Estimate {
    /// The cost for a model at this precision. Calibration can change it a little.
    pub fn new(
        model: &Model,
        precision: u32,
        scheme: Scheme,
        options: CircuitOptions,
    ) -> Result<Self> {
        Self::of_architecture(&model.sketch(precision)?, scheme, options)
    }

    /// The cost for an integer graph.
    #[doc(hidden)]
    pub fn of_architecture(
        architecture: &Architecture,
        scheme: Scheme,
        options: CircuitOptions,
    ) -> Result<Self> {
        let chunks = chunk_lengths(architecture);
        let blueprint =
            Blueprint::new(architecture, options.max_memory(u64::MAX), &Preprocessing::default())?;
        let (grid, _) = blueprint.build(&chunks, scheme, Rows::AtMost(scheme.max_k()))?;
        let plan = grid.plan;
        let messages = plan.messages(scheme, Key::link_k_of(chunks.into_iter()));
        Ok(Self {
            k: plan.k,
            seconds: plan.nanoseconds(scheme) as f64 / 1e9,
            memory_bytes: plan.memory_bytes(),
            // A public value takes about two bytes.
            proof_bytes: (42 + 2 * grid.program.public_count + 32 * messages) as u64,
        })
    }
}
