//! A series that sources feed, and which of them may do so.

use parking_lot::Mutex;

use crate::series::{
    SeriesKey,
    combine::{Reading, Value, hands_over},
};

/// The source that a series without `combine` listens to.
#[derive(Clone, Copy)]
struct Holder {
    source: u64,
    replica: u32,
    newest_ms: i64,
    interval_ms: i64,
    has_ended: bool,
}

#[derive(Debug, PartialEq)]
pub enum Claim {
    Held,
    /// Another replica sends the same source.
    Standby,
    /// Another source feeds the series.
    Contested,
}

pub struct Target {
    pub key: SeriesKey,
    /// The index of the rule that feeds it.
    pub rule: usize,
    /// Of the series itself, and of its divisor.
    holders: Mutex<[Option<Holder>; 2]>,
}

impl Target {
    pub fn new(key: SeriesKey, rule: usize) -> Self {
        Self {
            key,
            rule,
            holders: Mutex::default(),
        }
    }

    #[inline]
    pub fn claim(&self, reading: &Reading) -> Claim {
        let mut holders = self.holders.lock();
        let place = &mut holders[usize::from(reading.is_divisor)];
        let mut next = Holder {
            source: reading.source,
            replica: reading.replica,
            newest_ms: reading.time_ms,
            interval_ms: 0,
            has_ended: reading.value == Value::End,
        };
        if let Some(holder) = place {
            let silence_ms = reading.time_ms - holder.newest_ms;
            if (holder.source, holder.replica) == (reading.source, reading.replica) {
                if silence_ms <= 0 {
                    return Claim::Held;
                }
                next.interval_ms = silence_ms;
            } else if silence_ms < 0
                || !(holder.has_ended || hands_over(silence_ms, holder.interval_ms))
            {
                return if holder.source == reading.source {
                    Claim::Standby
                } else {
                    Claim::Contested
                };
            }
        }
        *place = Some(next);
        Claim::Held
    }
}
