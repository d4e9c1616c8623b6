//! Runs the scaler over a series' past, beside reactive scaling.
//!
//! The first half of the replayed time chooses the horizon and the quantile, and the second half
//! judges them. The reactive rules are tuned on the judged half itself, which favours them.

use std::ops::Range;

use super::{
    Cleansed, DEFAULT_HORIZON_MS, DEFAULT_QUANTILE, Demand,
    cron::Schedule,
    judging::{self, Course},
    kubernetes::Cluster,
    reactive::{self, Rivals},
};
pub use super::{kubernetes::Outcome, reactive::Rule};
use crate::{
    models::{Auto, Habits},
    series::{
        Extent, MetricRule, Sample, Window, between,
        event::Events,
        time::{DAY_MS, HOUR_MS, MINUTE_MS, format_duration, step_end},
    },
    stats::mean,
};

const LEVELS: [f64; 5] = [0.5, DEFAULT_QUANTILE, 0.9, 0.95, 0.99];
/// The horizons that are tried, as multiples of the start-up time plus a tick.
const HORIZON_MULTIPLES: [i64; 3] = [1, 3, 5];
/// About as often as a server trains a series again.
const TRAIN_EVERY_MS: i64 = 4 * HOUR_MS;
/// A fit reads no further back, which bounds its cost.
const FITTED_MS: i64 = 35 * DAY_MS;
const MIN_TICKS: i64 = 48;
/// Unless the caller says otherwise, the mean load fills this many replicas, and the target is this
/// share of what one can take.
const USUAL_REPLICAS: f64 = 20.0;
const TARGET_SHARE: f64 = 0.8;

pub struct Setup {
    pub events: Events,
    pub capacity: Option<f64>,
    pub target: Option<f64>,
    pub start_up_ms: i64,
    pub min_replicas: u32,
    pub max_replicas: Option<u32>,
    /// The most that is replayed. At least a third of the series is left as history.
    pub span_ms: i64,
    /// Each is chosen if it is unset.
    pub horizon_ms: Option<i64>,
    pub quantile: Option<f64>,
}

/// The judged ticks, for a chart.
pub struct Timeline {
    pub tick_ms: i64,
    pub loads: Vec<f64>,
    /// What the ready replicas could take, with forecasts and with the rule of equal cost.
    pub predictive: Vec<f64>,
    pub reactive: Vec<f64>,
}

pub struct Report {
    pub capacity: f64,
    pub target: f64,
    pub horizon_ms: i64,
    pub quantile: f64,
    pub chosen_on_ms: Range<i64>,
    pub judged_on_ms: Range<i64>,
    pub predictive: Outcome,
    pub same_target: Rule,
    pub equal_cost: Rule,
    pub equal_risk: Option<Rule>,
    /// A schedule beside a reactive rule, at equal cost.
    pub cron: Rule,
    pub helps: bool,
    /// How many values the scaler refused as absurd. They are no load in the replay either.
    pub absurd_values: usize,
    /// The names of those within the replayed time.
    pub events: Vec<String>,
    pub timeline: Timeline,
}

impl Report {
    pub fn beats_cron(&self) -> bool {
        judging::is_safer(self.predictive, self.cron.outcome)
    }
}

/// A series on its way through the scaler.
struct Replay<'a> {
    samples: &'a [Sample],
    rule: &'a MetricRule,
    events: &'a Events,
    step_ms: i64,
    tick_ms: i64,
    target: f64,
    horizons_ms: Vec<i64>,
    levels: Vec<f64>,
}

/// What the scaler said at each tick, for each horizon and then each level.
struct Said {
    by_setting: Vec<Vec<f64>>,
    /// Each tick's plausible limit.
    limits: Vec<f64>,
}

