//! What the hourly gate keeps of a series: five weeks of hours, and the means of the days before.
//!
//! Where a step is longer than an hour, the slots are steps. They are on the local wall clock, so
//! that the day keeps its phase across daylight saving.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::{Cleaned, packed::Packed};
use crate::{
    models::auto::{
        experts::{DaysOff, Grid, Ruler, Statistics, mean_deviation, roster::BY_HOUR},
        gate::Situation,
    },
    series::{
        Sample, View, Window,
        time::{DAY_MS, HOUR_MS, Zone},
        with_local_view,
    },
};

/// The weekly profile reads four weeks before each of the last seven days.
const DETAILED_SLOTS: usize = 840;
/// The longest trend reads this many days.
const SUMMARISED_DAYS: usize = 366;
/// Each day's lowest and highest step are kept for the longest horizon.
const EXTREME_DAYS: usize = 92;
/// The newest slots are not packed, since late observations may still revise them.
const UNPACKED_SLOTS: usize = 12;

#[derive(Debug, Serialize, Deserialize)]
struct Learnt {
    statistics: Statistics,
    days_off: DaysOff,
    day_means: Packed,
    day_lows: Packed,
    day_highs: Packed,
}

/// What is known of the days that a history no longer covers in full.
#[derive(Default)]
struct EarlierDays {
    means: Vec<Sample>,
    lows: Vec<Sample>,
    highs: Vec<Sample>,
}

