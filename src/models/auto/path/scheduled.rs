//! The calendar's runs in many possible futures, and what they add to a forecast of the background.
//!
//! A future first draws a state of each schedule, and keeps it: a job that has stopped stays away on
//! all days. It then draws each run as a whole. The draws are fixed, so an answer never depends on
//! luck, or on how far ahead was asked.

use std::{cell::OnceCell, ops::Range, sync::LazyLock};

use super::stage::Mean;
use crate::{
    models::{
        auto::calendar::{Agenda, Occasion, Run},
        distribution::{Distribution, logit},
    },
    stats::normal_score,
};

pub const FUTURES: usize = 512;
const ORDERS: usize = 64;
/// It lies between the streams of the schedules' states and those of their runs.
const FACTOR_STREAM: usize = 15;
const NO_RUN: u8 = u8::MAX;

/// Each row has the futures' ranks in another order. Evenly spread draws make far less noise than
/// independent ones.
static SHUFFLED: LazyLock<Vec<[u16; FUTURES]>> = LazyLock::new(|| {
    let mut random = fastrand::Rng::with_seed(1);
    let mut ranks: [u16; FUTURES] = std::array::from_fn(|rank| rank as u16);
    let shuffled = |_| {
        random.shuffle(&mut ranks);
        ranks
    };
    (0..ORDERS).map(shuffled).collect()
});

/// In each future, the background lies at the level that has this logit. They rise.
pub fn rank_logits() -> &'static [f64; FUTURES] {
    static LOGITS: LazyLock<[f64; FUTURES]> =
        LazyLock::new(|| std::array::from_fn(|rank| logit((rank as f64 + 0.5) / FUTURES as f64)));
    &LOGITS
}

/// A number between 0 and 1 for each future. Each `stream` gives others.
fn uniform(stream: usize) -> impl Fn(usize) -> f64 {
    let ranks = &SHUFFLED[stream % ORDERS];
    move |future| (f64::from(ranks[(future + stream / ORDERS) % FUTURES]) + 0.5) / FUTURES as f64
}

/// A standard normal score for each future that has nothing to do with its rank.
pub fn independent_score(future: usize) -> f64 {
    static SCORES: LazyLock<[f64; FUTURES]> = LazyLock::new(|| {
        let level = uniform(FACTOR_STREAM);
        std::array::from_fn(|future| normal_score(level(future)))
    });
    SCORES[future]
}

/// For each future, the position of its variant of the run, or [`NO_RUN`].
fn draw(occasion: &Occasion) -> [u8; FUTURES] {
    let state_draw = uniform(occasion.schedule);
    // Streams after those of the states, and apart for each schedule and day.
    let stream = 16 + (occasion.day.unsigned_abs() as usize * 13 + occasion.schedule) * 2;
    let (run_draw, variant_draw) = (uniform(stream), uniform(stream + 1));
    std::array::from_fn(|future| {
        let mut left = state_draw(future);
        let state = occasion.by_state.iter().find(|(weight, _)| {
            left -= weight;
            left < 0.0
        });
        if run_draw(future) < state.map_or(occasion.chance, |(_, chance)| *chance) {
            (variant_draw(future) * occasion.variants.len() as f64) as u8
        } else {
            NO_RUN
        }
    })
}

pub struct Scheduled<'a> {
    pub agenda: Agenda<'a>,
    /// For each occasion, once it has been needed.
    draws: Vec<OnceCell<[u8; FUTURES]>>,
}

impl<'a> Scheduled<'a> {
    pub fn new(agenda: Agenda<'a>) -> Self {
        Self {
            draws: vec![OnceCell::new(); agenda.occasions.len()],
            agenda,
        }
    }

    fn draws(&self, occasion: usize) -> &[u8; FUTURES] {
        self.draws[occasion].get_or_init(|| draw(&self.agenda.occasions[occasion]))
    }

    /// The runs of one future, about in order.
    pub fn runs_in(&self, future: usize) -> impl Iterator<Item = Run> {
        let run = move |(index, occasion): (usize, &Occasion)| {
            occasion
                .variants
                .get(usize::from(self.draws(index)[future]))
                .copied()
        };
        self.agenda.occasions.iter().enumerate().filter_map(run)
    }

    /// The runs that are more likely than not, each with its middle start and height.
    pub fn likely_runs(&self) -> impl Iterator<Item = Run> {
        let middle = |occasion: &Occasion| {
            let mut variants = occasion.variants.clone();
            let middle = variants.len() / 2;
            let start_ms = variants
                .select_nth_unstable_by_key(middle, |run| run.start_ms)
                .1
                .start_ms;
            let by_height = variants
                .select_nth_unstable_by(middle, |a, b| a.height.total_cmp(&b.height))
                .1;
            Run {
                start_ms,
                noise: 0.0,
                ..*by_height
            }
        };
        self.agenda
            .occasions
            .iter()
            .filter(|occasion| occasion.chance > 0.5)
            .map(middle)
    }

    /// Of the series' mean over `spans_ms`, given that of its `background`.
    pub fn on_top_of(&self, background: Mean, spans_ms: &[Range<i64>]) -> Mean {
        let length = |span: &Range<i64>| (span.end - span.start) as f64;
        let mut expected = 0.0;
        let mut by_future: Vec<f64> = Vec::new();
        for (index, occasion) in self.agenda.occasions.iter().enumerate() {
            let is_touched = |span: &&Range<i64>| {
                span.end > occasion.span_ms.start && span.start < occasion.span_ms.end
            };
            let touched: Vec<&Range<i64>> = spans_ms.iter().filter(is_touched).collect();
            if touched.is_empty() {
                continue;
            }
            let area = |span: &Range<i64>, run: &Run| {
                if span.is_empty() {
                    0.0
                } else {
                    length(span) * run.mean_over(span.clone())
                }
            };
            let areas: Vec<f64> = occasion
                .variants
                .iter()
                .map(|run| touched.iter().map(|span| area(span, run)).sum())
                .collect();
            expected += occasion.chance * areas.iter().sum::<f64>() / areas.len() as f64;
            by_future.resize(FUTURES, 0.0);
            for (sum, variant) in by_future.iter_mut().zip(self.draws(index)) {
                *sum += areas.get(usize::from(*variant)).unwrap_or(&0.0);
            }
        }
        let Some(first) = by_future.first().copied() else {
            return background;
        };
        let total_ms = spans_ms.iter().map(length).sum::<f64>().max(1.0);
        let distribution = if by_future.iter().all(|area| *area == first) {
            background.distribution.map(|knot| knot + first / total_ms)
        } else {
            for (own, logit) in by_future.iter_mut().zip(rank_logits()) {
                *own = *own / total_ms + background.distribution.at_logit(*logit);
            }
            Distribution::of_sample(&mut by_future)
        };
        Mean {
            distribution,
            expected: background.expected + expected / total_ms,
        }
    }
}
