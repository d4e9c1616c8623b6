//! A planned event's factor for one series, and how far it is to be doubted.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{outside, range_of};
use crate::{
    series::{
        Sample, between,
        event::{Event, Events, MAX_FACTOR, merged},
        time::{DAY_MS, Zone},
    },
    stats::{mean, median, variance},
};

/// An effect is learnt from so many of an event's newest spans.
const LEARNT_SPANS: usize = 8;
/// The usual is read from the same time in other weeks, or else on other days.
const COMPARED_DAYS: [[i64; 6]; 2] = [[-21, -14, -7, 7, 14, 21], [-3, -2, -1, 1, 2, 3]];
/// Doubts are standard deviations of a factor's logarithm. A guess is taken to be off by a fifth of
/// that logarithm, so a factor of 3 lies between 2.3 and 4 in four cases of five.
const GUESSED_SHARE: f64 = 0.2;
pub const LEAST_DOUBT: f64 = 0.05;
/// That of an event whose effect nobody knows. No factor is doubted more.
pub const MOST_DOUBT: f64 = 0.35;

/// How a series' mean during one span compared with its usual.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Effect {
    pub span_ms: Range<i64>,
    ratio: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Factor {
    pub value: f64,
    pub doubt: f64,
}

impl Factor {
    pub const ONE: Self = Self {
        value: 1.0,
        doubt: 0.0,
    };

    fn guessed(value: f64) -> Self {
        Self {
            value,
            doubt: (GUESSED_SHARE * value.ln().abs()).clamp(LEAST_DOUBT, MOST_DOUBT),
        }
    }

    pub fn times(self, other: Self) -> Self {
        Self {
            value: (self.value * other.value).min(MAX_FACTOR),
            doubt: self.doubt.hypot(other.doubt).min(MOST_DOUBT),
        }
    }

    /// That of a planned `event`.
    pub fn of(event: &Event, effects: &[Effect]) -> Self {
        let unknown = Self {
            value: 1.0,
            doubt: MOST_DOUBT,
        };
        (event.factor.map(Self::guessed))
            .or_else(|| learnt(event, effects))
            .unwrap_or(unknown)
    }
}

/// Unset if none of its spans was measured.
pub fn learnt(event: &Event, effects: &[Effect]) -> Option<Factor> {
    let is_its_own =
        |effect: &&Effect| event.spans_within(&effect.span_ms) == [effect.span_ms.clone()];
    let ratios: Vec<f64> = effects
        .iter()
        .filter(is_its_own)
        .rev()
        .take(LEARNT_SPANS)
        .map(|effect| effect.ratio)
        .collect();
    let count = ratios.len() as f64;
    let value = mean(ratios.iter().copied());
    let scatter = variance(ratios.iter().copied()) / (value * value).max(f64::MIN_POSITIVE);
    // The doubt of a guess counts as one more span, since a few can agree by chance.
    let doubt = ((Factor::guessed(value).doubt.powi(2) + count * scatter) / count).sqrt();
    (!ratios.is_empty()).then(|| Factor {
        value,
        // Only an unknown effect has the most.
        doubt: doubt.clamp(LEAST_DOUBT, 0.99 * MOST_DOUBT),
    })
}

fn mean_within(samples: &[Sample], span_ms: Range<i64>) -> f64 {
    mean(between(samples, span_ms).iter().map(|sample| sample.value))
}

/// What the `usual` samples suggest for the mean during `span_ms`.
fn usual_mean(usual: &[Sample], span_ms: &Range<i64>, zone: &Zone) -> f64 {
    let length_ms = span_ms.end - span_ms.start;
    let on_day = |days: &i64| {
        let start_ms = zone.shifted(span_ms.start, days * DAY_MS);
        mean_within(usual, start_ms..start_ms + length_ms)
    };
    for days in COMPARED_DAYS {
        let mut means: Vec<f64> = days
            .iter()
            .map(on_day)
            .filter(|own| !own.is_nan())
            .collect();
        if !means.is_empty() {
            return median(&mut means);
        }
    }
    // It takes this time on every day, so only the time around it is left.
    mean_within(usual, span_ms.start - length_ms..span_ms.end + length_ms)
}

/// Of the newest spans that have ended within `samples`, oldest first for each event.
pub fn measure(events: &Events, samples: &[Sample], usual: &[Sample], zone: &Zone) -> Vec<Effect> {
    let known_ms = range_of(samples);
    let mut effects = Vec::new();
    for event in events.iter().filter(|event| event.is_learnt()) {
        let of_span = |span_ms: &Range<i64>| {
            let of_others = events
                .within(span_ms.clone())
                .filter(|(other, _)| other.name != event.name)
                .map(|(_, span)| span);
            let during = between(samples, span_ms.clone());
            let alone = outside(during, &merged(of_others.collect()));
            let ratio = mean_within(&alone, span_ms.clone()) / usual_mean(usual, span_ms, zone);
            (ratio.is_finite() && ratio >= 0.0).then(|| Effect {
                span_ms: span_ms.clone(),
                ratio: ratio.min(MAX_FACTOR),
            })
        };
        let ended = event.spans_within(&known_ms).iter();
        let newest = ended.filter(|span| span.end <= known_ms.end).rev();
        let first = effects.len();
        effects.extend(newest.filter_map(of_span).take(LEARNT_SPANS));
        effects[first..].reverse();
    }
    effects
}