impl Replay<'_> {
    fn loads(&self, demand: &Demand<'_>, known: &[Sample], limit: f64) -> Option<Vec<f64>> {
        if !demand.is_tainted(limit) {
            return Some(demand.loads(&self.horizons_ms, &self.levels, limit));
        }
        let cleansed = Cleansed::fit(known, limit, self.step_ms, self.rule, self.events)?;
        Some(cleansed.demand(self.target, demand.zone).loads(
            &self.horizons_ms,
            &self.levels,
            limit,
        ))
    }

    /// `advance` is told the share of the work that is done.
    fn ask_scaler(&self, span_ms: &Range<i64>, mut advance: impl FnMut(f64)) -> Said {
        let mut said = Said {
            by_setting: vec![Vec::new(); self.horizons_ms.len() * self.levels.len()],
            limits: Vec::new(),
        };
        let mut fitted: Option<(Auto, Extent, i64)> = None;
        for now_ms in span_ms.clone().step_by(self.tick_ms as usize) {
            let known = between(self.samples, now_ms - FITTED_MS..now_ms);
            let fresh = between(known, now_ms - self.tick_ms..now_ms);
            match &mut fitted {
                _ if fresh.is_empty() => {}
                Some((auto, extent, trained_at_ms)) if now_ms - *trained_at_ms < TRAIN_EVERY_MS => {
                    for sample in fresh {
                        auto.follow(*sample);
                        *extent = extent.with(sample.value);
                    }
                }
                _ => {
                    fitted = Some((
                        Auto::fit_with(
                            &Habits::default(),
                            self.events,
                            known,
                            self.step_ms,
                            &self.rule.zone,
                        ),
                        Extent::of(known),
                        now_ms,
                    ))
                }
            }
            let demand = fitted
                .as_ref()
                .zip(fresh.last())
                .map(|((auto, extent, _), newest)| Demand {
                    auto,
                    zone: &self.rule.zone,
                    bounds: self.rule.bounds(*extent),
                    newest_value: newest.value,
                    target: self.target,
                });
            let last_limit = said.limits.last().copied().unwrap_or(f64::MAX);
            let limit = demand.as_ref().map_or(last_limit, Demand::plausible_limit);
            let loads = demand.and_then(|demand| self.loads(&demand, known, limit));
            for (setting, metrics) in said.by_setting.iter_mut().enumerate() {
                metrics.push(loads.as_ref().map_or(f64::NAN, |loads| loads[setting]));
            }
            said.limits.push(limit);
            advance((now_ms - span_ms.start) as f64 / (span_ms.end - span_ms.start) as f64);
        }
        said
    }

    /// The setting nearest to the scaler's defaults, with a horizon that covers a replica's start.
    fn usual_setting(&self) -> usize {
        let horizon = (self.horizons_ms.iter()).position(|own_ms| *own_ms >= DEFAULT_HORIZON_MS);
        let level = self.levels.iter().position(|own| *own == DEFAULT_QUANTILE);
        horizon.unwrap_or(0) * self.levels.len() + level.unwrap_or(0)
    }

    /// The highest step in the tick from `start_ms`, absurd values aside, and how many those were.
    fn highest_step(&self, start_ms: i64, limit: f64) -> (f64, usize) {
        let all = between(self.samples, start_ms..start_ms + self.tick_ms);
        let plausible: Vec<Sample> = all
            .iter()
            .copied()
            .filter(|sample| sample.value.abs() <= limit)
            .collect();
        let steps = Window::of(
            &plausible,
            self.step_ms,
            (self.tick_ms / self.step_ms) as usize + 1,
        );
        let highest = steps
            .view(&self.rule.zone)
            .present()
            .fold(f64::NAN, f64::max);
        // Ignored time is not scored.
        let highest = if self.events.ignores(start_ms) {
            f64::NAN
        } else {
            highest
        };
        (highest, all.len() - plausible.len())
    }
}

/// The mean load, without its highest hundredth, which may be absurd.
fn usual_load(samples: &[Sample]) -> f64 {
    let mut values: Vec<f64> = samples.iter().map(|sample| sample.value).collect();
    values.sort_unstable_by(f64::total_cmp);
    let trimmed = mean(values[..values.len() - values.len() / 100].iter().copied());
    if trimmed > 0.0 { trimmed } else { mean(values) }
}

