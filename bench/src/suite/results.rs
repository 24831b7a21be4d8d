//! `bench/results.json`, which holds the current figures.

use std::{
    fmt, fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use artemis_bench::{page, yardstick::REFERENCE};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{report, targets::GOALS};

const FILE: &str = "bench/results.json";

/// What made a proof.
#[derive(
    Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum System {
    #[default]
    Kzg,
    Ipa,
    #[value(skip)]
    Ezkl,
}

impl fmt::Display for System {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Kzg => "KZG",
            Self::Ipa => "IPA",
            Self::Ezkl => "EZKL",
        })
    }
}

/// One model under one scheme. Times are in seconds and as measured; sizes are in bytes.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Row {
    pub model: String,
    pub scheme: System,
    /// Whether the portable arithmetic was forced.
    pub portable: bool,
    pub engine: Option<String>,
    pub development_srs: bool,
    pub precision: Option<u64>,
    pub segments: Option<u64>,
    pub yardstick: f64,
    pub commit: f64,
    /// Whether an earlier commitment had made the parameters.
    pub commit_is_warm: bool,
    pub commit_memory: u64,
    pub prove: f64,
    pub runs: usize,
    pub memory: u64,
    pub proof: u64,
    /// The proof without its public values.
    pub bare_proof: Option<u64>,
    pub verify: Option<f64>,
    pub wasm_accepts: Option<bool>,
    pub wasm_verify: Option<f64>,
    pub cosine: Option<f64>,
    /// What `inspect` predicts, where the yardstick has its reference value.
    pub predicted_prove: Option<f64>,
    pub predicted_memory: Option<u64>,
    /// The prover's time on one thread, and on two.
    pub threads: Option<[f64; 2]>,
}

impl Row {
    /// The prover's time on the machine for which targets are stated.
    pub fn scaled(&self) -> f64 {
        self.prove * REFERENCE / self.yardstick
    }

    /// The scheme, and the arithmetic if that was forced.
    pub fn series(&self) -> String {
        format!("{}{}", self.scheme, if self.portable { ", portable" } else { "" })
    }

    fn key(&self) -> Key {
        let rank = GOALS.iter().position(|goal| goal.model == self.model);
        // By length, so that `dense-1m` comes before `dense-10m`.
        (
            rank.unwrap_or(GOALS.len()),
            self.model.len(),
            self.model.clone(),
            self.portable,
            self.scheme,
        )
    }
}

/// Tells rows apart, and orders them.
type Key = (usize, usize, String, bool, System);

#[derive(Default)]
pub struct Results {
    /// The checkout, unless nothing is to be written.
    root: Option<PathBuf>,
    rows: Vec<Row>,
    fresh: Vec<Key>,
}

impl Results {
    pub fn load(root: &Path, saves: bool) -> Result<Self> {
        let read = || -> Result<_> { Ok(serde_json::from_slice(&fs::read(root.join(FILE))?)?) };
        let rows = read().with_context(|| format!("cannot read {FILE}"))?;
        Ok(Self { root: saves.then(|| root.to_owned()), rows, fresh: Vec::new() })
    }

    pub fn rows(&self) -> &[Row] {
        &self.rows
    }

    pub fn find(&self, model: &str, scheme: System, portable: bool) -> Option<&Row> {
        let is_it =
            |row: &&Row| (&row.model[..], row.scheme, row.portable) == (model, scheme, portable);
        self.rows.iter().find(is_it)
    }

    /// Whether this run measured the row.
    pub fn is_fresh(&self, row: &Row) -> bool {
        self.fresh.contains(&row.key())
    }

    /// Puts the row in the place of its last measurement, and saves at once.
    pub fn record(&mut self, row: &Row) -> Result<()> {
        self.rows.retain(|old| old.key() != row.key());
        self.rows.push(row.clone());
        self.rows.sort_by_key(Row::key);
        self.fresh.push(row.key());
        self.save()
    }

    /// Writes the figures, and the documentation that follows from them.
    pub fn save(&self) -> Result<()> {
        let Some(root) = self.root.as_ref().filter(|_| !self.rows.is_empty()) else {
            return Ok(());
        };
        let lines = self.rows.iter().map(line).collect::<Result<Vec<_>>>()?;
        page::write(&root.join(FILE), &format!("[\n  {}\n]\n", lines.join(",\n  ")))?;
        report::publish(self, &root.join("docs"))
    }
}

/// A row as JSON, with five significant digits and without what was not measured.
fn line(row: &Row) -> Result<String> {
    fn tidy(value: &mut Value) {
        match value {
            Value::Number(number) if number.is_f64() => {
                let rounded =
                    number.as_f64().and_then(|own| format!("{own:.4e}").parse::<f64>().ok());
                *value = rounded.into();
            }
            Value::Array(items) => items.iter_mut().for_each(tidy),
            Value::Object(fields) => {
                fields.retain(|_, field| !field.is_null());
                fields.values_mut().for_each(tidy);
            }
            _ => {}
        }
    }
    let mut value = serde_json::to_value(row)?;
    tidy(&mut value);
    Ok(value.to_string())
}
