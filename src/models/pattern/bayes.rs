//! Mean load by a naive Bayes classifier (Di, Kondo and Cirne, "Host Load Prediction in a Google
//! Compute Cloud with a Bayesian Model", section IV).
//!
//! Assumes that the features of the evidence window are independent given the level `w` of the
//! coming mean: `P(w | x) ~ P(w) prod_j P(x_j | w)`. It answers with the posterior's mean (MMSE) or
//! its likeliest level.
//!
//! Levels span the series' own range, since over 0..1 they are coarser than a quiet host's whole
//! variation. Counts are smoothed over neighbouring levels, and kept as logarithms of one byte
//! each.

use serde::{Deserialize, Serialize};

use super::{
    bayes_features::{FEATURES, NAMES, PARTS, Scale, compatible_sets, measure, past_intervals},
    mean_rivals::LEVELS,
    segmented::{MeanPredictor, Segmented},
};
use crate::{
    models::{
        Entry, Horizon, Input,
        parameters::{AUTO, Domain, Parameter},
    },
    series::View,
    stats::argmin,
};

/// A stored byte counts this many to one unit of negative log-probability.
const PER_NAT: f64 = 16.0;
/// The count that every level starts with, so that evidence never seen before rules nothing out.
const PSEUDO_COUNT: f64 = 0.05;
/// The newest share of the intervals, on which feature sets are compared, and the most of them that
/// are used.
const VALIDATION_SHARE: f64 = 0.25;
const MAX_VALIDATION: usize = 120;

pub const ENTRIES: &[Entry<Bayes>] = &[Entry {
    name: "bayes",
    horizon: Horizon::Pattern,
    summary: "A naive Bayes classifier over features of the evidence window",
    parameters: &[
        Parameter::new(
            "features",
            AUTO,
            Domain::Set(&NAMES),
            "The evidence; auto picks among the 71 compatible sets",
        ),
        Parameter::new(
            "decision",
            "mmse",
            Domain::Choice(&["mmse", "most-probable"]),
            "What is read from the posterior",
        ),
        LEVELS,
        Parameter::new(
            "smoothing",
            "2",
            Domain::Real(0.0, 20.0),
            "The width, in levels, that counts are spread over",
        ),
    ],
    input: Input::Steps,
    build: |arguments, plan| {
        let named = |feature: &usize| {
            arguments
                .text("features")
                .split('+')
                .any(|name| name == NAMES[*feature])
        };
        let classifier = Classifier {
            given: (0..NAMES.len()).filter(named).collect(),
            most_probable: arguments.text("decision") == "most-probable",
            levels: arguments.get("levels"),
            smoothing: arguments.get("smoothing"),
            ..Classifier::default()
        };
        Bayes::new(classifier, plan)
    },
}];

pub type Bayes = Segmented<Classifier>;

/// A past interval: its features and its mean.
type Example = ([f64; PARTS], f64);

/// `-log P(x | w)` for one part of a feature, in rows by `x`.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Likelihoods {
    part: usize,
    scale: Scale,
    costs: Vec<u8>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Tables {
    target: Scale,
    prior_costs: Vec<u8>,
    likelihoods: Vec<Likelihoods>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Classifier {
    /// Empty where the features are chosen on validation data.
    given: Vec<usize>,
    most_probable: bool,
    levels: usize,
    smoothing: f64,
    load: Scale,
    tables: Tables,
}

fn cost(probability: f64) -> u8 {
    (-PER_NAT * probability.ln()).round() as u8
}

fn parts_of(features: &[usize]) -> impl Iterator<Item = usize> + Clone {
    features
        .iter()
        .flat_map(|feature| FEATURES[*feature].1.clone())
}

impl Classifier {
    /// The levels around `center` that a count is spread over, each with its share.
    fn spread(&self, center: usize) -> Vec<(usize, f64)> {
        let reach = (2.5 * self.smoothing) as usize;
        let weight = |level: usize| {
            if reach == 0 {
                1.0
            } else {
                (-0.5 * (level.abs_diff(center) as f64 / self.smoothing).powi(2)).exp()
            }
        };
        let near = center.saturating_sub(reach)..(center + reach + 1).min(self.levels);
        let total: f64 = near.clone().map(weight).sum();
        near.map(|level| (level, weight(level) / total)).collect()
    }

    fn learn(&self, examples: &[Example], parts: impl Iterator<Item = usize>) -> Tables {
        let levels = self.levels;
        let floor = PSEUDO_COUNT * self.levels as f64;
        let target = Scale::over(examples.iter().map(|example| example.1).collect(), levels);
        let spreads: Vec<Vec<(usize, f64)>> = (0..levels).map(|level| self.spread(level)).collect();
        let mut totals = vec![0.0; levels];
        examples
            .iter()
            .flat_map(|example| &spreads[target.level(example.1)])
            .for_each(|(level, share)| totals[*level] += share);
        let likelihoods = |part: usize| {
            let scale = Scale::over(
                examples.iter().map(|example| example.0[part]).collect(),
                levels,
            );
            let mut counts = vec![PSEUDO_COUNT; levels * levels];
            for (features, mean) in examples {
                for (row, row_share) in &spreads[scale.level(features[part])] {
                    spreads[target.level(*mean)]
                        .iter()
                        .for_each(|(level, share)| {
                            counts[row * levels + level] += row_share * share
                        });
                }
            }
            let costs = counts
                .iter()
                .zip(totals.iter().cycle())
                .map(|(count, total)| cost(count / (total + floor)))
                .collect();
            Likelihoods { part, scale, costs }
        };
        let prior_costs = totals
            .iter()
            .map(|total| cost((total + PSEUDO_COUNT) / (examples.len() as f64 + floor)))
            .collect();
        Tables {
            target,
            prior_costs,
            likelihoods: parts.map(likelihoods).collect(),
        }
    }

    fn decide<'a>(
        &self,
        tables: &Tables,
        used: impl Iterator<Item = &'a Likelihoods>,
        features: &[f64; PARTS],
    ) -> f64 {
        let mut costs: Vec<u16> = tables.prior_costs.iter().copied().map(u16::from).collect();
        for table in used {
            let row = &table.costs[table.scale.level(features[table.part]) * self.levels..];
            costs
                .iter_mut()
                .zip(row)
                .for_each(|(sum, cost)| *sum += u16::from(*cost));
        }
        let Some((likeliest, least)) = costs
            .iter()
            .copied()
            .enumerate()
            .min_by_key(|level| level.1)
        else {
            return f64::NAN;
        };
        if self.most_probable {
            return tables.target.center(likeliest);
        }
        let posterior = costs.iter().enumerate().map(|(level, cost)| {
            (
                tables.target.center(level),
                (-f64::from(cost - least) / PER_NAT).exp(),
            )
        });
        crate::stats::weighted_mean(posterior)
    }

    /// The set with the lowest squared error on the newest examples, when trained on older ones.
    /// Those in the `overlap` between them share values with both, and are left out.
    fn select(&self, examples: &[Example], overlap: usize) -> Vec<usize> {
        let (older, newest) =
            examples.split_at(examples.len() - (examples.len() as f64 * VALIDATION_SHARE) as usize);
        let tables = self.learn(
            &older[..older.len() - overlap.min(older.len() / 2)],
            0..PARTS,
        );
        let squared_error = |set: &Vec<usize>| {
            let used = parts_of(set).map(|part| &tables.likelihoods[part]);
            let checked = newest.iter().step_by(newest.len() / MAX_VALIDATION + 1);
            checked
                .map(|(features, mean)| {
                    (self.decide(&tables, used.clone(), features) - mean).powi(2)
                })
                .sum()
        };
        argmin(compatible_sets(), squared_error).unwrap_or_default()
    }
}

