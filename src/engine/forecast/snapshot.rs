//! A series that is ready to be forecast: a copy of the right forecaster and of what the answer
//! rests on.

use std::time::Duration;

use super::{cost, question::LONGEST_SPAN_MS};
use crate::{
    analysis::{Basis, NOISY_ABOVE, Noise, Record},
    decide::scaling::Demand,
    engine::{
        Error, Result,
        clock::now_ms,
        local::{Fit, Live, Scored, Series},
    },
    models::{Auto, Choice, ForecastSpec, Forecaster, Futures, Named, Outlook},
    series::{
        Bounds, Extent, View,
        time::{MINUTE_MS, Zone, format_duration, step_end},
    },
};

/// Fewer steps than this make a short history.
const SHORT_HISTORY_STEPS: u64 = 30;
/// A series is stale when its origin is this many steps old, and a minute.
const STALE_STEPS: i64 = 3;
/// Recent steps are those that a gap is looked for in.
const RECENT_STEPS: usize = 24;

pub fn is_stale(age_ms: i64, step_ms: i64) -> bool {
    age_ms > (STALE_STEPS * step_ms).max(MINUTE_MS)
}

/// Needs no lock, so a slow model holds up nobody else.
pub struct Snapshot {
    forecaster: Forecaster,
    spec: ForecastSpec,
    pub zone: Zone,
    pub bounds: Bounds,
    pub extent: Extent,
    /// The same without stray highs.
    pub scale: Extent,
    newest_value: f64,
    trained_at_ms: Option<i64>,
    pub samples: u64,
    pub history_ms: i64,
    pub step_ms: i64,
    pub origin_ms: i64,
    pub noise: Noise,
    /// The live record, if it is that of this forecaster.
    records: Option<[Record; 4]>,
}

impl Snapshot {
    fn new(
        series: &Series,
        fit: &Fit,
        forecaster: Forecaster,
        spec: ForecastSpec,
        trained_at_ms: Option<i64>,
    ) -> Self {
        Self {
            forecaster,
            spec,
            zone: series.rule.zone.clone(),

            bounds: series.rule.bounds(fit.scale()),
            scale: fit.scale(),
            extent: fit.extent,
            newest_value: fit.newest_value,
            trained_at_ms,
            samples: fit.source.samples + fit.followed,
            history_ms: fit.followed_until_ms - fit.source.first_ms,
            step_ms: fit.step_ms,
            origin_ms: step_end(fit.followed_until_ms, fit.step_ms),
            noise: fit.noise,
            records: None,
        }
    }

    /// What a series' memory can answer without any fitting.
    pub(super) fn from_memory(
        series: &Series,
        live: &mut Live,
        choice: &Choice,
        spec: ForecastSpec,
    ) -> Option<Self> {
        if choice.is_auto() {
            let fit = live.usable_fit()?;
            let trained = Self::new(
                series,
                fit,
                Forecaster::Auto(fit.auto.clone()),
                spec,
                Some(fit.source.trained_at_ms),
            );
            return Some(Self {
                records: Some(live.scoring.accuracy.records()),
                ..trained
            });
        }
        let fit = live.fit.as_mut()?;
        let index = fit.position_of(choice, spec)?;
        fit.named[index].used_at_ms = now_ms();
        let named = &fit.named[index];
        Some(Self::new(
            series,
            fit,
            Forecaster::Named(named.model.clone(), fit.auto.events.clone()),
            spec,
            Some(named.trained_at_ms),
        ))
    }

    /// Unset while the series awaits its training.
    pub(in crate::engine) fn of_auto(series: &Series, live: &mut Live) -> Option<Self> {
        Self::from_memory(series, live, &Choice::default(), ForecastSpec::Short)
    }

    /// From a fit that was made for this call alone.
    pub(in crate::engine) fn provisional(series: &Series, fit: &Fit, spec: ForecastSpec) -> Self {
        Self::new(series, fit, Forecaster::Auto(fit.auto.clone()), spec, None)
    }

