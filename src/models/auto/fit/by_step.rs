//! What the step gate keeps of a series: its newest steps, and tables of the hour and the day.

use std::{ops::Range, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{
    Cleaned,
    detail::{Detail, Reliability},
    highs::{Highs, QUARTER_MS, RECORDED_DAYS},
    jumps::Jumps,
};
use crate::{
    models::{
        auto::{
            experts::{
                Cycle, DaysOff, Grid, Ruler, Seasonal, Statistics, Summary, Table, mean_deviation,
                roster::{BY_STEP, Tabled},
            },
            gate::{CalendarFeatures, Situation, SlotForecast},
            layers::{signed, sized},
        },
        distribution::{Distribution, KNOTS, MEDIAN_KNOT},
    },
    series::{
        Bounds, Extent, Sample, View, Window,
        time::{DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS, Zone, natural_step_from},
        with_local_view,
    },
    stats::{mean, median},
};

const KEPT_STEPS: usize = 300;
/// The tables reach back far enough for a forecast from so many steps ago.
pub const MOST_REWOUND_STEPS: usize = 120;
/// The finest entries of the tables, which bound their size.
const HOUR_ENTRY_MS: i64 = 10 * SECOND_MS;
const DAY_ENTRY_MS: i64 = MINUTE_MS;
const SMOOTH_ENTRY_MS: i64 = 15 * MINUTE_MS;
/// The cycles that a table's reliability is measured on.
const JUDGED_HOURS: i64 = 12;
const JUDGED_DAYS: i64 = 3;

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
    fn reader<'a>(&'a self, steps: View<'a>, zone: &'a Zone) -> impl Fn(Tabled, i64) -> f64 + 'a {
        let step_ms = steps.step_ms;
        // Looking the zone up is slow, and its clock hardly ever changes among the steps that are read.
        let offset_at = |slot: i64| zone.local_ms(slot * step_ms) - slot * step_ms;
        let furthest = steps.end + 2 * steps_before_handover(step_ms) as i64;
        let offset_ms = Some(offset_at(steps.start())).filter(|own| *own == offset_at(furthest));
        move |tabled, slot| {
            let middle_ms = slot * step_ms + step_ms / 2;
            self.read(
                tabled,
                offset_ms.map_or_else(|| zone.local_ms(middle_ms), |own| middle_ms + own),
            )
        }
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
    statistics: Statistics,
    tables: Tables,
    /// Of the hour's table and of the day's.
    jumps: [Jumps; 2],
    /// Whether the day's table says more about what happens within an hour than the hour's.
    detail_is_daily: bool,
    detail_gain: f64,
    /// How far steps lie from their hour's mean, beyond that detail.
    noise: Distribution,
    /// How far one step in a hundred bursts above its neighbours.
    burst: f64,
    highs: Highs,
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

/// How much higher than usual the series has burst at this `quarter` of earlier days: on average, at
/// the median, yesterday and a week ago.
fn burst_features(highs: &Highs, quarter: i64, unit: f64, zone: &Zone) -> CalendarFeatures {
    let days = highs.on_earlier_days(quarter * QUARTER_MS, zone);
    let mut known: Vec<f64> = days.into_iter().filter(|own| !own.is_nan()).collect();
    [
        mean(known.iter().copied()),
        median(&mut known),
        days[0],
        days[6],
    ]
    .map(|excess| signed((excess - highs.usual) / unit))
}

