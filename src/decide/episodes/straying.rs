//! A series that has left its calm range: when that opens an episode, and when the episode closes.

use super::{
    episode::{AnomalyKind, Episode, Reading, SEVERITY_OF_ONE_VALUE, severity},
    norm::{Expected, NOTHING, Norm, Setting},
};
use crate::series::{
    Extent, Sample, View,
    time::{DAY_MS, MINUTE_MS},
};

/// An episode opens with so many unusual values in a row.
pub const IN_A_ROW: u32 = 3;
/// One value is enough if it lies beyond all of the newest steps, and this share of the way to q0.01 or
/// q0.99. It was chosen on the incidents of `docs/accuracy.md`.
const LONE_SHARE_OF_TAIL: f64 = 0.75;
/// On a rising or falling day plain noise sets such records. So a value that has a precedent must also
/// lie so many times as far as q0.1 or q0.9.
const LONE_MULTIPLE_OF_BAND: f64 = 4.5;
/// An episode closes once the series has been back for a quarter of its length, up to this long or to
/// [`IN_A_ROW`] values.
const SURELY_BACK_MS: i64 = 5 * MINUTE_MS;
/// A fall to nothing, and a stop, are not taken for normal until a weekend has passed.
pub const LONGEST_OUTAGE_MS: i64 = 3 * DAY_MS;

/// Values in a row that lie beyond the calm range on one side.
#[derive(Clone, Copy, Default)]
pub struct Streak {
    pub sign: f64,
    since_ms: i64,
    /// The newest of them that are unusual.
    pub unusual: u32,
}

pub struct Open {
    pub episode: Episode,
    worst: Reading,
    /// The newest unusual value and the median beside it, which tell an outage.
    away: (f64, f64),
    values: u32,
    back_since_ms: Option<i64>,
}

pub struct Straying {
    pub norm: Norm,
    pub streak: Streak,
    pub open: Option<Open>,
}

fn reading(value: f64, expected: &Expected, sign: f64, setting: Setting<'_>) -> Reading {
    let Expected { median, range, .. } = *expected;
    let shown = Extent {
        low: setting.bounds.clamp(range.low),
        high: setting.bounds.clamp(range.high),
    };
    let (kind, edge) = if sign > 0.0 {
        (AnomalyKind::High(shown), range.high)
    } else {
        (AnomalyKind::Low(shown), range.low)
    };
    Reading {
        kind,
        value,
        severity: severity(value, median, edge),
    }
}

/// The range that a single value must leave. `before` are the steps before it.
fn range_of_lone_value(expected: &Expected, before: View<'_>) -> Extent {
    let Expected {
        median,
        band,
        tails,
        ..
    } = *expected;
    let stretched = |edge: f64, factor: f64| median + factor * (edge - median);
    let precedent = expected.precedent.unwrap_or(Extent {
        low: f64::MIN,
        high: f64::MAX,
    });
    let edges = [
        stretched(tails.low, LONE_SHARE_OF_TAIL),
        stretched(tails.high, LONE_SHARE_OF_TAIL),
        stretched(band.low, LONE_MULTIPLE_OF_BAND)
            .max(precedent.low)
            .min(median),
        stretched(band.high, LONE_MULTIPLE_OF_BAND)
            .min(precedent.high)
            .max(median),
    ];
    Extent::over(before.present().chain(edges))
}

/// 1 above the range, -1 below it, and otherwise 0.
pub fn side_of(value: f64, range: Extent) -> f64 {
    f64::from(value > range.high) - f64::from(value < range.low)
}

impl Open {
    pub fn new(since_ms: i64, reading: Reading, median: f64, values: u32) -> Self {
        Self {
            episode: Episode {
                since_ms,
                until_ms: None,
                reading,
                became_normal: false,
            },
            worst: reading,
            away: (reading.value, median),
            values,
            back_since_ms: None,
        }
    }

    /// The episode, if it ends with this step.
    pub fn follow(
        &mut self,
        step: Sample,
        step_ms: i64,
        expected: &Expected,
        setting: Setting<'_>,
    ) -> Option<Episode> {
        let Self { episode, .. } = self;
        let sign = episode.reading.kind.sign();
        let is_outage = sign < 0.0 && self.away.0.abs() <= NOTHING * self.away.1;
        let is_unusual = side_of(step.value, expected.range) == sign;
        // Where an outage looks like a quiet night, a step says nothing, and the episode stays open.
        let is_back = !is_unusual && (!is_outage || step.value > expected.median / 2.0);
        let newest = reading(step.value, expected, sign, setting);
        if is_unusual {
            self.values += 1;
            self.away = (step.value, expected.median);
            let most = if self.values < IN_A_ROW {
                SEVERITY_OF_ONE_VALUE
            } else {
                f64::MAX
            };
            episode.reading = Reading {
                severity: newest.severity.min(most),
                ..newest
            };
            if episode.reading.severity > self.worst.severity {
                self.worst = episode.reading;
            }
        } else {
            episode.reading = Reading {
                severity: episode.reading.severity,
                ..newest
            };
        }
        let ended = |until_ms: i64, became_normal: bool| Episode {
            until_ms: Some(until_ms),
            reading: self.worst,
            became_normal,
            ..*episode
        };
        // A single value that is no longer unusual has had its say.
        if is_back || (!is_unusual && self.values < IN_A_ROW) {
            let back_ms = *self.back_since_ms.get_or_insert(step.time_ms);
            let needed_ms = ((back_ms - episode.since_ms) / 4)
                .min(SURELY_BACK_MS.max(i64::from(IN_A_ROW) * step_ms));
            return (step.time_ms + step_ms - back_ms >= needed_ms).then(|| ended(back_ms, false));
        }
        self.back_since_ms = None;
        let longest_ms = setting
            .new_normal_ms
            .max(if is_outage { LONGEST_OUTAGE_MS } else { 0 });
        (step.time_ms - episode.since_ms >= longest_ms.max(i64::from(IN_A_ROW) * step_ms))
            .then(|| ended(step.time_ms, true))
    }
}

impl Straying {
    /// Opens an episode if this step calls for one. `before` are the steps before it.
    pub fn watch(
        &mut self,
        step: Sample,
        before: View<'_>,
        expected: &Expected,
        setting: Setting<'_>,
    ) {
        let sign = side_of(step.value, expected.calm);
        if sign != self.streak.sign {
            self.streak = Streak {
                sign,
                since_ms: step.time_ms,
                unusual: 0,
            };
        }
        if sign == 0.0 {
            return;
        }
        let is_unusual = side_of(step.value, expected.range) == sign;
        self.streak.unusual = if is_unusual {
            self.streak.unusual + 1
        } else {
            0
        };
        let first = if self.streak.unusual >= IN_A_ROW {
            reading(step.value, expected, sign, setting)
        } else {
            let lone_range = range_of_lone_value(expected, before);
            if side_of(step.value, lone_range) != sign {
                return;
            }
            // The range that is shown must be one that the value has left.
            let range = if is_unusual {
                expected.range
            } else {
                lone_range
            };
            let lone = reading(step.value, &Expected { range, ..*expected }, sign, setting);
            Reading {
                severity: lone.severity.min(SEVERITY_OF_ONE_VALUE),
                ..lone
            }
        };
        self.open = Some(Open::new(
            self.streak.since_ms,
            first,
            expected.median,
            self.streak.unusual,
        ));
    }
}
