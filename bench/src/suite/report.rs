//! The tables and charts of `docs/performance.md`.

use std::{fs, path::Path};

use anyhow::Result;
use artemis_bench::{
    chart::Chart,
    page::{self, brief},
};

use super::{
    results::{Results, Row},
    targets::{self, Check, GOALS},
};

const PAPER: &str = "The paper, KZG on 32 to 128 vCPUs";

pub fn publish(results: &Results, docs: &Path) -> Result<()> {
    let rows: Vec<&Row> = results.rows().iter().collect();
    let charts = [
        ("prove-time", chart(&rows, "Time to prove on two cores", "s", |row| row.prove, 0)),
        ("prove-memory", chart(&rows, "The prover's peak memory", "GB", gigabytes, 1)),
    ];
    let mut section = String::new();
    for (name, chart) in charts {
        page::write(&docs.join(format!("charts/{name}.svg")), &chart.svg())?;
        let what = name.trim_start_matches("prove-");
        section += &format!("![The prover's {what} for each model](charts/{name}.svg)\n\n");
    }
    let path = docs.join("performance.md");
    let text = page::replace(&fs::read_to_string(&path)?, "figures", &(section + &figures(&rows)))?;
    page::write(&path, &page::replace(&text, "targets", &verdicts(results))?)
}

fn gigabytes(row: &Row) -> f64 {
    row.memory as f64 / 1e9
}

/// One figure of the models that have targets, beside the paper's at this index.
fn chart(rows: &[&Row], title: &str, unit: &str, figure: fn(&Row) -> f64, paper: usize) -> Chart {
    let mut chart = Chart::new(title, unit);
    for goal in &GOALS {
        let own: Vec<_> =
            rows.iter().filter(|row| row.model == goal.model && !row.portable).collect();
        own.iter().for_each(|row| chart.bar(goal.model, &row.series(), figure(row)));
        if let Some(figures) = goal.paper.filter(|_| !own.is_empty()) {
            chart.bar(goal.model, PAPER, figures[paper]);
        }
    }
    chart
}

/// The rows as a Markdown table.
pub fn figures(rows: &[&Row]) -> String {
    let header = "| Model | Scheme | Yardstick | Commit | Prove | Prove, scaled | Peak memory | Proof \
                  | Bare proof | Verify | In wasm | Notes |\n|---|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|---|";
    let seconds = |value: f64| format!("{} s", brief(value));
    let kilobytes = |bytes: u64| format!("{} kB", brief(bytes as f64 / 1e3));
    let milliseconds = |value: f64| format!("{:.0} ms", value * 1e3);
    let line = |row: &&Row| {
        let cells = [
            format!("`{}`", row.model),
            row.series(),
            seconds(row.yardstick),
            seconds(row.commit),
            seconds(row.prove),
            seconds(row.scaled()),
            format!("{} GB", brief(gigabytes(row))),
            kilobytes(row.proof),
            row.bare_proof.map(kilobytes).unwrap_or_default(),
            row.verify.map(milliseconds).unwrap_or_default(),
            row.wasm_verify.map(milliseconds).unwrap_or_default(),
            notes(row),
        ];
        format!("\n| {} |", cells.join(" | "))
    };
    rows.iter().map(line).fold(header.to_owned(), |table, line| table + &line)
}

fn notes(row: &Row) -> String {
    let notes = [
        row.engine.clone().filter(|_| !row.portable),
        row.development_srs.then(|| "development SRS".into()),
        row.segments.filter(|&count| count > 1).map(|count| format!("{count} segments")),
        (!row.commit_is_warm).then(|| "first commit".into()),
        row.cosine.map(|cosine| format!("cosine {cosine:.4}")),
        row.threads.map(|[one, two]| format!("two threads {:.2}× one", one / two)),
    ];
    Vec::from_iter(notes.into_iter().flatten()).join(", ")
}

/// A line for each target, with the rows that miss it.
fn verdicts(results: &Results) -> String {
    let rows = results.rows().iter().filter(|row| !row.portable);
    let mut checks: Vec<Check> = rows.flat_map(|row| targets::check(row, results)).collect();
    let mut table = "| Target | Rows that meet it | Missed by |\n|---|--:|---|".to_owned();
    while let Some(target) = checks.first().map(|check| check.target) {
        let own: Vec<Check> = checks.extract_if(.., |check| check.target == target).collect();
        let misses = own.iter().filter(|check| !check.is_met);
        let misses: Vec<String> = misses
            .map(|miss| format!("`{}` {} ({})", miss.model, miss.series, miss.detail))
            .collect();
        let (met, all) = (own.len() - misses.len(), own.len());
        table += &format!("\n| {target} | {met} of {all} | {} |", misses.join("; "));
    }
    table
}