impl ByStep {
    pub fn fit(history: &Cleaned, step_ms: i64, days_off: DaysOff, zone: &Zone) -> Self {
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
        let smooth = Grid {
            days_off,
            ..local_grid(
                samples,
                (3 * step_ms).max(SMOOTH_ENTRY_MS),
                trials_ms + 14 * DAY_MS,
                zone,
            )
        };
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

        // The day's table would show an hourly job for days after it has stopped.
        let of_day = |back_ms: Range<i64>| Jumps::of(&tables.day_median, &by_day, back_ms, step_ms);
        let newest_hours = [0, 1, 2].map(|hour| of_day(hour * HOUR_MS..(hour + 1) * HOUR_MS));
        if of_day(0..JUDGED_DAYS * DAY_MS).have_stopped(&newest_hours) {
            tables.day_median.clear();
        }

        let window = Window::of(samples, step_ms, BY_STEP.regressed);
        let steps = window.view(zone);
        let usual_deviation = by_day
            .mean_deviation()
            .max(mean_deviation(steps.tail(trial_steps + KEPT_STEPS)));
        let grid = Grid::new(steps, Ruler::for_forecast(steps, usual_deviation));
        let statistics = Statistics::learn(
            &BY_STEP,
            &grid,
            &tables.reader(steps, zone),
            usual_deviation,
        );

        let jumps = [
            Jumps::of(
                &tables.hour_median,
                &by_hour,
                0..JUDGED_HOURS * HOUR_MS,
                step_ms,
            ),
            Jumps::of(
                &tables.day_median,
                &by_day,
                0..JUDGED_DAYS * DAY_MS,
                step_ms,
            ),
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
        // An hour more, so that the oldest day's record is still there at the next training.
        let recorded_ms = RECORDED_DAYS as i64 * DAY_MS + HOUR_MS;
        let highs =
            Highs::of(Window::of(samples, step_ms, (recorded_ms / step_ms) as usize).view(zone));

        tables
            .keep_from(steps.local_ms(steps.end - (BY_STEP.lookback + MOST_REWOUND_STEPS) as i64));
        Self {
            window: window.shrunk(KEPT_STEPS).with_filter(history.filter),
            learnt: Arc::new(Learnt {
                statistics,
                tables,
                jumps,
                detail_is_daily,
                detail_gain: reliability.gain,
                noise,
                burst,
                highs,
            }),
        }
    }

    /// Each lead counts steps from the end of the window.
    pub fn situation(&self, zone: &Zone, leads: &[usize]) -> Situation {
        let Learnt {
            statistics,
            tables,
            jumps,
            highs,
            ..
        } = &*self.learnt;
        let steps = self.window.view(zone);
        let grid = Grid::new(
            steps,
            Ruler::for_forecast(steps, statistics.usual_deviation),
        );
        let read = tables.reader(steps, zone);
        let mut newest: Option<(i64, CalendarFeatures)> = None;
        let calendar = |lead: usize| {
            let quarter = (steps.end + lead as i64) * steps.step_ms / QUARTER_MS;
            let known = newest.filter(|(own, _)| *own == quarter);
            let work_out = || {
                (
                    quarter,
                    burst_features(highs, quarter, grid.ruler.unit, zone),
                )
            };
            newest.insert(known.unwrap_or_else(work_out)).1
        };
        let mut situation = Situation::new(&BY_STEP, &grid, &read, statistics, leads, calendar);
        for jumps in jumps {
            situation
                .context
                .add("jumps of a table", jumps.features(grid.ruler));
        }
        situation
            .context
            .add("usual high", [sized(highs.usual / grid.ruler.unit)]);
        situation
    }

    pub fn detail<'a>(&'a self, zone: &'a Zone) -> Detail<'a> {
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

    /// Stretches the upper tail to the series' own bursts, while its newest steps still show some.
    /// They are too rare among the gate's examples for it to learn them well.
    pub fn allow_for_bursts(&self, slots: &mut [SlotForecast], bounds: Bounds) {
        let highest = Extent::over(self.window.view(&Zone::UTC).present()).high;
        for slot in slots {
            let knots = &mut slot.distribution.0;
            let reached = bounds.clamp(highest.min(knots[MEDIAN_KNOT] + self.learnt.burst));
            knots[KNOTS - 1] = knots[KNOTS - 1].max(reached);
        }
    }

    pub fn highs(&self) -> &Highs {
        &self.learnt.highs
    }

    pub fn statistics(&self) -> &Statistics {
        &self.learnt.statistics
    }

    pub fn noise(&self) -> &Distribution {
        &self.learnt.noise
    }
}
