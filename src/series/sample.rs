//! Raw observations, and the one rule that orders them: by time, the later write winning.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::time::{DAY_MS, MINUTE_MS};

/// Squares of values, and sums of them, must stay finite.
const MAX_MAGNITUDE: f64 = 1e100;
/// Room for clocks that disagree.
const MAX_AHEAD_MS: i64 = 10 * MINUTE_MS;
/// The end of January 1970. Present-day seconds mistaken for milliseconds fall before it.
const EARLIEST_MS: i64 = 31 * DAY_MS;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub time_ms: i64,
    pub value: f64,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum SampleError {
    #[error("value {0} is not finite; leave the observation out")]
    NotFinite(f64),
    #[error("value {0:e} is beyond the limit of 1e100; use a larger unit")]
    TooLarge(f64),
    #[error(
        "time {0} is more than 10 minutes ahead of the server's clock; \
         check the clock, and send milliseconds"
    )]
    Ahead(i64),
    #[error("time {0} falls in January 1970 and looks like seconds; send milliseconds")]
    LooksLikeSeconds(i64),
    #[error("time {0} is before 1970; send Unix time in milliseconds")]
    BeforeEpoch(i64),
}

impl Sample {
    pub fn checked(time_ms: i64, value: f64, now_ms: i64) -> Result<Self, SampleError> {
        if !value.is_finite() {
            Err(SampleError::NotFinite(value))
        } else if value.abs() > MAX_MAGNITUDE {
            Err(SampleError::TooLarge(value))
        } else if time_ms < 0 {
            Err(SampleError::BeforeEpoch(time_ms))
        } else if time_ms < EARLIEST_MS {
            Err(SampleError::LooksLikeSeconds(time_ms))
        } else if time_ms > now_ms + MAX_AHEAD_MS {
            Err(SampleError::Ahead(time_ms))
        } else {
            Ok(Self { time_ms, value })
        }
    }
}

/// Sorts by time. Of samples that share a time, the one that stood last stays.
pub fn tidy(samples: &mut Vec<Sample>) {
    if samples.is_sorted_by(|a, b| a.time_ms < b.time_ms) {
        return;
    }
    samples.sort_by_key(|sample| sample.time_ms);
    samples.dedup_by(|later, kept| {
        let repeated = later.time_ms == kept.time_ms;
        if repeated {
            *kept = *later;
        }
        repeated
    });
}

/// Merges tidy `newer` into tidy `older`, touching only the part of `older` that it reaches back
/// into.
pub fn merge(older: &mut Vec<Sample>, newer: &[Sample]) {
    let Some(first) = newer.first() else { return };
    if older.last().is_none_or(|last| last.time_ms < first.time_ms) {
        return older.extend_from_slice(newer);
    }
    let mut tail = older.split_off(older.partition_point(|sample| sample.time_ms < first.time_ms));
    tail.extend_from_slice(newer);
    tidy(&mut tail);
    older.append(&mut tail);
}

/// The part of tidy `samples` that lies in a half-open range of times.
pub fn between(samples: &[Sample], range_ms: Range<i64>) -> &[Sample] {
    let rest = &samples[samples.partition_point(|sample| sample.time_ms < range_ms.start)..];
    &rest[..rest.partition_point(|sample| sample.time_ms < range_ms.end)]
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    #[test]
    fn unusable_observations_are_rejected_with_their_cause() {
        let now = 1_700_000_000_000;
        assert!(matches!(
            Sample::checked(now, f64::NAN, now),
            Err(SampleError::NotFinite(_))
        ));
        assert_eq!(
            Sample::checked(now, -1e101, now),
            Err(SampleError::TooLarge(-1e101))
        );
        assert_eq!(
            Sample::checked(now / 1000, 1.0, now),
            Err(SampleError::LooksLikeSeconds(now / 1000))
        );
        assert_eq!(
            Sample::checked(now + 600_001, 1.0, now),
            Err(SampleError::Ahead(now + 600_001))
        );
        assert!(Sample::checked(now + 600_000, 1e100, now).is_ok());
    }

    proptest! {
            #![proptest_config(crate::testing::seeded(256))]

            #[test]
            fn merging_batches_matches_a_map(batches: Vec<Vec<(u8, i32)>>) {
    let mut history = Vec::new();
    let mut map = BTreeMap::new();
                for batch in batches {
                    let mut samples: Vec<_> =
                        batch.iter().map(|&(time, value)| Sample { time_ms: time.into(), value: value.into() }).collect();
                    map.extend(samples.iter().map(|sample| (sample.time_ms, *sample)));
                    tidy(&mut samples);
                    merge(&mut history, &samples);
                }
                prop_assert_eq!(history, map.into_values().collect::<Vec<_>>());
            }
        }
}
