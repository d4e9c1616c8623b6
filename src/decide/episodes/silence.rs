//! When a series that has fallen silent counts as stopped.

use crate::{
    models::Auto,
    series::time::{DAY_MS, MINUTE_MS, Zone},
};

/// A series has stopped after so many of its usual intervals, so many times its longest recent gap,
/// and this long. Times at which it is usually silent count for none of these.
const SILENT_INTERVALS: i64 = 5;
const SILENT_GAPS: i64 = 2;
const LEAST_SILENCE_MS: i64 = 3 * MINUTE_MS;
/// One that is never due within a week has stopped then.
const LONGEST_PAUSE_MS: i64 = 7 * DAY_MS;

/// No shorter silence is a stop.
pub fn least_patience_ms(step_ms: i64) -> i64 {
    (SILENT_INTERVALS * step_ms).max(LEAST_SILENCE_MS)
}

/// The parts of `from_ms..until_ms` in which the series usually reports, each as its end and length.
fn due_parts(
    auto: &Auto,
    from_ms: i64,
    until_ms: i64,
    zone: &Zone,
) -> impl Iterator<Item = (i64, i64)> {
    let slot_ms = auto.silence_slot_ms();
    let events = auto.events.events();
    (from_ms.div_euclid(slot_ms)..=(until_ms - 1).div_euclid(slot_ms)).filter_map(move |slot| {
        // A pause may begin and end anywhere in the slots beside it.
        let is_due =
            !(slot - 1..=slot + 1).any(|near| auto.is_usually_silent(near * slot_ms, zone));
        let end_ms = until_ms.min((slot + 1) * slot_ms);
        let start_ms = from_ms.max(slot * slot_ms);
        // Silence counts anew from the end of ignored time.
        let excused = events.ignored_within(start_ms..end_ms).map(|span| span.end);
        let length_ms = end_ms - excused.fold(start_ms, i64::max);
        (is_due && length_ms > 0).then_some((end_ms, length_ms))
    })
}

/// When it counts as stopped, if nothing comes after its newest step.
pub fn stop_ms(auto: &Auto, zone: &Zone) -> i64 {
    let steps = auto.steps(zone);
    let step_ms = steps.step_ms;
    let slots: Vec<i64> = steps.observed().map(|(slot, _)| slot).collect();
    let due_ms = |pair: &[i64]| {
        due_parts(auto, (pair[0] + 1) * step_ms, pair[1] * step_ms, zone)
            .map(|part| part.1)
            .sum()
    };
    let mut gaps_ms: Vec<i64> = slots
        .windows(2)
        .filter(|pair| pair[1] > pair[0] + 1)
        .map(due_ms)
        .collect();
    // A lone long gap was a stop, and says nothing of the series' ways.
    gaps_ms.sort_unstable();
    gaps_ms.pop();
    let interval_ms = step_ms + gaps_ms.iter().sum::<i64>() / slots.len().max(1) as i64;
    let mut patience_ms =
        least_patience_ms(interval_ms).max(SILENT_GAPS * gaps_ms.last().unwrap_or(&0));
    let mut newest_ms = (steps.end - 1) * step_ms;
    // A series that stops just before its maintenance is not due until that is over.
    while let Some(span) = auto
        .events
        .events()
        .ignored_within(newest_ms..newest_ms + patience_ms)
        .next()
    {
        newest_ms = span.end;
    }
    let latest_ms = newest_ms + LONGEST_PAUSE_MS.max(patience_ms);
    for (end_ms, length_ms) in due_parts(auto, newest_ms, latest_ms, zone) {
        patience_ms -= length_ms;
        if patience_ms <= 0 {
            return end_ms + patience_ms;
        }
    }
    latest_ms
}