    pub fn view(&self) -> View<'_> {
        self.forecaster.view(self.spec, &self.zone)
    }

    /// The newest hours, or whatever a named model keeps.
    pub fn hours(&self) -> View<'_> {
        self.forecaster.view(ForecastSpec::Medium, &self.zone)
    }

    pub(in crate::engine) fn auto(&self) -> Result<&Auto> {
        match &self.forecaster {
            Forecaster::Auto(auto) => Ok(auto),
            Forecaster::Named(..) => Err(Error::Internal("the snapshot is not of auto".to_owned())),
        }
    }

    pub(super) fn named(&self) -> Option<&Named> {
        match &self.forecaster {
            Forecaster::Auto(_) => None,
            Forecaster::Named(named, _) => Some(named),
        }
    }

    /// Events make it forecast more than was asked.
    fn needed_span_ms(&self, span_ms: i64) -> i64 {
        self.auto()
            .map_or(span_ms, |auto| auto.needed_span_ms(span_ms))
    }

    pub fn cost_of_outlook(&self, span_ms: i64) -> Duration {
        cost::of_outlook(self.needed_span_ms(span_ms), self.step_ms)
    }

    pub fn cost_of_futures(&self, span_ms: i64) -> Duration {
        let sections = self
            .forecaster
            .events()
            .events()
            .within(self.origin_ms..self.origin_ms + span_ms);
        cost::of_futures(self.needed_span_ms(span_ms), self.step_ms)
            + cost::EVENT_SPAN * sections.count() as u32
    }

    /// The names of those that a forecast over `span_ms` rests on.
    pub fn events(&self, span_ms: i64) -> Vec<String> {
        self.forecaster
            .events()
            .names(&(self.origin_ms..self.origin_ms + span_ms))
    }

    pub(super) fn demand(&self, target: f64) -> Result<Demand<'_>> {
        Ok(Demand {
            auto: self.auto()?,
            zone: &self.zone,
            bounds: self.bounds,
            newest_value: self.newest_value,
            target,
        })
    }

    pub fn is_stale(&self) -> bool {
        is_stale(now_ms() - self.origin_ms, self.step_ms)
    }

    pub fn outlook(&self, span_ms: i64) -> Outlook<'_> {
        self.forecaster.outlook(
            self.origin_ms..self.origin_ms + span_ms,
            self.bounds,
            &self.zone,
        )
    }

    /// Like [`Self::outlook`] for a span of any length. The path goes no further than its errors
    /// were measured, so no trend runs away, and repeats from there.
    pub fn outlook_within_reach(&self, span_ms: i64) -> Outlook<'_> {
        // Events do not repeat, so they are followed as far as any forecast goes.
        let has_events = !self.events(span_ms).is_empty();
        let reach_ms = if has_events {
            LONGEST_SPAN_MS
        } else {
            self.forecaster.reach_ms()
        };
        self.outlook(span_ms.min(reach_ms))
    }

    /// The mean time between observations, which for an irregular series is longer than its step.
    pub fn usual_interval_ms(&self) -> i64 {
        (self.history_ms / self.samples.max(1) as i64).max(self.step_ms)
    }

    fn age_ms(&self) -> i64 {
        (now_ms() - self.origin_ms).max(0)
    }

    /// What to bear in mind about a forecast over `span_ms`.
    pub fn warnings(&self, span_ms: i64) -> Vec<String> {
        let age_ms = self.age_ms();
        let mut warnings = Vec::new();
        if self.samples < SHORT_HISTORY_STEPS {
            let plural = if self.samples == 1 { "" } else { "s" };
            warnings.push(format!(
                "short history: only {} observation{plural}",
                self.samples
            ));
        } else if self.history_ms < 2 * span_ms {
            warnings.push(format!(
                "short history: only {} to forecast this far from",
                format_duration(self.history_ms)
            ));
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
            warnings.push(format!(
                "gap: {empty} of the last {} steps have no observation",
                recent.len()
            ));
        }
        if self.noise.index > NOISY_ABOVE {
            warnings.push(format!(
                "noisy: single values lie {:.0}% from the level on average",
                100.0 * self.noise.index
            ));
        }
        warnings.extend(
            self.forecaster
                .events()
                .warnings(&(self.origin_ms..self.origin_ms + span_ms)),
        );
        warnings.extend(
            self.records
                .and_then(|records| records[Scored::of(self.spec, span_ms) as usize].warning()),
        );
        warnings
    }

    pub fn basis(&self, outlook: &Outlook<'_>) -> Basis {
        Basis {
            schedules: outlook.schedules(),
            ..self.basis_of(&outlook.weights(), outlook.span_ms())
        }
    }

    /// That of `futures` for `horizon_ms`.
    pub fn basis_of_futures(&self, futures: &Futures<'_>, horizon_ms: i64) -> Basis {
        let path = futures.path();
        Basis {
            schedules: path.schedules(),
            ..self.basis_of(&path.weights(), horizon_ms)
        }
    }

    /// That of a forecast for `span_ms` in which the models have these `weights`.
    pub fn basis_of(&self, weights: &[(&'static str, f64)], span_ms: i64) -> Basis {
        Basis {
            origin_ms: self.origin_ms,
            age_ms: self.age_ms(),
            models: weights
                .iter()
                .map(|&(name, weight)| (name.into(), weight))
                .collect(),
            trained_at_ms: self.trained_at_ms,
            warnings: self.warnings(span_ms),
            schedules: Vec::new(),
            events: self.events(span_ms),
        }
    }
}
