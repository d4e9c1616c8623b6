//! What the step gate keeps of a series: its newest steps, and tables of the hour and the day.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Cleaned,
    detail::{Detail, Reliability},
    excursions::Excursions,
    foresight::Foresight,
    gate::{self, SlotForecast},
    grid::{Grid, Ruler, mean_deviation},
    profile::{Cycle, Seasonal, Summary},
    proven_rise::{Rise, Start},
    roster::{BY_STEP, Tabled},
    situation::Situation,
    table::Table,
    traits::Traits,
};
use crate::{
    models::distribution::{Distribution, KNOTS, MEDIAN_KNOT},
    series::{
        Bounds, Extent, Sample, Window,
        time::{DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS, WEEK_MS, Zone, natural_step_from},
        with_local_view,
    },
};

const KEPT_STEPS: usize = 300;
/// The finest entries of the tables, which bound their size.
const HOUR_ENTRY_MS: i64 = 10 * SECOND_MS;
const DAY_ENTRY_MS: i64 = MINUTE_MS;
const SMOOTH_ENTRY_MS: i64 = 15 * MINUTE_MS;
/// The cycles that a table's reliability is measured on.
const JUDGED_HOURS: i64 = 12;
const JUDGED_DAYS: i64 = 3;
/// Excursions are learnt from the last week, or from so many steps if that is less.
const EXCURSION_STEPS: i64 = 1 << 14;

/// All on the local wall clock.
#[derive(Debug, Serialize, Deserialize)]
struct Tables {
    hour_median: Table,
    hour_mean: Table,
    hour_upper: Table,
    day_median: Table,
    smooth_day: Table,
}

impl Tables {
    fn read(&self, tabled: Tabled, local_ms: i64) -> f64 {
        match tabled {
            Tabled::HourMedian => self.hour_median.at(local_ms),
            Tabled::HourMean => self.hour_mean.at(local_ms),
            Tabled::HourUpper => self.hour_upper.at(local_ms),
            Tabled::DayMedian => self.day_median.at(local_ms),
            Tabled::SmoothDay => self.smooth_day.interpolated(local_ms),
            // This counts the level twice, which the rules on it take out again.
            Tabled::SmoothDayAndHour => {
                self.smooth_day.interpolated(local_ms) + self.hour_mean.at(local_ms)
            }
        }
    }

    /// Reads them at the middle of a step.
    fn reader<'a>(&'a self, step_ms: i64, zone: &'a Zone) -> impl Fn(Tabled, i64) -> f64 + 'a {
        move |tabled, slot| self.read(tabled, zone.local_ms(slot * step_ms + step_ms / 2))
    }

