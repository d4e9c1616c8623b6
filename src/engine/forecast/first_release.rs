//! Lets nodes of the first release forecast series that this node holds, during an upgrade.
//!
//! They ask for a fitted model of theirs, which this release no longer has. So they are sent the
//! finished forecast, dressed as an autoregression that plays it back.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Forecasting, Prepare, Snapshot};
use crate::{
    analysis::{Noise, Record},
    engine::{
        Result, off_thread,
        sharding::{Consistency, Query},
    },
    models::{ForecastSpec, KNOT_LEVELS, Levels, Outlook},
    series::{
        Bounds, Shard,
        time::{DAY_MS, Zone},
    },
};

/// As far ahead as those nodes ask.
const SHORT_SLOTS: i64 = 3600;
const LONGEST_MS: i64 = 29 * DAY_MS;
const LEAST_SLOTS: i64 = 48;
const MOST_SLOTS: i64 = 8400;
/// The newest values, from which they read the present one and the trend.
const RECENT_SLOTS: usize = 128;
/// Where the autoregression is in their list of models.
const AUTOREGRESSION: u32 = 12;
/// A weight of one.
const WHOLE: u16 = 4096;
/// Their unit of error is this share of a series' usual change.
const ERROR_UNIT_SHARE: f64 = 0.3;

/// The quantiles of the error of a mean over so many slots, at some leads.
type ErrorRow = (f32, Vec<(f32, [f32; KNOT_LEVELS.len()])>);

#[derive(Serialize, Deserialize)]
struct Blend {
    /// Each with its mean and its coefficients, the oldest lag first.
    models: Vec<(u32, f64, Vec<f64>)>,
    reach: usize,
    lookback: usize,
    weights: Vec<[u16; 2]>,
    errors: Vec<ErrorRow>,
    /// The last of these is the usual change.
    volatility: [f64; 5],
    volatility_follows_from_slot: i64,
    known_levels: Option<()>,
}

#[derive(Serialize, Deserialize)]
struct Window {
    step_ms: i64,
    capacity: usize,
    values: Vec<f64>,
    end_ms: i64,
    newest_count: u32,
    closing: [f64; 2],
    filter: Option<()>,
}

/// The fields of that release's snapshot, in their order.
#[derive(Serialize, Deserialize)]
pub struct Playback {
    blend: Blend,
    window: Window,
    partial_slot: Option<()>,
    zone: Zone,
    unconfirmed: bool,
    bounds: Bounds,
    trained_at_ms: Option<i64>,
    samples: u64,
    history_ms: i64,
    step_ms: i64,
    origin_ms: i64,
    noise: Noise,
    records: Option<(ForecastSpec, [Record; 4])>,
}

fn error_row(
    outlook: &Outlook<'_>,
    origin_ms: i64,
    slot_ms: i64,
    slots: i64,
    count: i64,
    unit: f64,
) -> ErrorRow {
    let levels = Levels::new(&KNOT_LEVELS);
    let leads = std::iter::successors(Some(0), |lead| Some(lead + 1 + lead / 12));
    let errors_at = |lead: i64| {
        let start_ms = origin_ms + lead * slot_ms;
        let estimate = outlook.estimate(start_ms..start_ms + slots * slot_ms, &levels);
        let errors =
            std::array::from_fn(|knot| ((estimate.quantiles[knot] - estimate.value) / unit) as f32);
        (lead as f32, errors)
    };
    (
        slots as f32,
        leads
            .take_while(|lead| lead + slots <= count)
            .map(errors_at)
            .collect(),
    )
}

impl Playback {
    fn of(snapshot: &Snapshot, spec: ForecastSpec) -> Self {
        let recent = snapshot.view().tail(RECENT_SLOTS);
        let slot_ms = recent.step_ms;
        let most = if matches!(spec, ForecastSpec::Short) {
            SHORT_SLOTS
        } else {
            MOST_SLOTS
        };
        let count = (LONGEST_MS / slot_ms).clamp(LEAST_SLOTS, most);
        let origin_ms = snapshot.origin_ms;
        let end_ms = recent.end * slot_ms;
        let outlook = snapshot.outlook(end_ms - origin_ms + count * slot_ms);
        let no_levels = Levels::new(&[]);
        // The forecast goes before the newest values, from where a lag of the whole window reads it.
        let expected = (-1..count).map(|lead| {
            let start_ms = (end_ms + lead * slot_ms).max(origin_ms);
            let span_ms = start_ms..(end_ms + (lead + 1) * slot_ms).max(start_ms + 1);
            outlook.estimate(span_ms, &no_levels).value
        });
        let values: Vec<f64> = expected.chain(recent.values.iter().copied()).collect();
        let mut coefficients = vec![0.0; values.len() - 1];
        coefficients[0] = 1.0;
        let unit = values
            .iter()
            .map(|value| value.abs())
            .fold(f64::MIN_POSITIVE, f64::max);
        let errors =
            [1, 4, 24].map(|slots| error_row(&outlook, origin_ms, slot_ms, slots, count, unit));
        Self {
            blend: Blend {
                models: vec![(AUTOREGRESSION, recent.last(), coefficients)],
                reach: count as usize,
                lookback: values.len(),
                // For each of their groups of leads.
                weights: vec![[WHOLE; 2]; 9],
                errors: errors.into(),
                volatility: [0.0, 0.0, 0.0, 0.0, unit / ERROR_UNIT_SHARE],
                volatility_follows_from_slot: i64::MAX,
                known_levels: None,
            },
            window: Window {
                step_ms: slot_ms,
                capacity: values.len(),
                values,
                end_ms,
                newest_count: 1,
                closing: [recent.last(); 2],
                filter: None,
            },
            partial_slot: None,
            zone: snapshot.zone.clone(),
            unconfirmed: false,
            bounds: snapshot.bounds,
            trained_at_ms: snapshot.trained_at_ms,
            samples: snapshot.samples,
            history_ms: snapshot.history_ms,
            step_ms: snapshot.step_ms,
            origin_ms,
            noise: snapshot.noise,
            records: None,
        }
    }
}

/// This release only answers it.
#[derive(Clone, Serialize, Deserialize)]
pub struct PrepareForFirstRelease(Prepare);

impl Query for PrepareForFirstRelease {
    type Part = Forecasting;
    type Answer = Playback;
    const NAME: &'static str = "prepare";
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, forecasting: Arc<Forecasting>, shard: Shard) -> Result<Playback> {
        let spec = self.0.spec;
        let snapshot = self.0.answer(forecasting, shard).await?;
        off_thread(move || Ok(Playback::of(&snapshot, spec))).await
    }

    fn caution(playback: &mut Playback) {
        playback.unconfirmed = true;
    }
}