/// `samples` are tidy. `advance` is told the share of the work that is done.
pub fn replay(
    samples: &[Sample],
    rule: &MetricRule,
    setup: &Setup,
    advance: impl FnMut(f64),
) -> Result<Report, String> {
    let step_ms = rule.step_for(samples);
    let tick_ms = step_ms.max(MINUTE_MS);
    let first_ms = samples.first().map_or(0, |first| first.time_ms);
    let end_ms = samples
        .last()
        .map_or(0, |last| step_end(last.time_ms, tick_ms));
    let ticks = setup.span_ms.min((end_ms - first_ms) * 2 / 3) / tick_ms;
    if ticks < MIN_TICKS {
        return Err(format!(
            "a replay needs a series of at least {}, and this one covers {}",
            format_duration(MIN_TICKS * tick_ms * 3 / 2),
            format_duration(end_ms - first_ms)
        ));
    }
    let span_ms = end_ms - ticks * tick_ms..end_ms;
    let capacity = (setup.capacity)
        .or(setup.target.map(|target| target / TARGET_SHARE))
        .unwrap_or_else(|| usual_load(samples) / USUAL_REPLICAS);
    if capacity <= 0.0 {
        return Err("the series has no load to size a replica by; give its capacity".to_owned());
    }
    let tried_ms = HORIZON_MULTIPLES.map(|multiple| multiple * (setup.start_up_ms + tick_ms));
    let default_ms = Some(DEFAULT_HORIZON_MS).filter(|default_ms| *default_ms > setup.start_up_ms);
    let mut horizons_ms = setup
        .horizon_ms
        .map_or(tried_ms.into_iter().chain(default_ms).collect(), |given| {
            vec![given]
        });
    horizons_ms.sort_unstable();
    let replay = Replay {
        samples,
        rule,
        events: &setup.events,
        step_ms,
        tick_ms,
        target: setup.target.unwrap_or(TARGET_SHARE * capacity),
        horizons_ms,
        levels: setup.quantile.map_or(LEVELS.to_vec(), |given| vec![given]),
    };
    let cluster = Cluster {
        tick_ms,
        start_up_ms: setup.start_up_ms,
        capacity,
        min_replicas: setup.min_replicas.into(),
        max_replicas: setup.max_replicas.map_or(f64::MAX, f64::from),
    };
    let said = replay.ask_scaler(&span_ms, advance);
    Ok(judge(&replay, &cluster, &said, span_ms))
}

fn judge(replay: &Replay<'_>, cluster: &Cluster, said: &Said, span_ms: Range<i64>) -> Report {
    let Replay {
        tick_ms, target, ..
    } = *replay;
    let starts_ms = span_ms.clone().step_by(tick_ms as usize);
    let (loads, absurd): (Vec<f64>, Vec<usize>) = starts_ms
        .clone()
        .zip(&said.limits)
        .map(|(start_ms, limit)| replay.highest_step(start_ms, *limit))
        .unzip();
    let middle = loads.len() / 2;
    let middle_ms = span_ms.start + middle as i64 * tick_ms;

    let setting = Course::new(cluster, &loads, 0..middle, target)
        .choose(&said.by_setting, replay.usual_setting());
    let course = Course::new(cluster, &loads, middle..loads.len(), target);
    let race = course.race(&said.by_setting[setting]);
    let (predictive, equal_cost) = (race.ours, race.equal_cost);

    let schedule = Schedule::written_at(middle_ms, replay.samples, &replay.rule.zone);
    let lead_ms = cluster.start_up_ms + tick_ms;
    let floors: Vec<f64> = starts_ms
        .map(|start_ms| schedule.floor_at(start_ms, lead_ms))
        .collect();
    let with_cron = Rivals::run(cluster, &loads, &floors, middle..loads.len(), target);

    let metrics = &said.by_setting[setting][middle..];
    let rival_metrics = reactive::metrics(&loads, equal_cost.window_ms, tick_ms);
    let ready = |metrics: &[f64], target: f64| {
        cluster
            .ticks(metrics, target)
            .map(|tick| tick.ready_capacity)
            .collect()
    };
    Report {
        capacity: cluster.capacity,
        target,
        horizon_ms: replay.horizons_ms[setting / replay.levels.len()],
        quantile: replay.levels[setting % replay.levels.len()],
        chosen_on_ms: span_ms.start..middle_ms,
        judged_on_ms: middle_ms..span_ms.end,
        predictive,
        same_target: course.rivals.plain,
        equal_cost,
        equal_risk: race.equal_risk,
        cron: with_cron.at_equal_cost(predictive),
        helps: race.is_won(),
        events: (replay.events.iter())
            .filter(|event| !event.spans_within(&span_ms).is_empty())
            .map(|event| event.name.clone())
            .collect(),
        absurd_values: absurd.iter().sum(),
        timeline: Timeline {
            tick_ms,
            loads: loads[middle..].to_vec(),
            predictive: ready(metrics, target),
            reactive: ready(&rival_metrics[middle..], equal_cost.target),
        },
    }
}
