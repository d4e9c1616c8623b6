//! The simple rivals of the Bayes model (Di, Kondo and Cirne, section V-A). Each predicts an
//! interval's mean from the evidence window before it. The paper's `last` and `ar` are the
//! short-term models of those names.

use serde::{Deserialize, Serialize};

use super::{
    bayes_features::{Scale, linear_weighted_mean, past_intervals},
    segmented::{MeanPredictor, Segmented},
};
use crate::{
    models::{
        Entry, Horizon, Input, Plan,
        parameters::{Arguments, Domain, Parameter},
        short_term::{ar::Ar, last::Last},
    },
    series::View,
    stats::{exponential_average, mean},
};

const fn entry<M>(
    name: &'static str,
    summary: &'static str,
    parameters: &'static [Parameter],
    build: fn(&Arguments, &Plan) -> M,
) -> Entry<M> {
    Entry {
        name,
        horizon: Horizon::Pattern,
        summary,
        parameters,
        input: Input::Steps,
        build,
    }
}

pub const LEVELS: Parameter = Parameter::new(
    "levels",
    "50",
    Domain::Whole(2, 100),
    "Levels that the range of load is cut into",
);

pub const LAST: &[Entry<Last>] = &[entry(
    "last",
    "Holds the newest step's value",
    &[],
    |_, _| Last,
)];

pub const ENTRIES: &[Entry<MeanRival>] = &[
    entry("sma", "The mean of the evidence window", &[], |_, plan| {
        MeanRival::new(Rival::Mean, plan)
    }),
    entry(
        "linear-wma",
        "The linearly weighted mean of the evidence window",
        &[],
        |_, plan| MeanRival::new(Rival::LinearMean, plan),
    ),
    entry(
        "ema",
        "The exponential average of the evidence window",
        &[Parameter::new(
            "alpha",
            "0.95",
            Domain::Real(0.001, 1.0),
            "The newest value's weight",
        )],
        |arguments, plan| MeanRival::new(Rival::Exponential(arguments.get("alpha")), plan),
    ),
    entry(
        "prior",
        "The level that past means had most often",
        &[LEVELS],
        |arguments, plan| {
            MeanRival::new(
                Rival::Prior {
                    levels: arguments.get("levels"),
                    likeliest: f64::NAN,
                },
                plan,
            )
        },
    ),
];

pub const AR: &[Entry<Ar>] = &[entry(
    "ar",
    "The means of a recursive autoregression",
    &[Parameter::new("p", "7", Domain::Whole(1, 128), "The order")],
    |arguments, _| Ar::new(arguments.get("p")),
)];

pub type MeanRival = Segmented<Rival>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Rival {
    Mean,
    LinearMean,
    Exponential(f64),
    Prior { levels: usize, likeliest: f64 },
}

impl MeanPredictor for Rival {
    fn name(&self) -> &'static str {
        match self {
            Self::Mean => "sma",
            Self::LinearMean => "linear-wma",
            Self::Exponential(_) => "ema",
            Self::Prior { .. } => "prior",
        }
    }

    fn learns(&self) -> bool {
        matches!(self, Self::Prior { .. })
    }

    fn fit(&mut self, past: View<'_>, length: usize) {
        let Self::Prior { levels, likeliest } = self else {
            return;
        };
        let means: Vec<f64> = past_intervals(past, length)
            .map(|interval| interval.mean)
            .collect();
        let scale = Scale::over(means.clone(), *levels);
        let mut counts = vec![0; *levels];
        means
            .iter()
            .for_each(|mean| counts[scale.level(*mean)] += 1);
        *likeliest = (0..*levels)
            .max_by_key(|level| counts[*level])
            .map_or(f64::NAN, |level| scale.center(level));
    }

    fn predict(&self, evidence: &[f64]) -> f64 {
        match self {
            Self::Mean => mean(evidence.iter().copied()),
            Self::LinearMean => linear_weighted_mean(evidence),
            Self::Exponential(alpha) => exponential_average(evidence.iter().copied(), *alpha),
            Self::Prior { likeliest, .. } => *likeliest,
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::{models::testing::predict_pattern, testing::assert_close};

    // The segments are 4, 4 and 8 slots long, so the evidence windows hold the last 2, 4 and 8.
    const VALUES: [f64; 8] = [9.0, 9.0, 9.0, 9.0, 1.0, 1.0, 2.0, 8.0];

    #[test]
    fn segments_follow_from_the_cumulative_means() {
        // The means are 5, 3 and 6.
        assert_eq!(predict_pattern("sma", &[], &VALUES), [5.0, 1.0, 9.0]);
    }

    #[test]
    fn weighted_and_exponential_means_match_hand_calculations() {
        assert_close(
            &predict_pattern("linear-wma", &[], &VALUES)[..2],
            &[6.0, 2.0 * 4.1 - 6.0],
            1e-12,
        );
        assert_close(&predict_pattern("ema", &[], &VALUES)[..1], &[7.7], 1e-12);
    }

    #[test]
    fn prior_ignores_the_evidence() {
        let values: Vec<f64> = [10.0; 200].into_iter().chain([60.0; 40]).collect();
        assert_close(&predict_pattern("prior", &[], &values), &[10.5; 3], 1e-9);
    }
}
