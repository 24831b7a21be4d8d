//! The figures that the prover is held to.

use std::fmt;

use artemis_bench::page::brief;
use artemis_prover::DEFAULT_PRECISION;

use super::{
    models::SCALING,
    results::{Results, Row, System},
};

/// The most that any process may take, in GB.
const MAX_MEMORY: f64 = 20.0;

/// A model's own targets under KZG, in scaled seconds, GB and kB.
pub struct Goal {
    pub model: &'static str,
    pub seconds: f64,
    memory: Option<f64>,
    /// The paper's proof. Where this is a target, so is IPA's time.
    proof: Option<f64>,
    /// The time and the memory that the paper reports, on 32 to 128 vCPUs.
    pub paper: Option<[f64; 2]>,
}

const fn goal(
    model: &'static str,
    seconds: f64,
    memory: Option<f64>,
    proof: Option<f64>,
    paper: Option<[f64; 2]>,
) -> Goal {
    Goal { model, seconds, memory, proof, paper }
}

pub const GOALS: [Goal; 8] = [
    goal("mnist8", 1.0, Some(0.25), Some(10.0), None),
    goal("mnist-paper", 1.0, None, Some(10.0), Some([5.9, 0.6])),
    goal("resnet20", 10.0, Some(1.5), Some(15.0), Some([102.0, 12.0])),
    goal("dlrm", 4.7, None, Some(6.0), Some([47.0, 6.3])),
    goal("vgg16", 66.0, None, Some(17.0), Some([665.0, 95.0])),
    goal("mobilenetv2", 400.0, None, None, Some([1599.0, 184.0])),
    goal("gpt2", 545.0, None, None, Some([5455.0, 679.0])),
    goal("diffusion", 3000.0, None, None, Some([5896.0, 605.0])),
];

/// One row against one target.
pub struct Check {
    pub target: &'static str,
    pub model: String,
    pub series: String,
    pub is_met: bool,
    /// What was measured, and the limit.
    pub detail: String,
}

impl fmt::Display for Check {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { target, model, series, is_met, detail } = self;
        let verdict = if *is_met { "met" } else { "MISSED" };
        write!(formatter, "{verdict:<7}{:<28}{target}: {detail}", format!("{model} {series}"))
    }
}

/// A target, whether it is met, and by what figure.
type Verdict = (&'static str, bool, String);

fn at_most(target: &'static str, value: f64, limit: f64, unit: &str) -> Verdict {
    (target, value <= limit, format!("{}{unit}, at most {limit}{unit}", brief(value)))
}

fn predicted(target: &'static str, prediction: f64, measured: f64) -> Verdict {
    let error = prediction / measured - 1.0;
    (target, error.abs() <= 0.3, format!("{:+.0}%, at most ±30%", 100.0 * error))
}

/// The targets that the row has figures for, alone or with another of the results.
pub fn check(row: &Row, results: &Results) -> Vec<Check> {
    if row.scheme == System::Ezkl {
        return Vec::new();
    }
    let verdicts = [of_the_model(row, results), of_any_model(row), of_scaling(row, results)];
    let check = |(target, is_met, detail): Verdict| Check {
        target,
        model: row.model.clone(),
        series: row.series(),
        is_met,
        detail,
    };
    verdicts.into_iter().flatten().map(check).collect()
}

fn of_the_model(row: &Row, results: &Results) -> Vec<Verdict> {
    let Some(goal) = GOALS.iter().find(|goal| goal.model == row.model) else { return Vec::new() };
    let mut verdicts = Vec::new();
    if row.scheme == System::Kzg {
        verdicts.push(at_most("Scaled time", row.scaled(), goal.seconds, " s"));
        let memory = row.memory as f64 / 1e9;
        verdicts.extend(goal.memory.map(|limit| at_most("Prover's memory", memory, limit, " GB")));
        verdicts.extend(goal.proof.zip(row.bare_proof).map(|(limit, bytes)| {
            at_most("Proof against the paper's", bytes as f64 / 1e3, limit, " kB")
        }));
    } else if goal.proof.is_some()
        && let Some(kzg) = results.find(&row.model, System::Kzg, row.portable)
    {
        verdicts.push(at_most("IPA's time over KZG's", row.scaled() / kzg.scaled(), 2.5, "×"));
    }
    verdicts.extend(row.precision.map(|bits| {
        ("Default precision", bits == u64::from(DEFAULT_PRECISION), format!("{bits} bits"))
    }));
    verdicts
}

fn of_any_model(row: &Row) -> Vec<Verdict> {
    let peak = row.memory.max(row.commit_memory) as f64 / 1e9;
    let commit = at_most("Commit's time over a proof's", row.commit / row.prove, 3.0, "×");
    let verdicts = [
        Some(at_most("Memory of commit and prove", peak, MAX_MEMORY, " GB")),
        row.predicted_prove.map(|time| predicted("Predicted time", time, row.scaled())),
        row.predicted_memory
            .map(|own| predicted("Predicted memory", own as f64, row.memory as f64)),
        // A commitment that made its own parameters can meet this target, but cannot miss it.
        Some(commit).filter(|(_, is_met, _)| *is_met || row.commit_is_warm),
        row.wasm_accepts.map(|accepts| {
            ("Verifies in wasm", accepts, if accepts { "accepted" } else { "not accepted" }.into())
        }),
        row.cosine.map(|own| {
            ("Cosine with onnxruntime", own >= 0.99, format!("{own:.4}, at least 0.99"))
        }),
        row.threads.map(|[one, two]| {
            (
                "Two threads' speed over one's",
                one / two >= 1.7,
                format!("{:.2}×, at least 1.7×", one / two),
            )
        }),
    ];
    verdicts.into_iter().flatten().collect()
}

fn of_scaling(row: &Row, results: &Results) -> Vec<Verdict> {
    let small = results.find(SCALING[0], row.scheme, row.portable);
    let Some(small) = small.filter(|_| row.model == SCALING[1]) else { return Vec::new() };
    vec![
        at_most("Time for ten times the weights", row.scaled() / small.scaled(), 12.0, "×"),
        at_most(
            "Memory for ten times the weights",
            row.memory as f64 / small.memory as f64,
            12.0,
            "×",
        ),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn missed(row: &Row, results: &Results) -> Vec<&'static str> {
        check(row, results).into_iter().filter(|own| !own.is_met).map(|own| own.target).collect()
    }

    #[test]
    fn times_are_scaled_by_each_row_s_own_yardstick() {
        let kzg = Row { model: "mnist8".into(), yardstick: 0.17, prove: 0.6, ..Row::default() };
        let ipa = Row { scheme: System::Ipa, yardstick: 0.34, prove: 2.9, ..kzg.clone() };
        let mut results = Results::default();
        results.record(&kzg).unwrap();
        assert_eq!(missed(&kzg, &results), ["Scaled time"]);
        assert!(missed(&ipa, &results).is_empty());

        results.record(&Row { prove: 0.4, ..kzg }).unwrap();
        assert_eq!(results.rows().len(), 1);
        assert_eq!(missed(&ipa, &results), ["IPA's time over KZG's"]);
    }
}
