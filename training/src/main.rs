//! Writes the examples that one of `auto`'s gates is trained on:
//! `gate-examples GATE CORPUS COUNT SEED FILE`.
//!
//! It is built from the product's own source files, so an example shows the network exactly what a
//! forecast would.

mod corpus;
mod events;
mod file;
mod gate_examples;
mod gauges;
mod generator;
mod noise;
mod origins;
mod peak_examples;
mod random;
mod trace;

#[allow(
    dead_code,
    unused_imports,
    reason = "only a part of the product is needed"
)]
#[path = "../../src"]
mod product {
    pub mod series;
    pub mod stats;
    pub mod models {
        pub mod auto;
        pub mod distribution;
        pub mod events;
    }
}

use std::path::Path;

use anyhow::{Context, Result, bail};
use product::{models, series, stats};

use self::{corpus::Corpus, file::ExampleFile, gate_examples::Gate, random::Random, trace::Trace};

/// The shares of the real traces that are sums of two. A sum has lost the ceilings of its parts, which
/// matter most to peaks.
const MIXED_FOR_GATES: f64 = 0.5;
const MIXED_FOR_PEAKS: f64 = 0.25;

/// Hardly any real trace is as long.
const LONG_TRACE_MS: i64 = 60 * series::time::DAY_MS;

/// Of the traces that examples are taken from, the shares that are generated, and that are real
/// with generated events laid over them. The rest are real as they are.
fn generated_and_overlaid_shares(gate: Gate) -> (f64, f64) {
    match gate {
        Gate::ByStep => (0.2, 0.04),
        Gate::ByHour => (0.26, 0.04),
    }
}

/// A real trace, at times with events laid over it, or one that `generate` makes.
fn draw(
    corpus: &Corpus,
    gate: Gate,
    mixed_share: f64,
    generate: fn(Gate, &mut Random) -> Trace,
    random: &mut Random,
) -> Trace {
    let (generated_share, overlaid_share) = generated_and_overlaid_shares(gate);
    if random.chance(generated_share) {
        return generate(gate, random);
    }
    let mut trace = corpus.draw(mixed_share, random);
    if random.chance(overlaid_share / (1.0 - generated_share)) {
        events::lay_over(&mut trace, gate, random);
    }
    trace
}

fn write_for_gate(
    gate: Gate,
    folder: &Path,
    count: usize,
    file: &mut ExampleFile,
    random: &mut Random,
) -> Result<()> {
    let corpus = Corpus::read(folder, gate)?;
    while file.count < count {
        let trace = draw(
            &corpus,
            gate,
            MIXED_FOR_GATES,
            generator::generate_slots,
            random,
        );
        for _ in 0..2 {
            gate_examples::add_from(&trace, gate, file, random)?;
        }
    }
    Ok(())
}

fn write_for_peaks(
    folder: &Path,
    count: usize,
    file: &mut ExampleFile,
    random: &mut Random,
) -> Result<()> {
    let by_step = Corpus::read(folder, Gate::ByStep)?;
    let by_hour = Corpus::read(folder, Gate::ByHour)?;
    while file.count < count {
        // Only the traces that are made for the hourly gate are long enough for far horizons.
        let trace = match random.index(0..100) {
            0..45 => draw(
                &by_step,
                Gate::ByStep,
                MIXED_FOR_PEAKS,
                generator::generate,
                random,
            ),
            45..75 => by_step.draw(MIXED_FOR_PEAKS, random).with_days_reversed(),
            75..84 => generator::generate(Gate::ByHour, random),
            84..94 => generator::generate_disk(random),
            _ => draw(
                &by_hour,
                Gate::ByHour,
                MIXED_FOR_PEAKS,
                generator::generate_slots,
                random,
            ),
        };
        peak_examples::add_from(&trace, file, random)?;
        // What a disk or a job does for weeks after a change shows only in these, so they are asked again.
        if trace.step_ms * trace.values.len() as i64 > LONG_TRACE_MS && !trace.marks.is_empty() {
            peak_examples::add_from(&trace, file, random)?;
        }
    }
    Ok(())
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [gate, corpus, count, seed, file] = arguments.as_slice() else {
        bail!("usage: gate-examples by_step|by_hour|peaks CORPUS COUNT SEED FILE");
    };
    let count: usize = count.parse().context("COUNT must be a whole number")?;
    let random = &mut Random::new(seed.parse().context("SEED must be a whole number")?);
    let corpus = Path::new(corpus);
    let mut file = ExampleFile::create(file)?;
    match gate.as_str() {
        "by_step" => write_for_gate(Gate::ByStep, corpus, count, &mut file, random)?,
        "by_hour" => write_for_gate(Gate::ByHour, corpus, count, &mut file, random)?,
        "peaks" => write_for_peaks(corpus, count, &mut file, random)?,
        other => bail!("{other:?} is no gate; use by_step, by_hour or peaks"),
    }
    file.finish()
}
