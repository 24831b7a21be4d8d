//! A model's owner's view: commit, save, load, run and prove.

use std::{
    fmt,
    ops::Deref,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError},
};

use artemis_model::{Model, QuantizedModel, Report, Samples};
use artemis_verifier::Tensor;
use rayon::prelude::*;

use super::{
    CircuitOptions, CommitOptions, Inputs, Proof, ProveOptions, PublicModel,
    blueprint::{Blueprint, Rows, subject},
    engine::{AnySetup, Engine},
    folder,
};
use crate::{Error, Kzg, Opening, Progress, Result, files, inference::weights::chunk_lengths};

/// A model with its commitment, its opening and one key. It derefs to its [`PublicModel`].
pub struct CommittedModel {
    public: PublicModel,
    opening: Opening,
    /// The graph that the key proves, with the weights.
    evaluator: QuantizedModel,
    srs: Srs,
    engine: Mutex<Option<Arc<Engine>>>,
}

/// A loaded model's SRS is opened only when it is needed, which `run` never does.
enum Srs {
    Ready(AnySetup),
    At(PathBuf),
}

/// Quantised inputs and outputs, tensor by tensor and then sample by sample.
struct Evaluation {
    inputs: Vec<Vec<i64>>,
    outputs: Vec<Vec<i64>>,
}

impl CommittedModel {
    /// Calibrates on `samples`, quantises, commits and makes the key. The report compares the
    /// quantised model with the float one on those samples.
    pub fn commit(
        model: &Model,
        samples: &Samples,
        options: &CommitOptions,
    ) -> Result<(Self, Report)> {
        let calibrating = |done, total| options.progress.report("Calibrating", done, total);
        let (quantized, report) = match options.precision {
            Some(precision) => model.quantize(samples, precision, &calibrating)?,
            None => model.quantize_auto(samples, &calibrating)?,
        };
        Ok((Self::commit_quantized(&quantized, options)?, report))
    }

    /// Commits to an integer graph as it is.
    #[doc(hidden)]
    pub fn commit_quantized(model: &QuantizedModel, options: &CommitOptions) -> Result<Self> {
        let architecture = model.architecture();
        let setup = AnySetup::new(options.kzg.as_ref());
        let blueprint = Blueprint::new(architecture, options.circuit, &options.preprocessing)?;
        let chunks = chunk_lengths(architecture);
        // Planned first, so that an SRS that is too small is refused with the size that will do.
        let (grid, mut draft) =
            blueprint.build(&chunks, setup.scheme(), Rows::AtMost(setup.max_k()))?;
        let weights = if model.weights().is_empty() { &[0] } else { model.weights() };
        let opening = setup.commit(weights, &chunks, subject(architecture), &options.progress)?;
        draft.commitments.push(opening.commitment().clone());
        let engine = Engine::new(&setup, grid, draft, None, &options.progress)?;
        let public = PublicModel::new(engine.verifying_key().into(), architecture.clone())?;
        Self::new(public, opening, Srs::Ready(setup), Some(engine))
    }

    fn new(
        public: PublicModel,
        opening: Opening,
        srs: Srs,
        engine: Option<Engine>,
    ) -> Result<Self> {
        let weights = opening.integers().filter(|_| opening.commitment() == public.commitment());
        let weights = weights.ok_or_else(|| {
            Error::Mismatch(
                "the opening is of another commitment than the key's; restore the right one".into(),
            )
        })?;
        let weights = weights[..public.architecture.weight_count()].to_vec();
        let evaluator = QuantizedModel::new(public.blueprint.graph.clone(), weights)?;
        Ok(Self { public, opening, evaluator, srs, engine: Mutex::new(engine.map(Arc::new)) })
    }

    /// Makes another key over the same commitment. `kzg` may bring more powers of its ceremony.
    pub fn with_circuit(
        &self,
        options: CircuitOptions,
        kzg: Option<&Kzg>,
        progress: &Progress,
    ) -> Result<Self> {
        let setup = match kzg {
            Some(_) => AnySetup::matching(self.srs_fingerprint(), kzg)?,
            None => self.open_setup()?,
        };
        let blueprint = Blueprint::new(&self.architecture, options, &self.recipe.preprocessing)?;
        let engine = Engine::over(
            &setup,
            &blueprint,
            self.commitment(),
            Rows::AtMost(setup.max_k()),
            None,
            progress,
        )?;
        let public = PublicModel::new(engine.verifying_key().into(), self.architecture.clone())?;
        Self::new(public, self.opening.clone(), Srs::Ready(setup), Some(engine))
    }

    /// Fails if [`CommittedModel::save`] would refuse `folder`, so that no work is done in vain.
    pub fn check_destination(folder: impl AsRef<Path>) -> Result<()> {
        files::ensure_vacant(folder.as_ref())
    }

