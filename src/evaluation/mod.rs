//! Prints the tables of `docs/accuracy.md` that need the models' insides. They read the evaluation
//! data.

mod anomalies;
mod crossings;
mod papers;
mod parts;

use std::{
    collections::BTreeMap,
    io::{BufRead, BufReader},
    sync::Arc,
};

use crate::{
    series::{MetricRule, Rules, Sample, tidy, time::Zone},
    stats::mean,
};

fn data_path(file: &str) -> String {
    format!("{}/../shared/data/{file}", env!("CARGO_MANIFEST_DIR"))
}

fn rows(file: &str) -> impl Iterator<Item = String> {
    let file = std::fs::File::open(data_path(file)).unwrap();
    BufReader::new(flate2::read::GzDecoder::new(file))
        .lines()
        .skip(1)
        .map(Result::unwrap)
}

/// The series of a long table, in order of name.
fn series(file: &str) -> Vec<Vec<Sample>> {
    named_series(file).into_values().collect()
}

fn named_series(file: &str) -> BTreeMap<String, Vec<Sample>> {
    let mut by_name: BTreeMap<String, Vec<Sample>> = BTreeMap::new();
    for row in rows(file) {
        let [value, time, name] = row.rsplitn(3, ',').collect::<Vec<_>>()[..] else {
            panic!("{row}")
        };
        let sample = Sample {
            time_ms: 1000 * time.parse::<i64>().unwrap(),
            value: value.parse().unwrap(),
        };
        by_name.entry(name.to_owned()).or_default().push(sample);
    }
    by_name.values_mut().for_each(tidy);
    by_name
}

fn rule() -> Arc<MetricRule> {
    Arc::clone(Rules::built_in(i64::MAX, Zone::UTC).get("value"))
}

fn geometric_mean(values: impl IntoIterator<Item = f64>) -> f64 {
    mean(values.into_iter().map(f64::ln)).exp()
}

fn table<S: AsRef<str>>(
    title: &str,
    header: &[&str],
    rows: impl IntoIterator<Item = (S, Vec<f64>)>,
) {
    let line = |(name, figures): (S, Vec<f64>)| {
        format!(
            "| {} | {} |\n",
            name.as_ref(),
            figures
                .iter()
                .map(|figure| format!("{figure:.3}"))
                .collect::<Vec<_>>()
                .join(" | ")
        )
    };
    println!(
        "\n{title}\n\n| {} |\n|{}\n{}",
        header.join(" | "),
        "---|".repeat(header.len()),
        rows.into_iter().map(line).collect::<String>()
    );
}
