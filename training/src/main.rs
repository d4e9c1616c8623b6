//! Writes the examples that one of `auto`'s gates is trained on:
//! `gate-examples GATE CORPUS COUNT SEED FILE`.
//!
//! It is built from the product's own source files, so an example shows the network exactly what a
//! forecast would.

mod corpus;
mod events;
mod example;
mod generator;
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
    }
}

use std::{fs::File, io::BufWriter, path::Path};

use anyhow::{Context, Result, bail};
use product::{models, series, stats};

use self::{
    corpus::Corpus,
    example::{ExampleWriter, Gate},
    random::Random,
};

/// Of the traces that examples are taken from, the shares that are generated, and that are real
/// with generated events laid over them. The rest are real as they are.
fn generated_and_overlaid_shares(gate: Gate) -> (f64, f64) {
    match gate {
        Gate::ByStep => (0.22, 0.05),
        Gate::ByHour => (0.18, 0.04),
    }
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [gate, corpus, count, seed, file] = arguments.as_slice() else {
        bail!("usage: gate-examples by_step|by_hour CORPUS COUNT SEED FILE");
    };
    let gate = match gate.as_str() {
        "by_step" => Gate::ByStep,
        "by_hour" => Gate::ByHour,
        other => bail!("{other:?} is no gate; use by_step or by_hour"),
    };
    let count: usize = count.parse().context("COUNT must be a whole number")?;
    let mut random = Random::new(seed.parse().context("SEED must be a whole number")?);
    let corpus = Corpus::read(Path::new(corpus), gate)?;
    let file = File::create(file).with_context(|| format!("cannot write {file}"))?;
    let mut writer = ExampleWriter::new(gate, BufWriter::new(file));

    let (generated_share, overlaid_share) = generated_and_overlaid_shares(gate);
    while writer.count < count {
        let trace = if random.chance(generated_share) {
            generator::generate(gate, &mut random)
        } else {
            let mut trace = corpus.draw(&mut random);
            if random.chance(overlaid_share / (1.0 - generated_share)) {
                events::lay_over(&mut trace, gate, &mut random);
            }
            trace
        };
        writer.add_from(&trace, &mut random)?;
    }
    writer.finish()
}
