//! Gets a series ready to be forecast: a copy of the right forecaster and of what the answer rests on.

use std::{borrow::Cow, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{
    Engine, Error, Needs, Result, Series,
    accuracy::Scored,
    clock::now_ms,
    fit::Fit,
    live::Live,
    off_thread,
    query::{Query, UNCONFIRMED},
};
use crate::{
    analysis::{NOISY_ABOVE, Noise, Record},
    models::{Choice, Forecaster, Levels, Outlook, Want},
    series::{
        Bounds, SeriesKey, Shard, View,
        time::{MINUTE_MS, Zone, format_duration, step_end},
    },
};

/// How many quantile levels a call may ask for.
const MAX_LEVELS: usize = 128;
pub const DEFAULT_LEVELS: [f64; 3] = [0.1, 0.5, 0.9];
/// A series that awaits training is forecast from a quick fit to this many of its newest samples.
const PROVISIONAL_SAMPLES: usize = 2048;
/// Fewer steps than this make a short history.
const SHORT_HISTORY_STEPS: u64 = 30;
/// A series is stale when its origin is this many steps old, and a minute.
const STALE_STEPS: i64 = 3;
/// Recent steps are those that a gap is looked for in.
const RECENT_STEPS: usize = 24;

pub fn is_stale(age_ms: i64, step_ms: i64) -> bool {
    age_ms > (STALE_STEPS * step_ms).max(MINUTE_MS)
}

/// The parts that every kind of forecast request has, checked.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Question {
    pub choice: Choice,
    pub levels: Levels,
}

impl Question {
    pub fn new(choice: Choice, levels: &[f64]) -> Result<Self> {
        if levels.len() > MAX_LEVELS {
            let count = levels.len();
            return Err(Error::Invalid(format!("quantile_levels has {count} entries; the limit is {MAX_LEVELS}")));
        }
        if let Some(level) = levels.iter().find(|level| !(**level > 0.0 && **level < 1.0)) {
            return Err(Error::Invalid(format!(
                "quantile_levels holds {level}; each must lie strictly between 0 and 1"
            )));
        }
        Ok(Self { choice, levels: Levels::new(if levels.is_empty() { &DEFAULT_LEVELS } else { levels }) })
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Basis {
    pub origin_ms: i64,
    pub age_ms: i64,
    pub models: Vec<(Cow<'static, str>, f64)>,
    pub trained_at_ms: Option<i64>,
    pub warnings: Vec<String>,
}

impl Basis {
    pub(super) fn without_forecast(origin_ms: i64, warning: String) -> Self {
        Self {
            origin_ms,
            age_ms: (now_ms() - origin_ms).max(0),
            models: Vec::new(),
            trained_at_ms: None,
            warnings: vec![warning],
        }
    }
}

/// Needs no lock, so a slow model holds up nobody else.
#[derive(Serialize, Deserialize)]
pub struct Snapshot {
    forecaster: Forecaster,
    zone: Zone,
    unconfirmed: bool,
    pub bounds: Bounds,
    trained_at_ms: Option<i64>,
    pub samples: u64,
    pub history_ms: i64,
    pub step_ms: i64,
    pub origin_ms: i64,
    pub noise: Noise,
    /// The live record, if it is that of this forecaster.
    records: Option<(Want, [Record; 4])>,
}

impl Snapshot {
    fn new(series: &Series, fit: &Fit, forecaster: &Forecaster, trained_at_ms: Option<i64>) -> Self {
        Self {
            forecaster: forecaster.clone(),
            zone: series.rule.zone.clone(),
            unconfirmed: false,
            bounds: series.rule.bounds(fit.extent),
            trained_at_ms,
            samples: fit.source.samples + fit.followed,
            history_ms: fit.followed_until_ms - fit.source.first_ms,
            step_ms: fit.step_ms,
            origin_ms: step_end(fit.followed_until_ms, fit.step_ms),
            noise: fit.noise,
            records: None,
        }
    }

    pub fn view(&self) -> View<'_> {
        self.forecaster.view(&self.zone)
    }

    pub fn outlook(&self, span_ms: i64) -> Outlook<'_> {
        self.forecaster.outlook(self.origin_ms, self.origin_ms + span_ms, self.bounds, &self.zone)
    }

    /// Like [`Self::outlook`] for a span of any length. The path goes no further than its errors were measured, so
    /// no trend runs away, and repeats from there.
    pub fn outlook_within_reach(&self, span_ms: i64) -> Outlook<'_> {
        self.outlook(span_ms.min(self.forecaster.reach_ms(&self.zone)))
    }

    /// The mean time between observations, which for an irregular series is longer than its step.
    pub fn usual_interval_ms(&self) -> i64 {
        (self.history_ms / self.samples.max(1) as i64).max(self.step_ms)
    }

