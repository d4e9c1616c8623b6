//! The sketches of the pairs that are ranked by a percentile. Each is made from the history when it is
//! first needed, and then only its newest hour is read again.

use parking_lot::Mutex;

use crate::{
    analysis::calls::{CallSketch, MAX_POINTS},
    engine::{
        Result,
        clock::now_ms,
        local::{LocalStore, PAGE_SAMPLES, Series},
    },
    series::{
        Sample,
        event::Events,
        time::{DAY_MS, HOUR_MS},
    },
    store::SeriesId,
};

/// Each takes up to 64 KB, or 200 KB where its hours have one call each. Series whose ids differ by this
/// number share a place.
const PLACES: usize = 512;
/// After this long a sketch is made anew, so that it learns of late and replaced observations.
const KEPT_FOR_MS: i64 = HOUR_MS;
/// A busy series fills a sketch with this much history.
const BUSY_HISTORY_MS: i64 = 8 * DAY_MS;
/// An hour with more calls than this is thinned evenly.
const MAX_CALLS_IN_AN_HOUR: usize = 1 << 18;

struct Kept {
    series: SeriesId,
    made_at_ms: i64,
    events: Events,
    /// The series' count of changes, and its newest time, when it was last read.
    changes: u64,
    newest_ms: i64,
    sketch: CallSketch,
}

pub struct Sketches(Vec<Mutex<Option<Kept>>>);

impl Default for Sketches {
    fn default() -> Self {
        Self((0..PLACES).map(|_| Mutex::default()).collect())
    }
}

/// Returns how many of the samples that it read are after `known_until_ms`.
fn extend(
    sketch: &mut CallSketch,
    local: &LocalStore,
    series: &Series,
    from_ms: i64,
    known_until_ms: i64,
) -> Result<u64> {
    let mut hour: Vec<Sample> = Vec::new();
    let events = local.events.about(&series.key);
    let mut stride = 1;
    let mut fresh = 0;
    let mut page = local.read(series, from_ms..i64::MAX, PAGE_SAMPLES)?;
    while let Some(&last) = page.last() {
        fresh += page
            .iter()
            .filter(|sample| sample.time_ms > known_until_ms)
            .count() as u64;
        for part in page.chunk_by(|a, b| a.time_ms / HOUR_MS == b.time_ms / HOUR_MS) {
            if hour
                .last()
                .is_some_and(|held| held.time_ms / HOUR_MS != part[0].time_ms / HOUR_MS)
            {
                sketch.take(&std::mem::take(&mut hour));
                stride = 1;
            }
            let counted = part.iter().filter(|sample| !events.ignores(sample.time_ms));
            hour.extend(counted.step_by(stride));
            if hour.len() > MAX_CALLS_IN_AN_HOUR {
                hour = hour.into_iter().step_by(2).collect();
                stride *= 2;
            }
        }
        page = local.read(series, last.time_ms + 1..i64::MAX, PAGE_SAMPLES)?;
    }
    sketch.take(&hour);
    Ok(fresh)
}

impl Sketches {
    pub fn of(&self, local: &LocalStore, series: &Series) -> Result<CallSketch> {
        let (changes, newest_ms) = {
            let live = series.live.lock();
            (live.changes, live.newest_ms)
        };
        let events = local.events.about(&series.key);
        let mut place = self.0[series.id as usize % PLACES].lock();
        let is_usable = |kept: &Kept| {
            kept.series == series.id
                && kept.events == events
                && (0..KEPT_FOR_MS).contains(&(now_ms() - kept.made_at_ms))
        };
        if let Some(mut kept) = place.take().filter(is_usable) {
            let mut unseen = changes.saturating_sub(kept.changes);
            if unseen > 0
                && let Some(from_ms) = kept.sketch.unfinished_from_ms()
            {
                unseen = unseen.saturating_sub(extend(
                    &mut kept.sketch,
                    local,
                    series,
                    from_ms,
                    kept.newest_ms,
                )?);
            }
            // Many changes that are not at its end are an import of older history.
            if unseen < MAX_POINTS as u64 / 100 {
                return Ok(place
                    .insert(Kept {
                        changes,
                        newest_ms,
                        ..kept
                    })
                    .sketch
                    .clone());
            }
        }
        let sparse_from_ms = local
            .read_newest(series, MAX_POINTS / 2)?
            .samples
            .first()
            .map_or(0, |first| first.time_ms);
        let from_ms = sparse_from_ms.min(newest_ms - BUSY_HISTORY_MS).max(0) / HOUR_MS * HOUR_MS;
        let mut sketch = CallSketch::default();
        extend(&mut sketch, local, series, from_ms, i64::MAX)?;
        let kept = Kept {
            series: series.id,
            made_at_ms: now_ms(),
            events,
            changes,
            newest_ms,
            sketch,
        };
        Ok(place.insert(kept).sketch.clone())
    }
}
