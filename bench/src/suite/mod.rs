//! The prover's benchmark: what to measure, and in what order.

mod checks;
mod ezkl;
mod measure;
mod options;
mod report;
mod results;
mod targets;

use anyhow::{Result, ensure};
use artemis_bench::{models, places, process};

pub use self::options::Options;
use self::{
    measure::Runner,
    models::{Model, QUICK, SCALING},
    places::Places,
    results::{Results, Row},
    targets::GOALS,
};

pub fn run(options: &Options) -> Result<()> {
    let places = Places::find()?;
    let mut results = Results::load(&places.root, !options.no_save)?;
    // A page that cannot be written should fail now, not after the first proof.
    results.save()?;
    let mut failures = 0;
    let mut attempt = |what: &str, outcome: Result<()>| {
        if let Err(error) = outcome {
            eprintln!("error: {what}: {error:#}");
            failures += 1;
        }
    };
    for name in model_names(options) {
        let model = match Model::prepare(name, &places) {
            Ok(model) => model,
            Err(error) => {
                attempt(name, Err(error));
                continue;
            }
        };
        let plans = measure::inspect(&model, &places, options);
        for &scheme in &options.schemes {
            let runner = Runner::new(&model, scheme, &plans, &places, options);
            attempt(&format!("{name} under {scheme}"), runner.measure(&mut results));
        }
    }
    if let Some(name) = &options.ezkl {
        let measured = ezkl::measure(name, options.ezkl_logrows, &places);
        attempt("EZKL", measured.and_then(|row| results.record(&row)));
    }

    let is_shown = |row: &&Row| options.redraw || results.is_fresh(row);
    let shown: Vec<&Row> = results.rows().iter().filter(is_shown).collect();
    println!("{}\n", report::figures(&shown));
    shown.iter().flat_map(|row| targets::check(row, &results)).for_each(|own| println!("{own}"));
    ensure!(failures == 0, "{failures} measurement(s) failed");
    Ok(())
}

fn model_names(options: &Options) -> Vec<&str> {
    let mut names = Vec::new();
    for name in &options.models {
        match name.as_str() {
            "all" => names.extend(GOALS.iter().map(|goal| goal.model)),
            name => names.push(name),
        }
    }
    if options.scaling {
        names.extend(SCALING);
    }
    if names.is_empty() && !options.redraw {
        // EZKL's figures mean most beside ours from the same run.
        names.extend(options.ezkl.as_deref().map_or(QUICK.to_vec(), |name| vec![name]));
    }
    names
}
