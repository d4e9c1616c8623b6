//! One source of a series: which of its readings count, and what it says of the time between two.

use serde::{Deserialize, Serialize};

use super::{LOOKBACK_MS, REVISABLE_MS, Reading, Value};
use crate::series::time::SECOND_MS;

/// A replica, or another source, takes over after at least this much silence.
const LEAST_HANDOVER_MS: i64 = 30 * SECOND_MS;
/// A counter that keeps more than this share of its value was not reset. Two senders that write one
/// counter make such dips.
const RESET_BELOW: f64 = 0.9;
/// One that keeps less than this share was, whatever rate that implies.
const SURE_RESET_BELOW: f64 = 0.1;
/// In between, a reset must not imply more than this many times the last rate.
const PLAUSIBLE_SURGE: f64 = 10.0;
/// The interval goes this share of the way to each new spacing, which counts as at most
/// [`LONGEST_SPACING`] intervals.
const INTERVAL_PACE: i64 = 4;
const LONGEST_SPACING: i64 = 2;

/// Whether a sender that reports every `interval_ms`, or at an unknown pace if that is zero, has
/// been silent for long enough to be replaced.
pub fn hands_over(silence_ms: i64, interval_ms: i64) -> bool {
    match interval_ms {
        0 => silence_ms > LOOKBACK_MS / 2,
        _ => silence_ms > LEAST_HANDOVER_MS.max(interval_ms * 3 / 2),
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Mark {
    pub time_ms: i64,
    pub value: Value,
}

impl Mark {
    pub fn of(reading: &Reading) -> Self {
        Self {
            time_ms: reading.time_ms,
            value: reading.value,
        }
    }
}

/// The time between two readings of a source.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Span {
    pub from: Mark,
    pub to: Mark,
    /// The source's value during it.
    pub value: Option<f64>,
}

/// A counter fell, and was not reset.
pub struct Dip;

impl Span {
    /// `usual` is the source's last value.
    pub fn between(from: Mark, to: Mark, usual: Option<f64>) -> Result<Self, Dip> {
        let seconds = (to.time_ms - from.time_ms) as f64 / 1000.0;
        let value = match (from.value, to.value) {
            (_, to) if to.by_itself().is_some() => to.by_itself(),
            (
                Value::Counter {
                    start: earlier_start,
                    sum: earlier_sum,
                    count: earlier_count,
                },
                Value::Counter { start, sum, count },
            ) => {
                let was_reset = start != earlier_start
                    || match count {
                        Some(_) => count < earlier_count,
                        None => is_reset(earlier_sum, sum, seconds, usual)?,
                    };
                let kept = if was_reset { 0.0 } else { 1.0 };
                let over =
                    count.map_or(seconds, |count| count - kept * earlier_count.unwrap_or(0.0));
                (over > 0.0).then(|| (sum - kept * earlier_sum) / over)
            }
            _ => None,
        };
        Ok(Self { from, to, value })
    }

    /// Where the silence of a delta's source ends, if there was one. Nothing was counted in it.
    pub fn silent_until_ms(&self) -> Option<i64> {
        let covered_ms = self.to.value.covered_ms()?;
        let start_ms = self.to.time_ms - covered_ms;
        (start_ms - self.from.time_ms > covered_ms / 2).then_some(start_ms)
    }

    /// The value holds for the times after this. A counter knows its mean rate across a gap, while a
    /// gauge knows nothing of one.
    pub fn known_after_ms(&self, interval_ms: i64) -> i64 {
        if let Some(until_ms) = self.silent_until_ms() {
            return until_ms;
        }
        let longest_ms = match (self.from.value, self.to.value) {
            (Value::End, _) => 0,
            (_, Value::Gauge(_)) => LOOKBACK_MS,
            _ => REVISABLE_MS,
        };
        if self.to.time_ms - self.from.time_ms <= longest_ms.max(2 * interval_ms) {
            self.from.time_ms
        } else {
            self.to.time_ms
        }
    }
}

fn is_reset(earlier: f64, sum: f64, seconds: f64, usual: Option<f64>) -> Result<bool, Dip> {
    if sum >= earlier {
        return Ok(false);
    }
    let is_plausible = usual.is_none_or(|rate| sum / seconds <= PLAUSIBLE_SURGE * rate);
    if sum < SURE_RESET_BELOW * earlier || (sum < RESET_BELOW * earlier && is_plausible) {
        Ok(true)
    } else {
        Err(Dip)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Source {
    /// The replica that is listened to.
    replica: u32,
    pub last: Mark,
    pub value: Option<f64>,
    /// Zero until it has two readings.
    pub interval_ms: i64,
    /// The time of a reading that was passed over as a dip, until the next one counts.
    dipped_at_ms: Option<i64>,
    /// The time of the newest reading, whether it counted or not.
    pub seen_ms: i64,
}

impl Source {
    pub fn new(first: &Reading) -> Self {
        Self {
            replica: first.replica,
            last: Mark::of(first),
            value: first.value.by_itself(),
            interval_ms: 0,
            dipped_at_ms: None,
            seen_ms: first.time_ms,
        }
    }

    pub fn has_ended(&self) -> bool {
        self.last.value == Value::End
    }

    /// Whether it sends deltas, and has let one pass by `time_ms`.
    pub fn is_idle_at(&self, time_ms: i64) -> bool {
        let covered_ms = self.last.value.covered_ms();
        covered_ms
            .is_some_and(|own_ms| time_ms - self.seen_ms > own_ms.max(self.interval_ms) * 3 / 2)
    }

    pub fn can_be_replaced_at(&self, time_ms: i64) -> bool {
        self.has_ended() || hands_over(time_ms - self.seen_ms, self.interval_ms)
    }

    /// Whether the reading is new, and from the replica that is listened to or that now takes over.
    pub fn hear(&mut self, reading: &Reading) -> bool {
        let spacing_ms = reading.time_ms - self.seen_ms;
        let is_listened_to = reading.replica == self.replica;
        if spacing_ms <= 0 || !(is_listened_to || self.can_be_replaced_at(reading.time_ms)) {
            return false;
        }
        if is_listened_to && !self.has_ended() && reading.value != Value::End {
            let spacing_ms = spacing_ms.min(reading.value.covered_ms().unwrap_or(spacing_ms));
            self.interval_ms = match self.interval_ms {
                0 => spacing_ms,
                usual => usual + (spacing_ms.min(LONGEST_SPACING * usual) - usual) / INTERVAL_PACE,
            };
        }
        self.replica = reading.replica;
        self.seen_ms = reading.time_ms;
        true
    }

    /// Moves on to a reading that was heard. One dip is passed over. After a second the counter is
    /// taken to have moved down for good, and its last rate stands in.
    pub fn advance(&mut self, to: Mark) -> Option<Span> {
        let from = self.last;
        let span = match Span::between(from, to, self.value) {
            Ok(span) => span,
            Err(Dip) => {
                self.dipped_at_ms.replace(to.time_ms)?;
                let value = self.value;
                Span { from, to, value }
            }
        };
        self.dipped_at_ms = None;
        self.last = to;
        self.value = span.value;
        Some(span)
    }
}
