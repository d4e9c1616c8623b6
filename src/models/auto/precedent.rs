//! What a series has done at the same time on earlier days, whatever its forecast now says.

use std::ops::Range;

use super::{
    Auto,
    fit::{QUARTER_MS, RECORDED_DAYS},
    path::background_of,
};
use crate::series::{
    Extent, View,
    time::{DAY_MS, HOUR_MS, Zone},
};

/// With fewer days of the same type, all days count.
const FEWEST_LIKE_DAYS: usize = 3;
/// From so many days on, the furthest is set aside, so that one old incident is no precedent.
const DAYS_TO_SPARE_ONE: usize = 7;
/// Of a usual hour's mean, its lowest steps are taken to reach at least this share.
const LOWEST_SHARE: f64 = 0.5;
/// A series that fell to zero more often than this within its newest steps is intermittent.
const INTERMITTENT_STOPS: usize = 5;
/// A time is one of silence if the series was silent then on this share of the days.
const SILENT_SHARE: f64 = 0.75;

fn slot_at(view: View<'_>, time_ms: i64) -> Option<f64> {
    let position = usize::try_from(time_ms.div_euclid(view.step_ms) - view.start()).ok()?;
    view.values.get(position).copied()
}

impl Auto {
    /// The range of the background within an hour of `time_ms` on like days, from `first_day` days
    /// before it. It is of single steps if `of_steps`, and else of hours. `ignored` times are left out.
    fn range_on_earlier_days(
        &self,
        time_ms: i64,
        first_day: i64,
        of_steps: bool,
        ignored: &[Range<i64>],
        zone: &Zone,
    ) -> Option<Extent> {
        let hours = self.hours(zone);
        let by_step = self.background.by_step.as_ref().filter(|_| of_steps);
        // Bursts that recur at any time of day are precedents for every time.
        let burst = by_step.map_or(0.0, |own| {
            own.statistics().unit * f64::from(own.statistics().recurring[1])
        });
        let local_ms = zone.local_ms(time_ms);
        let is_off = |day: i64| {
            self.background
                .by_hour
                .days_off()
                .hold(local_ms - day * DAY_MS)
        };
        let of_day = |day: i64| {
            let then_ms = zone.instant_ms(local_ms - day * DAY_MS);
            let mut range = Extent::EMPTY;
            for near_ms in (-4..=4).map(|quarters| then_ms + quarters * QUARTER_MS) {
                let is_ignored = ignored
                    .iter()
                    .any(|span| span.start < near_ms + HOUR_MS && near_ms - HOUR_MS < span.end);
                let Some(level) = slot_at(hours, near_ms).filter(|_| !is_ignored) else {
                    continue;
                };
                let excess = by_step.map_or(0.0, |own| {
                    own.highs().excess(near_ms.div_euclid(QUARTER_MS))
                });
                range = range.with(level).with(level + excess.max(burst));
            }
            (range.low <= range.high).then_some((day, range))
        };
        let mut days: Vec<(i64, Extent)> = (first_day..=RECORDED_DAYS as i64)
            .filter_map(of_day)
            .collect();
        let is_alike = |(day, _): &(i64, Extent)| is_off(*day) == is_off(0);
        if days.iter().filter(|day| is_alike(day)).count() >= FEWEST_LIKE_DAYS {
            days.retain(is_alike);
        }
        // The newest day always counts, since it shows a lasting change first.
        let (_, newest) = *days.first()?;
        let spared = usize::from(days.len() >= DAYS_TO_SPARE_ONE);
        let low = days
            .select_nth_unstable_by(spared, |a, b| a.1.low.total_cmp(&b.1.low))
            .1
            .1
            .low
            .min(newest.low);
        let high = days
            .select_nth_unstable_by(spared, |a, b| b.1.high.total_cmp(&a.1.high))
            .1
            .1
            .high
            .max(newest.high);
        // One that keeps falling to zero, and rests there in one step of ten, may do so at any time.
        let steps = self.usual_steps(zone);
        let idle_steps = steps.present().filter(|value| *value == 0.0).count();
        let starts = steps
            .values
            .windows(2)
            .filter(|pair| pair[0] > 0.0 && pair[1] == 0.0)
            .count();
        let is_intermittent = 10 * idle_steps > steps.values.len() && starts > INTERMITTENT_STOPS;
        let low = if of_steps && is_intermittent {
            low.min(0.0)
        } else {
            low
        };
        let dip = by_step.map_or(0.0, |own| own.noise().0[1].min(0.0));
        Some(Extent {
            low: if low > 0.0 {
                (low + dip).max(LOWEST_SHARE * low)
            } else {
                low + dip
            },
            high,
        })
    }