    pub fn basis(&self, outlook: &Outlook<'_>) -> Basis {
        let age_ms = (now_ms() - self.origin_ms).max(0);
        let mut warnings = Vec::from_iter(self.unconfirmed.then(|| UNCONFIRMED.to_owned()));
        if self.samples < SHORT_HISTORY_STEPS {
            let plural = if self.samples == 1 { "" } else { "s" };
            warnings.push(format!("short history: only {} observation{plural}", self.samples));
        } else if self.history_ms < 2 * outlook.span_ms() {
            warnings
                .push(format!("short history: only {} to forecast this far from", format_duration(self.history_ms)));
        }
        if is_stale(age_ms, self.step_ms) {
            warnings.push(format!(
                "stale: the series ended {} ago, and the forecast starts there",
                format_duration(age_ms)
            ));
        }
        let recent = self.view().tail(RECENT_STEPS).values;
        let empty = recent.iter().filter(|value| value.is_nan()).count();
        if 2 * empty > recent.len() {
            warnings.push(format!("gap: {empty} of the last {} steps have no observation", recent.len()));
        }
        if self.noise.index > NOISY_ABOVE {
            warnings
                .push(format!("noisy: single values lie {:.0}% from the level on average", 100.0 * self.noise.index));
        }
        warnings.extend(
            self.records.and_then(|(want, records)| records[Scored::of(want, outlook.span_ms()) as usize].warning()),
        );
        Basis {
            origin_ms: self.origin_ms,
            age_ms,
            models: outlook.weights().into_iter().map(|(name, weight)| (name.into(), weight)).collect(),
            trained_at_ms: self.trained_at_ms,
            warnings,
        }
    }
}

/// What a series' memory can answer without any fitting.
fn from_memory(series: &Series, live: &mut Live, choice: &Choice, want: Want) -> Option<Snapshot> {
    if choice.is_auto() {
        return live.usable_fit().map(|fit| Snapshot {
            records: Some((want, fit.accuracy.records())),
            ..Snapshot::new(series, fit, fit.auto(want), Some(fit.source.trained_at_ms))
        });
    }
    let fit = live.fit.as_mut()?;
    let plan = want.plan(fit.step_ms);
    let index = fit.named.iter().position(|named| named.choice == *choice && named.plan == plan)?;
    fit.named[index].used_at_ms = now_ms();
    Some(Snapshot::new(series, fit, &fit.named[index].forecaster, Some(fit.named[index].trained_at_ms)))
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Prepare(SeriesKey, Choice, Want);

impl Query for Prepare {
    type Answer = Snapshot;
    const NAME: &'static str = "prepare";
    const NEEDS: Needs = Needs::WhatThereIs;

    async fn answer(self, engine: Arc<Engine>, _: Shard) -> Result<Snapshot> {
        engine.snapshot(&engine.series(&self.0)?, &self.1, self.2).await
    }

    fn caution(snapshot: &mut Snapshot) {
        snapshot.unconfirmed = true;
    }
}

impl Engine {
    /// Like [`Self::snapshot`], for a series on any node.
    pub(super) async fn snapshot_of(
        self: &Arc<Self>,
        key: &SeriesKey,
        choice: &Choice,
        want: Want,
    ) -> Result<Snapshot> {
        self.ask(self.shard_of(key), Prepare(key.clone(), choice.clone(), want)).await
    }

    pub(super) async fn snapshot(
        self: &Arc<Self>,
        series: &Arc<Series>,
        choice: &Choice,
        want: Want,
    ) -> Result<Snapshot> {
        if *choice != Choice::default() {
            choice.resolve(want.horizon()).map_err(Error::Invalid)?;
        }
        {
            let mut live = series.live.lock();
            if live.usable_fit().is_some()
                && let Some(snapshot) = from_memory(series, &mut live, choice, want)
            {
                return Ok(snapshot);
            }
        }
        let (engine, series, choice) = (Arc::clone(self), Arc::clone(series), choice.clone());
        if choice.is_auto() {
            return off_thread(move || engine.provisional(&series, want)).await;
        }
        self.pool
            .run(move || {
                let turn = series.training.lock();
                engine.fit_named(&series, choice.clone(), want, &turn)?;
                let snapshot = from_memory(&series, &mut series.live.lock(), &choice, want);
                snapshot.ok_or_else(|| Error::Internal("the fitted model is gone".to_owned()))
            })
            .await
    }

    fn provisional(&self, series: &Series, want: Want) -> Result<Snapshot> {
        let (samples, changes) = self.read_newest(series, PROVISIONAL_SAMPLES)?;
        let fit = Fit::new(&samples, &series.rule, changes, now_ms())?;
        Ok(Snapshot::new(series, &fit, fit.auto(want), None))
    }
}
