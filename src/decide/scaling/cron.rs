//! The schedule that an operator would write for KEDA's cron trigger: a floor for each hour of working
//! days and of weekends.

use std::collections::BTreeMap;

use crate::series::{
    Sample, between,
    time::{DAY_MS, HOUR_MS, Zone, weekday},
};

/// It is written from so much of the time before it.
const READ_MS: i64 = 14 * DAY_MS;
const SATURDAY: usize = 5;

/// By whether it is a weekend and by the hour, the load of a typical day's peak in that hour.
pub struct Schedule<'a> {
    floors: BTreeMap<(bool, i64), f64>,
    zone: &'a Zone,
}

fn slot_of(local_ms: i64) -> (bool, i64) {
    (
        weekday(local_ms / DAY_MS) >= SATURDAY,
        local_ms % DAY_MS / HOUR_MS,
    )
}

impl<'a> Schedule<'a> {
    pub fn written_at(time_ms: i64, samples: &[Sample], zone: &'a Zone) -> Self {
        let hour_of = |sample: &Sample| zone.local_ms(sample.time_ms) / HOUR_MS;
        let mut peaks: BTreeMap<(bool, i64), Vec<f64>> = BTreeMap::new();
        for hour in
            between(samples, time_ms - READ_MS..time_ms).chunk_by(|a, b| hour_of(a) == hour_of(b))
        {
            let peak = hour.iter().map(|sample| sample.value).fold(0.0, f64::max);
            peaks
                .entry(slot_of(hour_of(&hour[0]) * HOUR_MS))
                .or_default()
                .push(peak);
        }
        let median = |(slot, mut peaks): (_, Vec<f64>)| {
            peaks.sort_unstable_by(f64::total_cmp);
            (slot, peaks[peaks.len() / 2])
        };
        Self {
            floors: peaks.into_iter().map(median).collect(),
            zone,
        }
    }

    /// Each hour's floor starts `lead_ms` early, so that its replicas are ready.
    pub fn floor_at(&self, time_ms: i64, lead_ms: i64) -> f64 {
        let floor = |time_ms: i64| {
            let (is_weekend, hour) = slot_of(self.zone.local_ms(time_ms));
            let floor = [is_weekend, !is_weekend]
                .into_iter()
                .find_map(|kind| self.floors.get(&(kind, hour)));
            floor.copied().unwrap_or(0.0)
        };
        floor(time_ms).max(floor(time_ms + lead_ms))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::series::time::MINUTE_MS;

    #[test]
    fn working_days_rush_is_provided_for_in_time_and_not_at_weekends() {
        const MONDAY_MS: i64 = 1_704_067_200_000;
        let sample = |hour: i64| Sample {
            time_ms: MONDAY_MS + hour * HOUR_MS,
            value: if hour % 24 == 9 && hour / 24 % 7 < 5 {
                400.0
            } else {
                100.0
            },
        };
        let samples: Vec<Sample> = (0..14 * 24).map(sample).collect();
        let (end_ms, zone) = (MONDAY_MS + 14 * DAY_MS, Zone::default());
        let schedule = Schedule::written_at(end_ms, &samples, &zone);
        let at = |day: i64, minute: i64| {
            schedule.floor_at(end_ms + day * DAY_MS + minute * MINUTE_MS, 5 * MINUTE_MS)
        };
        assert_eq!(
            [at(0, 534), at(0, 535), at(4, 599), at(4, 600), at(5, 550)],
            [100.0, 400.0, 400.0, 100.0, 100.0]
        );
    }
}