    /// Writes a new folder, whole or not at all. Back up its `secret/opening.bin`.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        let setup = self.open_setup()?;
        files::write_folder(folder.as_ref(), |root| {
            folder::lay_out(root)?;
            if let Some(kzg) = setup.kzg() {
                kzg.save(root.join(folder::SRS), self.recipe.k)?;
            }
            files::write(&root.join(folder::KEY), self.key())?;
            files::write(&root.join(folder::COMMITMENT), &self.commitment().to_bytes())?;
            files::write(&root.join(folder::ARCHITECTURE), &self.architecture.to_json())?;
            self.opening.save(root.join(folder::OPENING))
        })
    }

    /// Reads a folder that [`CommittedModel::save`] wrote.
    pub fn load(folder: impl AsRef<Path>) -> Result<Self> {
        let root = folder.as_ref();
        let public = PublicModel::load(root)?;
        let srs = match public.srs_fingerprint() {
            Some(_) => Srs::At(root.join(folder::SRS)),
            None => Srs::Ready(AnySetup::new(None)),
        };
        Self::new(public, Opening::load(root.join(folder::OPENING))?, srs, None)
    }

    fn open_setup(&self) -> Result<AnySetup> {
        match &self.srs {
            Srs::Ready(setup) => Ok(setup.clone()),
            Srs::At(path) => AnySetup::matching(self.srs_fingerprint(), Some(&Kzg::open(path)?)),
        }
    }

    /// Builds the proving key now, and keeps it. Otherwise the first proof does.
    pub fn prepare(&self, progress: &Progress) -> Result<()> {
        self.engine(progress).map(drop)
    }

    fn engine(&self, progress: &Progress) -> Result<Arc<Engine>> {
        // The lock is not held while building: a rayon worker could be handed another proof then.
        let kept = || self.engine.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(engine) = kept().clone() {
            return Ok(engine);
        }
        let (setup, rows) = (self.open_setup()?, Rows::Exactly(self.recipe.k));
        let engine = Engine::over(
            &setup,
            &self.blueprint,
            self.commitment(),
            rows,
            Some(&self.public.key),
            progress,
        )?;
        Ok(kept().get_or_insert(Arc::new(engine)).clone())
    }

    fn evaluate(&self, samples: &Samples, progress: &Progress) -> Result<Evaluation> {
        let stage = progress.stage("Evaluating", samples.count());
        let one = |index: usize| -> Result<_> {
            let inputs = self.evaluator.quantize_inputs(&samples.sample(index))?;
            let outputs = self.evaluator.evaluate(&inputs)?;
            stage.advance();
            Ok((inputs, outputs))
        };
        let results: Vec<_> = (0..samples.count()).into_par_iter().map(one).collect();
        let graph = self.evaluator.architecture();
        let mut all = Evaluation {
            inputs: vec![Vec::new(); graph.inputs().count()],
            outputs: vec![Vec::new(); graph.outputs.len()],
        };
        for (index, result) in results.into_iter().enumerate() {
            let (inputs, outputs) = result.map_err(|cause| match samples.count() {
                1 => cause,
                _ => Error::Sample { index, cause: cause.into() },
            })?;
            let parts = inputs.into_iter().chain(outputs);
            all.inputs
                .iter_mut()
                .chain(&mut all.outputs)
                .zip(parts)
                .for_each(|(all, part)| all.extend(part));
        }
        Ok(all)
    }

    /// Exactly the outputs that proofs would carry, for any number of samples, with no proof.
    pub fn run(&self, samples: &Samples, progress: &Progress) -> Result<Vec<Tensor>> {
        let Evaluation { outputs, .. } = self.evaluate(samples, progress)?;
        let ports = self.blueprint.interface(samples.count()).outputs;
        Ok(ports
            .iter()
            .zip(&outputs)
            .map(|(port, values)| Tensor::of_port(port, Some(values)))
            .collect())
    }

    /// Proves the model's answer to as many samples as the key's batch.
    pub fn prove(&self, samples: &Samples, options: &ProveOptions) -> Result<Proof> {
        self.check_batch(samples)?;
        let Evaluation { inputs, outputs } = self.evaluate(samples, &options.progress)?;
        let inputs = inputs.concat();
        let mut openings = vec![&self.opening];
        match (self.inputs(), &options.input_opening) {
            (Inputs::Committed, Some(opening)) => {
                let held = opening.integers().unwrap_or_default().iter().map(|&value| i64::from(value));
                if !held.eq(inputs.iter().copied()) {
                    return Err(Error::Mismatch("the input is not the one that the input's opening holds".into()));
                }
                openings.push(opening);
            }
            (Inputs::Committed, None) => return Err(Error::InvalidArgument(
                "this key takes a committed input; commit to it with `artemis commit-input` and give that opening".into(),
            )),
            (_, Some(_)) => return Err(Error::InvalidArgument("this key's inputs are not committed, so it takes no input opening".into())),
            (_, None) => {}
        }
        let shown = if self.inputs() == Inputs::Public { &inputs[..] } else { &[] };
        let public = [shown, &outputs.concat()].concat();
        let engine = self.engine(&options.progress)?;
        let (bytes, verified) =
            engine.prove(&openings, &inputs, public, &options.context, &options.progress)?;
        Ok(Proof { bytes, verified })
    }
}

impl Deref for CommittedModel {
    type Target = PublicModel;

    fn deref(&self) -> &PublicModel {
        &self.public
    }
}

impl fmt::Debug for CommittedModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CommittedModel").field("model_id", &self.model_id()).finish_non_exhaustive()
    }
}