impl MeanPredictor for Classifier {
    fn name(&self) -> &'static str {
        "bayes"
    }

    fn learns(&self) -> bool {
        true
    }

    fn fit(&mut self, past: View<'_>, length: usize) {
        self.load = Scale::over(
            past.present()
                .step_by(past.values.len() / 4096 + 1)
                .collect(),
            self.levels,
        );
        let examples: Vec<Example> = past_intervals(past, length)
            .map(|interval| (measure(&interval.evidence, &self.load), interval.mean))
            .collect();
        let features = if self.given.is_empty() {
            self.select(&examples, length.min(48))
        } else {
            self.given.clone()
        };
        self.tables = self.learn(&examples, parts_of(&features));
    }

    fn predict(&self, evidence: &[f64]) -> f64 {
        self.decide(
            &self.tables,
            self.tables.likelihoods.iter(),
            &measure(evidence, &self.load),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, gaussian, view};

    #[test]
    fn both_decisions_match_a_hand_calculation() {
        // Low evidence was followed 30 times by the level around 1 and 10 times by that around 3.
        let examples: Vec<Example> = [(0.0, 0.0, 30), (0.0, 4.0, 10), (9.0, 4.0, 40)]
            .into_iter()
            .flat_map(|(evidence, mean, count)| vec![([evidence; PARTS], mean); count])
            .collect();
        for (most_probable, expected) in [(false, 1.5), (true, 1.0)] {
            let classifier = Classifier {
                levels: 2,
                most_probable,
                ..Classifier::default()
            };
            let tables = classifier.learn(&examples, 0..1);
            assert_close(
                &[classifier.decide(&tables, tables.likelihoods.iter(), &[0.0; PARTS])],
                &[expected],
                0.02,
            );
        }
    }

    #[test]
    fn validation_finds_the_feature_that_tells() {
        let mut noise = gaussian(4);
        let classifier = Classifier {
            levels: 50,
            smoothing: 2.0,
            ..Classifier::default()
        };
        let mut example = || {
            let features: [f64; PARTS] = std::array::from_fn(|_| noise());
            (features, features[12])
        };
        assert!(
            classifier
                .select(&(0..1500).map(|_| example()).collect::<Vec<_>>(), 0)
                .contains(&6)
        );
    }

    #[test]
    fn learns_that_high_load_is_followed_by_low() {
        let values: Vec<f64> = (0..2000)
            .map(|t| 50.0 + 30.0 * (f64::from(t) * std::f64::consts::TAU / 11.1).sin())
            .collect();
        let mut classifier = Classifier {
            levels: 50,
            smoothing: 2.0,
            ..Classifier::default()
        };
        classifier.fit(view(&values[..1900]), 8);
        for now in 1900..1950 {
            let actual = values[now..now + 8].iter().sum::<f64>() / 8.0;
            assert_close(
                &[classifier.predict(&values[now - 4..now])],
                &[actual],
                0.06,
            );
        }
    }
}
