//! A ranking of hosts or providers as a table.

use std::collections::BTreeMap;

use anyhow::Result;
use console::style;

use super::output::{self, print};
use crate::{proto::Candidate, series::number::format_number};

pub fn show(subject: &str, candidates: &[Candidate]) -> Result<()> {
    let percent = |share: f64| format!("{:.0}%", 100.0 * share);
    let with_requirement = candidates
        .iter()
        .any(|candidate| candidate.probability_meets.is_some());
    let row = |candidate: &Candidate| {
        let figures = candidate.estimate.iter().flat_map(|estimate| {
            [
                Some(&estimate.value),
                estimate.quantiles.first(),
                estimate.quantiles.last(),
            ]
        });
        let figures = figures
            .flatten()
            .map(|value| format_number(*value))
            .chain(std::iter::repeat("-".to_owned()))
            .take(3);
        let meets =
            with_requirement.then(|| candidate.probability_meets.map_or("-".to_owned(), percent));
        let names = [
            candidate.name.clone(),
            format!("{:?}", candidate.evidence()).to_lowercase(),
        ];
        names
            .into_iter()
            .chain(figures)
            .chain([candidate.probability_best, candidate.weight].map(percent))
            .chain(meets)
            .collect()
    };
    let header = [
        subject, "evidence", "expected", "q0.1", "q0.9", "best", "share", "meets",
    ];
    print(output::table(
        &header[..7 + usize::from(with_requirement)],
        &candidates.iter().map(row).collect::<Vec<_>>(),
        2,
    ))?;
    print("")?;
    for candidate in candidates.iter().filter(|own| !own.reason.is_empty()) {
        print(format!("{}: {}", candidate.name, candidate.reason))?;
    }
    for (warning, names) in by_warning(candidates) {
        let whom = if names.len() == candidates.len() {
            "all".to_owned()
        } else {
            names.join(", ")
        };
        print(format!(
            "{} {whom}: {warning}",
            style("Warning for").yellow()
        ))?;
    }
    Ok(())
}

/// Each warning once, with the candidates that have it.
fn by_warning(candidates: &[Candidate]) -> BTreeMap<&str, Vec<&str>> {
    let mut names: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
    for candidate in candidates {
        for warning in candidate.basis.iter().flat_map(|basis| &basis.warnings) {
            names.entry(warning).or_default().push(&candidate.name);
        }
    }
    names
}
