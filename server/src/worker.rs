//! The only part of the service that holds secrets. Proofs and [`Failure`]s are all that leave it.

use std::{
    collections::HashMap,
    panic::{AssertUnwindSafe, catch_unwind},
    path::Path,
    sync::Arc,
    time::Instant,
};

use artemis_prover::{
    CommittedModel, Error as ProverError, Id, ModelError, Progress, ProveOptions,
};
use axum::body::Bytes;

use crate::{
    Error,
    jobs::{Failure, Jobs, Step, Task},
    metrics::Metrics,
};

/// Proves one job at a time, since each proof uses every core.
#[derive(Default)]
pub struct Worker {
    models: HashMap<Id, CommittedModel>,
}

impl Worker {
    /// Reads a model's secrets, and builds its proving key to keep.
    pub fn load(&mut self, folder: &Path) -> Result<(), Error> {
        let start = Instant::now();
        tracing::info!(folder = %folder.display(), "loading model");
        let model = CommittedModel::load(folder).map_err(|cause| Error::model(folder, cause))?;
        model.prepare(&Progress::default()).map_err(|cause| Error::model(folder, cause))?;
        let id = model.model_id();
        tracing::info!(model = %id, seconds = start.elapsed().as_secs_f64(), "model ready");
        if model.setup().is_none() {
            tracing::warn!(model = %id, "verifiers refuse this SRS unless told to trust it");
        }
        self.models.insert(id, model);
        Ok(())
    }

    /// Works until the queue is closed and empty.
    pub fn run(&self, jobs: &Arc<Jobs>, metrics: &Metrics) {
        while let Some((id, task, waited)) = jobs.take() {
            let listener = Arc::clone(jobs);
            let progress = Progress::new(move |stage, done, total| {
                listener.report(id, Step { stage, done, total });
            });
            let start = Instant::now();
            let result = self.prove(&task, progress);
            let took = start.elapsed();

            metrics.job(task.model, waited, took, result.is_ok());
            let (job, model, seconds) = (id.abbreviated(), task.model, took.as_secs_f64());
            match &result {
                Ok(proof) => tracing::info!(job, %model, seconds, bytes = proof.len(), "job done"),
                Err(Failure { code, message }) => {
                    tracing::warn!(job, %model, code, cause = %message, "job failed");
                }
            }
            jobs.finish(id, result, took);
        }
    }

    fn prove(&self, task: &Task, progress: Progress) -> Result<Bytes, Failure> {
        let model = self.models.get(&task.model).ok_or_else(internal_failure)?;
        let options = ProveOptions::new().context(task.context.as_bytes()).progress(progress);
        // One job's panic must not strand the jobs behind it.
        let proof = catch_unwind(AssertUnwindSafe(|| model.prove(&task.samples, &options)));
        let proof = proof.map_err(|_| internal_failure())?.map_err(|error| redact(&error))?;
        Ok(Bytes::copy_from_slice(proof.bytes()))
    }
}

/// What a caller may know of an error: an overflow is theirs to mend, and the rest the operator's.
fn redact(error: &ProverError) -> Failure {
    match error {
        ProverError::Sample { index, cause } => {
            let Failure { code, message } = redact(cause);
            Failure { code, message: format!("sample {index}: {message}") }
        }
        ProverError::Model(ModelError::Overflow { node, .. }) => Failure {
            code: "OVERFLOW",
            message: format!(
                "node {node:?} left the range that the model was calibrated for; check that the \
                 input is preprocessed like the calibration samples"
            ),
        },
        // Its message has the caller's value, which must stay out of the log.
        ProverError::Model(ModelError::InvalidInput(_)) => Failure {
            code: "INVALID_INPUT",
            message: "an integer input must hold whole numbers of magnitude under 2^24".into(),
        },
        _ => {
            tracing::error!(cause = %error, "the prover failed");
            internal_failure()
        }
    }
}

fn internal_failure() -> Failure {
    let message = "the server could not prove this input; its operator can find the cause by \
                   giving the input to `artemis prove`";
    Failure { code: "PROVING_FAILED", message: message.into() }
}