    fn keep_from(&mut self, local_ms: i64) {
        let Self {
            hour_median,
            hour_mean,
            hour_upper,
            day_median,
            smooth_day,
        } = self;
        for table in [hour_median, hour_mean, hour_upper, day_median, smooth_day] {
            table.keep_from(local_ms);
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
struct Learnt {
    traits: Traits,
    tables: Tables,
    /// Of the hour's table and of the day's.
    foresights: [Foresight; 2],
    /// Whether the day's table says more about what happens within an hour than the hour's.
    detail_is_daily: bool,
    detail_gain: f64,
    /// How far steps lie from their hour's mean, beyond that detail.
    noise: Distribution,
    /// How far one step in a hundred bursts above its neighbours.
    burst: f64,
    excursions: Excursions,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ByStep {
    pub window: Window,
    learnt: Arc<Learnt>,
}

/// The last `span_ms` on the local clock, in slots of at least `least_ms` that divide the hour.
fn local_grid(samples: &[Sample], least_ms: i64, span_ms: i64, zone: &Zone) -> Grid {
    let slot_ms = natural_step_from(least_ms).min(HOUR_MS);
    let window = Window::of(samples, slot_ms, (span_ms / slot_ms) as usize);
    with_local_view(window.view(zone), |local| {
        Grid::new(local, Ruler::spanning(local.present()))
    })
}

/// For how many steps the step gate's forecast stands alone. The hourly one takes over within
/// half as many more.
pub fn steps_before_handover(step_ms: i64) -> usize {
    (HOUR_MS / step_ms).clamp(12, 180) as usize
}

/// How far back a fit reads.
pub fn reach_ms(step_ms: i64) -> i64 {
    let tried_ms = (BY_STEP.long_run + BY_STEP.lookback + KEPT_STEPS) as i64 * step_ms;
    (tried_ms + 14 * DAY_MS).max(BY_STEP.regressed as i64 * step_ms)
}

impl ByStep {
    pub fn fit(history: &Cleaned, step_ms: i64, zone: &Zone) -> Self {
        let samples = &history.samples;
        let trial_steps = BY_STEP.long_run + BY_STEP.lookback;
        let trials_ms = trial_steps as i64 * step_ms;
        let hour_back_ms = trials_ms.max(JUDGED_HOURS * HOUR_MS);
        let day_back_ms = trials_ms.max(JUDGED_DAYS * DAY_MS);
        let by_hour = local_grid(
            samples,
            step_ms.max(HOUR_ENTRY_MS),
            hour_back_ms + DAY_MS,
            zone,
        );
        let by_day = local_grid(
            samples,
            step_ms.max(DAY_ENTRY_MS),
            day_back_ms + 7 * DAY_MS,
            zone,
        );
        let smooth = local_grid(
            samples,
            (3 * step_ms).max(SMOOTH_ENTRY_MS),
            trials_ms + 14 * DAY_MS,
            zone,
        );
        let table = |grid: &Grid, cycle: Cycle, summary: Summary, cycles: usize, back_ms: i64| {
            Table::new(grid, Seasonal::new(cycle, summary, cycles), back_ms)
        };
        let mut tables = Tables {
            hour_median: table(&by_hour, Cycle::Hour, Summary::Median, 5, hour_back_ms),
            hour_mean: table(&by_hour, Cycle::Hour, Summary::Mean, 24, trials_ms),
            hour_upper: table(&by_hour, Cycle::Hour, Summary::Upper, 24, 0),
            day_median: table(&by_day, Cycle::Day, Summary::Median, 7, day_back_ms),
            smooth_day: table(&smooth, Cycle::DayOfItsType, Summary::Mean, 14, trials_ms),
        };

        let window = Window::of(samples, step_ms, BY_STEP.regressed);
        let steps = window.view(zone);
        let usual_deviation = by_day
            .mean_deviation()
            .max(mean_deviation(steps.tail(trial_steps + KEPT_STEPS)));
        let grid = Grid::new(steps, Ruler::for_forecast(steps, usual_deviation));
        let traits = Traits::learn(
            &BY_STEP,
            &grid,
            &tables.reader(step_ms, zone),
            usual_deviation,
        );

        let foresights = [
            Foresight::of(
                &tables.hour_median,
                &by_hour,
                JUDGED_HOURS * HOUR_MS,
                step_ms,
            ),
            Foresight::of(&tables.day_median, &by_day, JUDGED_DAYS * DAY_MS, step_ms),
        ];
        let hourly = Reliability::of(&tables.hour_median, &by_hour, JUDGED_HOURS * HOUR_MS);
        let daily = Reliability::of(&tables.day_median, &by_day, JUDGED_DAYS * DAY_MS);
        let detail_is_daily = daily.is_as_good_as(hourly);
        let (table, reliability) = if detail_is_daily {
            (&tables.day_median, daily)
        } else {
            (&tables.hour_median, hourly)
        };
        let detail = Detail {
            table,
            gain: reliability.gain,
            zone,
        };
        let noise = detail.noise_in(steps.tail(trial_steps));
        let burst = detail.burst_in(steps.tail(trial_steps));
        let week = Window::of(
            samples,
            step_ms,
            EXCURSION_STEPS.min(WEEK_MS / step_ms) as usize,
        );
        let repeating =
            table.repeated_back_to(week.view(zone).local_ms(week.view(zone).start()) - HOUR_MS);
        let excursions = Excursions::learn(
            week.view(zone),
            Detail {
                table: &repeating,
                ..detail
            },
        );

        tables.keep_from(steps.local_ms(steps.end - BY_STEP.lookback as i64));
        Self {
            window: window.shrunk(KEPT_STEPS).with_filter(history.filter),
            learnt: Arc::new(Learnt {
                traits,
                tables,
                foresights,
                detail_is_daily,
                detail_gain: reliability.gain,
                noise,
                burst,
                excursions,
            }),
        }
    }

    /// Each lead counts steps from the end of the window.
    pub fn situation(&self, zone: &Zone, leads: &[usize]) -> Situation {
        let step_ms = self.window.view(zone).step_ms;
        self.situation_by(&self.learnt.tables.reader(step_ms, zone), zone, leads)
    }

    /// What it would have forecast for `leads` before its newest `count` steps.
    pub(super) fn hindcast(
        &self,
        count: usize,
        leads: &[usize],
        bounds: Bounds,
        zone: &Zone,
    ) -> Vec<SlotForecast> {
        let earlier = Self {
            window: self.window.rewound(count),
            learnt: Arc::clone(&self.learnt),
        };
        let steps = earlier.window.view(zone);
        let read = self.learnt.tables.reader(steps.step_ms, zone);
        // The tables' older entries are gone, but they repeat with the day.
        let read_further_back = |tabled: Tabled, slot: i64| match read(tabled, slot) {
            value if value.is_nan() => read(tabled, slot + DAY_MS / steps.step_ms),
            value => value,
        };
        let mut forecast = gate::BY_STEP.forecast(
            steps,
            leads.len(),
            || mean_deviation(steps),
            bounds,
            || earlier.situation_by(&read_further_back, zone, leads),
        );
        earlier.allow_for_bursts(&mut forecast.slots, bounds);
        forecast.slots
    }

    fn situation_by(
        &self,
        read: &impl Fn(Tabled, i64) -> f64,
        zone: &Zone,
        leads: &[usize],
    ) -> Situation {
        let Learnt {
            traits, foresights, ..
        } = &*self.learnt;
        let steps = self.window.view(zone);
        let grid = Grid::new(steps, Ruler::for_forecast(steps, traits.usual_deviation));
        let mut situation = Situation::new(&BY_STEP, &grid, read, traits, leads);
        for foresight in foresights {
            situation.context.extend(foresight.features(grid.ruler));
        }
        situation
    }

    pub(super) fn detail<'a>(&'a self, zone: &'a Zone) -> Detail<'a> {
        let Learnt {
            tables,
            detail_is_daily,
            detail_gain,
            ..
        } = &*self.learnt;
        let table = if *detail_is_daily {
            &tables.day_median
        } else {
            &tables.hour_median
        };
        Detail {
            table,
            gain: *detail_gain,
            zone,
        }
    }

    /// The gate hedges a jump far beyond its top and far below it. This holds the steps to a rise
    /// that the series has kept to.
    pub(super) fn hold_to_proven_rises(&self, slots: &mut [SlotForecast], zone: &Zone) {
        let steps = self.window.view(zone);
        let read = self.learnt.tables.reader(steps.step_ms, zone);
        let tables = [Tabled::HourMedian, Tabled::DayMedian];
        let Some(start) = slots.first().map(|first| Start::of(steps.last(), first)) else {
            return;
        };
        for (slot, forecast) in (steps.end..).zip(slots) {
            let rise_by = |(table, foresight): (&Tabled, &Foresight)| Rise {
                from: read(*table, steps.end - 1),
                to: Extent::over((slot - 1..=slot + 1).map(|near| read(*table, near))),
                foresight: *foresight,
            };
            let rises = tables.iter().zip(&self.learnt.foresights).map(rise_by);
            start.hold(&mut forecast.distribution, rises);
        }
    }

    /// Stretches the upper tail to the series' own bursts, while its newest steps still show some.
    /// They are too rare among the gate's examples for it to learn them well.
    pub(super) fn allow_for_bursts(&self, slots: &mut [SlotForecast], bounds: Bounds) {
        let highest = Extent::over(self.window.view(&Zone::UTC).present()).high;
        for slot in slots {
            let knots = &mut slot.distribution.0;
            let reached = bounds.clamp(highest.min(knots[MEDIAN_KNOT] + self.learnt.burst));
            knots[KNOTS - 1] = knots[KNOTS - 1].max(reached);
        }
    }

    pub(super) fn excursions(&self) -> &Excursions {
        &self.learnt.excursions
    }

    pub(super) fn noise(&self) -> &Distribution {
        &self.learnt.noise
    }
}