    /// The range of the background's steps around this time of day on like days, `ignored` times
    /// aside. Unset without a day of history.
    pub fn precedent(&self, time_ms: i64, ignored: &[Range<i64>], zone: &Zone) -> Option<Extent> {
        self.range_on_earlier_days(time_ms, 1, true, ignored, zone)
    }

    /// The starts of those of the hours since `since_ms` whose mean lies more than the share `margin`
    /// beyond all that the days before `since_ms` had at that time. Newest first.
    pub fn hours_without_precedent(
        &self,
        since_ms: i64,
        margin: f64,
        zone: &Zone,
    ) -> impl Iterator<Item = i64> {
        let steps = self.usual_steps(zone);
        let agenda = self.calendar.agenda(steps, steps.end * steps.step_ms);
        let background = background_of(&self.background, &agenda, zone);
        let hours = background.by_hour.view(zone);
        let hours: Vec<_> = hours.since(since_ms / hours.step_ms).samples().collect();
        hours.into_iter().rev().filter_map(move |hour| {
            let first_day = (hour.time_ms - since_ms) / DAY_MS + 1;
            // A short history has nothing before that, and its own earlier days must do.
            let range = [first_day, 1]
                .into_iter()
                .find_map(|day| self.range_on_earlier_days(hour.time_ms, day, false, &[], zone))?;
            let usual =
                range.low - margin * range.low.abs()..=range.high + margin * range.high.abs();
            (!usual.contains(&hour.value)).then_some(hour.time_ms)
        })
    }

    /// The slots in which [`Self::is_usually_silent`] tells times apart.
    pub fn silence_slot_ms(&self) -> i64 {
        if self.step_ms <= QUARTER_MS {
            QUARTER_MS
        } else {
            self.step_ms.max(HOUR_MS)
        }
    }

    /// Whether it sent nothing in the slot of `time_ms` on most days, or on each such weekday.
    pub fn is_usually_silent(&self, time_ms: i64, zone: &Zone) -> bool {
        let by_step = self
            .background
            .by_step
            .as_ref()
            .filter(|_| self.step_ms <= QUARTER_MS);
        let local_ms = zone.local_ms(time_ms);
        let was_silent = |day: i64| {
            let then_ms = zone.instant_ms(local_ms - day * DAY_MS);
            match by_step {
                // The gap that an event leaves is no silence.
                _ if self.events.touches(then_ms..then_ms + 1) => None,
                Some(by_step) => by_step.highs().was_silent(then_ms.div_euclid(QUARTER_MS)),
                None => slot_at(self.hours(zone), then_ms).map(f64::is_nan),
            }
        };
        let is_habit = |days: &mut dyn Iterator<Item = i64>, fewest: usize| {
            let known: Vec<bool> = days.filter_map(was_silent).collect();
            known.len() >= fewest
                && known.iter().filter(|own| **own).count() as f64
                    >= SILENT_SHARE * known.len() as f64
        };
        is_habit(&mut (1..=RECORDED_DAYS as i64), 2) || is_habit(&mut [7, 14].into_iter(), 1)
    }
}
