//! What the hourly gate keeps of a series: five weeks of hours, and the means of the days before.
//!
//! Where a step is longer than an hour, the slots are steps. They are on the local wall clock, so
//! that the day keeps its phase across daylight saving.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::{
    Cleaned,
    grid::{Grid, Ruler, mean_deviation},
    packed::Packed,
    roster::BY_HOUR,
    situation::Situation,
    traits::Traits,
};
use crate::series::{
    Sample, View, Window,
    time::{DAY_MS, Zone},
    with_local_view,
};

/// The weekly profile reads four weeks before each of the last seven days.
const DETAILED_SLOTS: usize = 840;
/// The longest trend reads this many days.
const SUMMARISED_DAYS: usize = 366;
/// The newest slots are not packed, since late observations may still revise them.
const UNPACKED_SLOTS: usize = 12;

#[derive(Debug, Serialize, Deserialize)]
struct Learnt {
    traits: Traits,
    days: Window,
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
fn grid(hours: View<'_>, days: &Window, usual_deviation: f64) -> Grid {
    let ruler = Ruler::for_forecast(hours, usual_deviation);
    let mut grid = with_local_view(hours, |local| Grid::new(local, ruler));
    if hours.values.len() < DETAILED_SLOTS {
        return grid;
    }
    let days = days.view(&Zone::UTC);
    let mean_of_day = |slot: i64| {
        let day = days
            .values
            .get((slot * hours.step_ms / DAY_MS - days.start()) as usize);
        ruler.measure(day.copied().unwrap_or(f64::NAN))
    };
    let first_slot = days.start() * DAY_MS / hours.step_ms + 1;
    let earlier: Vec<f64> = (first_slot..hours.start()).map(mean_of_day).collect();
    grid.detailed_from = earlier.len();
    grid.first_slot -= earlier.len() as i64;
    grid.values.splice(..0, earlier);
    grid
}

impl ByHour {
    pub fn fit(history: &Cleaned, slot_ms: i64, zone: &Zone) -> Self {
        Self::fit_after(Vec::new(), history, slot_ms, zone)
    }

    /// Fits again from the `recent` part of the history, which starts with an hour. What this one
    /// knows of the time from `keep_ms` until then stands in for the rest.
    pub fn continued(&self, recent: &Cleaned, keep_ms: i64, zone: &Zone) -> Self {
        let hours = self.view(zone);
        let slot_ms = hours.step_ms;
        let recent_ms = recent
            .samples
            .first()
            .map_or(0, |first| first.time_ms / slot_ms * slot_ms);
        let older = hours
            .samples()
            .filter(|hour| (keep_ms..recent_ms).contains(&hour.time_ms));
        let history = Cleaned {
            samples: older.chain(recent.samples.iter().copied()).collect(),
            filter: recent.filter,
        };
        let days = self.learnt.days.view(zone).samples();
        let days = days.filter(|day| (keep_ms..hours.start() * slot_ms).contains(&day.time_ms));
        Self::fit_after(days.collect(), &history, slot_ms, zone)
    }

    /// `day_means` are those of the days that start before `history` does.
    fn fit_after(mut day_means: Vec<Sample>, history: &Cleaned, slot_ms: i64, zone: &Zone) -> Self {
        let summarised_slots = SUMMARISED_DAYS * (DAY_MS / slot_ms) as usize;
        let all = Window::of(
            &history.samples,
            slot_ms,
            summarised_slots.max(DETAILED_SLOTS),
        );
        // A day's mean is that of its hours, since older hours may have been sampled more coarsely.
        let known_until_ms = day_means.last().map_or(0, |day| day.time_ms + DAY_MS);
        day_means.extend(
            all.view(zone)
                .samples()
                .filter(|hour| hour.time_ms >= known_until_ms),
        );
        let days = Window::of(&day_means, DAY_MS, SUMMARISED_DAYS).shrunk(SUMMARISED_DAYS);

        let window = all.shrunk(DETAILED_SLOTS).with_filter(history.filter);
        let hours = window.view(zone);
        let usual_deviation = mean_deviation(hours);
        let traits = Traits::learn(
            &BY_HOUR,
            &grid(hours, &days, usual_deviation),
            &|_, _| f64::NAN,
            usual_deviation,
        );
        Self {
            window,
            packed: None,
            joined: OnceLock::new(),
            learnt: Arc::new(Learnt { traits, days }),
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
        let Learnt { traits, days } = &*self.learnt;
        let local_end = hours.local_slot(hours.end - 1) + 1;
        let on_local_clock =
            |lead: &usize| (hours.local_slot(hours.end + *lead as i64) - local_end).max(0) as usize;
        let leads: Vec<usize> = leads.iter().map(on_local_clock).collect();
        Situation::new(
            &BY_HOUR,
            &grid(hours, days, traits.usual_deviation),
            &|_, _| f64::NAN,
            traits,
            &leads,
        )
    }
}
