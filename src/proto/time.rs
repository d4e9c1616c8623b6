//! Protobuf times and durations to and from milliseconds. Fractions of a millisecond round up.

use prost_types::{Duration, Timestamp};

pub fn timestamp(time_ms: i64) -> Timestamp {
    Timestamp {
        seconds: time_ms.div_euclid(1000),
        nanos: time_ms.rem_euclid(1000) as i32 * 1_000_000,
    }
}

pub fn duration(span_ms: i64) -> Duration {
    Duration {
        seconds: span_ms / 1000,
        nanos: (span_ms % 1000) as i32 * 1_000_000,
    }
}

fn to_ms(seconds: i64, nanos: i32) -> i64 {
    seconds
        .saturating_mul(1000)
        .saturating_add((i64::from(nanos) + 999_999).div_euclid(1_000_000))
}

pub fn timestamp_ms(time: Timestamp) -> i64 {
    to_ms(time.seconds, time.nanos)
}

pub fn duration_ms(span: Duration) -> i64 {
    to_ms(span.seconds, span.nanos)
}