/// The one of each day's `samples` that `pick` prefers. They are in order of their days.
fn daily_extremes(samples: &[Sample], pick: fn(f64, f64) -> f64) -> Packed {
    let extreme = |day: &[Sample]| Sample {
        time_ms: day[0].time_ms,
        value: day.iter().map(|sample| sample.value).fold(f64::NAN, pick),
    };
    let days = samples.chunk_by(|a, b| a.time_ms / DAY_MS == b.time_ms / DAY_MS);
    let days: Vec<Sample> = days.map(extreme).collect();
    Packed::of(Window::of(&days, DAY_MS, EXTREME_DAYS).view(&Zone::UTC))
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ByHour {
    /// The slots after the `packed` ones, if there are such.
    window: Window,
    packed: Option<Arc<Packed>>,
    /// Both together, from when a forecast has needed them until the next observation.
    #[serde(skip)]
    joined: OnceLock<Vec<f64>>,
    learnt: Arc<Learnt>,
}

/// The slots of `hours`, after those of the `days` before them.
fn grid(hours: View<'_>, days: &Packed, days_off: DaysOff, usual_deviation: f64) -> Grid {
    let ruler = Ruler::for_forecast(hours, usual_deviation);
    let mut grid = with_local_view(hours, |local| Grid::new(local, ruler));
    grid.days_off = days_off;
    if hours.values.len() < DETAILED_SLOTS {
        return grid;
    }
    let mean_of_day = |slot: i64| ruler.measure(days.at(slot * hours.step_ms / DAY_MS));
    let first_slot = days.slots().start * DAY_MS / hours.step_ms + 1;
    let earlier: Vec<f64> = (first_slot..hours.start()).map(mean_of_day).collect();
    grid.detailed_from = earlier.len();
    grid.first_slot -= earlier.len() as i64;
    grid.values.splice(..0, earlier);
    grid
}

impl ByHour {
    pub fn fit(history: &Cleaned, step_ms: i64, zone: &Zone) -> Self {
        Self::fit_after(EarlierDays::default(), &[], history, step_ms, zone)
    }

    /// Fits again from the `recent` part of the history, which starts with an hour. What this one
    /// knows of the time from `keep_ms` until then stands in for the rest.
    pub fn continued(&self, recent: &Cleaned, step_ms: i64, keep_ms: i64, zone: &Zone) -> Self {
        let hours = self.view(zone);
        let slot_ms = hours.step_ms;
        let recent_ms = recent
            .samples
            .first()
            .map_or(0, |first| first.time_ms / slot_ms * slot_ms);
        let older = hours
            .samples()
            .filter(|hour| (keep_ms..recent_ms).contains(&hour.time_ms));
        let before = |days: &Packed, until_ms: i64| {
            let days = days.samples(DAY_MS);
            days.filter(|day| (keep_ms..until_ms).contains(&day.time_ms))
                .collect()
        };
        let earlier = EarlierDays {
            means: before(&self.learnt.day_means, hours.start() * slot_ms),
            lows: before(&self.learnt.day_lows, recent_ms),
            highs: before(&self.learnt.day_highs, recent_ms),
        };
        Self::fit_after(earlier, &older.collect::<Vec<_>>(), recent, step_ms, zone)
    }

    /// `older_hours` lie between the `earlier` days and the `history`.
    fn fit_after(
        earlier: EarlierDays,
        older_hours: &[Sample],
        history: &Cleaned,
        step_ms: i64,
        zone: &Zone,
    ) -> Self {
        let slot_ms = step_ms.max(HOUR_MS);
        let summarised_slots = SUMMARISED_DAYS * (DAY_MS / slot_ms) as usize;
        let all = Window::of(
            &[older_hours, &history.samples].concat(),
            slot_ms,
            summarised_slots.max(DETAILED_SLOTS),
        );
        let EarlierDays {
            means: mut day_means,
            mut lows,
            mut highs,
        } = earlier;
        // A day's mean is that of its hours, since older hours may have been sampled more coarsely.
        let known_until_ms = day_means.last().map_or(0, |day| day.time_ms + DAY_MS);
        day_means.extend(
            all.view(zone)
                .samples()
                .filter(|hour| hour.time_ms >= known_until_ms),
        );
        let day_means = Packed::of(Window::of(&day_means, DAY_MS, SUMMARISED_DAYS).view(zone));
        let steps = Window::of(
            &history.samples,
            step_ms,
            (EXTREME_DAYS as i64 * DAY_MS / step_ms) as usize,
        );
        lows.extend(steps.view(zone).samples());
        highs.extend(steps.view(zone).samples());

        let window = all.shrunk(DETAILED_SLOTS).with_filter(history.filter);
        let hours = window.view(zone);
        let usual_deviation = mean_deviation(hours);
        let days_off = DaysOff::learn(hours);
        let statistics = Statistics::learn(
            &BY_HOUR,
            &grid(hours, &day_means, days_off, usual_deviation),
            &|_, _| f64::NAN,
            usual_deviation,
        );
        Self {
            window,
            packed: None,
            joined: OnceLock::new(),
            learnt: Arc::new(Learnt {
                statistics,
                days_off,
                day_means,
                day_lows: daily_extremes(&lows, f64::min),
                day_highs: daily_extremes(&highs, f64::max),
            }),
        }
    }

    /// For one that has just been fitted. Its hours are a third of what a series keeps in memory.
    pub fn packed(mut self) -> Self {
        let slots = self.window.view(&Zone::UTC);
        if let Some(count @ 1..) = slots.values.len().checked_sub(UNPACKED_SLOTS) {
            self.packed = Some(Arc::new(Packed::of(slots.head(count))));
            self.window.forget_all_but(UNPACKED_SLOTS);
        }
        self
    }

    pub fn window_mut(&mut self) -> &mut Window {
        self.joined.take();
        &mut self.window
    }

    pub fn view<'a>(&'a self, zone: &'a Zone) -> View<'a> {
        let newest = self.window.view(zone);
        let Some(packed) = &self.packed else {
            return newest;
        };
        let values = self
            .joined
            .get_or_init(|| packed.joined_with(newest, DETAILED_SLOTS));
        View { values, ..newest }
    }

    /// `hours` is the window's view, with its newest slot made whole. Each lead counts slots from
    /// its end.
    pub fn situation(&self, hours: View<'_>, leads: &[usize]) -> Situation {
        let Learnt {
            statistics,
            days_off,
            day_means,
            ..
        } = &*self.learnt;
        let local_end = hours.local_slot(hours.end - 1) + 1;
        let on_local_clock =
            |lead: &usize| (hours.local_slot(hours.end + *lead as i64) - local_end).max(0) as usize;
        let leads: Vec<usize> = leads.iter().map(on_local_clock).collect();
        let grid = grid(hours, day_means, *days_off, statistics.usual_deviation);
        let calendar = |lead: usize| {
            let days_ahead = (lead + 1) as f64 * hours.step_ms as f64 / DAY_MS as f64;
            let (sine, cosine) = ((days_ahead.fract() * std::f64::consts::TAU) as f32).sin_cos();
            let is_off = [grid.now() + lead, grid.now() - 1].map(|time| grid.is_day_off(time));
            [is_off[0].into(), is_off[1].into(), sine, cosine]
        };
        Situation::new(
            &BY_HOUR,
            &grid,
            &|_, _| f64::NAN,
            statistics,
            &leads,
            calendar,
        )
    }

    /// The start of the oldest hour or day that it knows.
    pub fn known_from_ms(&self, zone: &Zone) -> i64 {
        let hours = self.view(zone);
        let first_whole_day = self.learnt.day_highs.slots().start + 1;
        (hours.start() * hours.step_ms).min(first_whole_day * DAY_MS)
    }

    pub fn days_off(&self) -> DaysOff {
        self.learnt.days_off
    }

    pub fn statistics(&self) -> &Statistics {
        &self.learnt.statistics
    }

    /// The lowest and the highest step of each day of UTC.
    pub fn daily_extremes(&self) -> [&Packed; 2] {
        [&self.learnt.day_lows, &self.learnt.day_highs]
    }
}
