//! Reads a series' observations: its chunks merged with what is still in memory, within its
//! retention.

use std::ops::Range;

use parking_lot::MutexGuard;
use serde::{Deserialize, Serialize};

use super::{Live, LocalStore, Series, fit::typical_level, not_found};
use crate::{
    analysis::{Reduced, Reduction},
    engine::{Error, Result},
    series::{
        Extent, GlitchFilter, Sample, SeriesKey, Window, between, merge,
        time::{HOUR_MS, MINUTE_MS, Zone, step_end},
    },
};

/// The samples that the step and the level of an untrained series are estimated from.
const STEP_SAMPLES: usize = 513;
/// The samples that are read at a time from a history of any length.
pub const PAGE_SAMPLES: usize = 16_384;
/// Only the newest so many steps are kept of a history that is read whole.
const MAX_STEP_MEANS: usize = 1 << 17;
/// The most means of older minutes that a training is given: two years.
const MAX_SUMMARISED_MINUTES: usize = 1 << 20;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Summary {
    pub key: SeriesKey,
    pub count: u64,
    pub first_ms: i64,
    pub last_ms: i64,
    pub step_ms: i64,
    pub retention_ms: i64,
    pub trained_at_ms: Option<i64>,
    pub unit: String,
}

/// The end of a series' history.
pub struct Newest {
    pub samples: Vec<Sample>,
    /// The series' count of changes as of these samples.
    pub changes: u64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct UsualLevel {
    pub mean: f64,
    pub extent: Extent,
}

impl LocalStore {
    /// The first `limit` samples in `range_ms`, and the live state at the very moment that they
    /// were complete. The caller holds the series' `io`.
    pub fn read_locked<'a>(
        &self,
        series: &'a Series,
        range_ms: Range<i64>,
        limit: usize,
    ) -> Result<(Vec<Sample>, MutexGuard<'a, Live>)> {
        let mut live = series.live.lock();
        let range_ms = range_ms
            .start
            .max(live.newest_ms - series.rule.retention_ms)..range_ms.end;
        let mut samples = Vec::new();
        if range_ms.start <= live.sealed_until_ms && live.sealed_until_ms > 0 {
            samples = MutexGuard::unlocked(&mut live, || {
                self.history.read(series.id, range_ms.clone(), limit)
            })?;
        }
        if live.deleted {
            return Err(not_found(&series.key));
        }
        let unsealed = between(&live.head, range_ms);
        merge(&mut samples, &unsealed[..unsealed.len().min(limit)]);
        samples.truncate(limit);
        Ok((samples, live))
    }

    /// The first `limit` samples in `range_ms`.
    pub fn read(&self, series: &Series, range_ms: Range<i64>, limit: usize) -> Result<Vec<Sample>> {
        let _io = series.io.lock();
        let (samples, _) = self.read_locked(series, range_ms, limit)?;
        Ok(samples)
    }

    /// At most `max_points` of the samples in `range_ms`, as [`Reduction`] picks them.
    pub fn read_reduced(
        &self,
        series: &Series,
        range_ms: Range<i64>,
        max_points: usize,
    ) -> Result<Reduced> {
        let end_ms = range_ms.end.min(series.live.lock().newest_ms + 1);
        let mut page = self.read(series, range_ms.start..end_ms, PAGE_SAMPLES)?;
        let start_ms = page.first().map_or(0, |first| first.time_ms);
        let mut reduction = Reduction::new(start_ms..end_ms, max_points);
        while let Some(last) = page.last() {
            reduction.take(&page);
            page = self.read(series, last.time_ms + 1..end_ms, PAGE_SAMPLES)?;
        }
        Ok(reduction.finish())
    }

    /// The mean of each step from `since_ms` on.
    pub fn read_step_means(
        &self,
        series: &Series,
        since_ms: i64,
        step_ms: i64,
    ) -> Result<Vec<Sample>> {
        let mut steps = Window::new(step_ms, MAX_STEP_MEANS, None);
        self.read_into(&mut steps, series, since_ms..i64::MAX)?;
        Ok(steps.view(&Zone::UTC).samples().collect())
    }

    /// A page at a time.
    fn read_into(&self, window: &mut Window, series: &Series, range_ms: Range<i64>) -> Result<()> {
        let mut page = self.read(series, range_ms.clone(), PAGE_SAMPLES)?;
        while let Some(&last) = page.last() {
            for sample in page {
                window.push(sample);
            }
            page = self.read(series, last.time_ms + 1..range_ms.end, PAGE_SAMPLES)?;
        }
        Ok(())
    }

    /// A time from which on the series has at least `count` samples, if it has so many. The caller
    /// holds its `io`.
    fn start_of_newest(&self, series: &Series, count: usize) -> Result<i64> {
        let live = series.live.lock();
        if let Some(index) = live.head.len().checked_sub(count) {
            return Ok(live.head[index].time_ms);
        }
        let has_chunks = live.sealed_until_ms > 0;
        drop(live);
        if has_chunks {
            return Ok(self.history.start_of_newest(series.id, count)?);
        }
        Ok(0)
    }

    pub fn read_newest(&self, series: &Series, count: usize) -> Result<Newest> {
        let _io = series.io.lock();
        let start_ms = self.start_of_newest(series, count)?;
        let (mut samples, live) = self.read_locked(series, start_ms..i64::MAX, usize::MAX)?;
        let changes = live.changes;
        drop(live);
        samples.drain(..samples.len().saturating_sub(count));
        Ok(Newest { samples, changes })
    }

    /// The whole history: about the newest `count` samples as they are, after each older minute's
    /// mean.
    pub fn read_summarised(&self, series: &Series, count: usize) -> Result<Newest> {
        let mut newest = self.read_newest(series, count)?;
        let Some((first, last)) = newest.samples.first().zip(newest.samples.last()) else {
            return Ok(newest);
        };
        if newest.samples.len() < count {
            return Ok(newest);
        }
        // If possible no hour holds both kinds, since its mean would lean to the samples.
        let boundary_ms =
            step_end(first.time_ms, HOUR_MS).min(first.time_ms.midpoint(last.time_ms));
        let filter = GlitchFilter::for_history(&newest.samples);
        let mut minutes = Window::new(MINUTE_MS, MAX_SUMMARISED_MINUTES, Some(filter));
        self.read_into(&mut minutes, series, 0..boundary_ms)?;
        let replaced = between(&newest.samples, 0..boundary_ms).len();
        newest
            .samples
            .splice(..replaced, minutes.view(&Zone::UTC).samples());
        Ok(newest)
    }

    /// It does not wait for a training.
    pub fn usual_level(&self, series: &Series) -> Option<UsualLevel> {
        if let Some(fit) = series.live.lock().usable_fit() {
            return Some(UsualLevel {
                mean: fit.typical,
                extent: fit.extent,
            });
        }
        let samples = self.read_newest(series, STEP_SAMPLES).ok()?.samples;
        Some(UsualLevel {
            mean: typical_level(&samples),
            extent: Extent::of(&samples),
        })
    }

    /// How many sealed samples are from `keep_ms` on and not replaced by one of `late`.
    fn count_sealed(&self, series: &Series, keep_ms: i64, late: &[Sample]) -> Result<u64> {
        let Some(record) = self.database.series(series.id)? else {
            return Ok(0);
        };
        let expired = self.history.count(series.id, 0..keep_ms, |_| true)?;
        let late_span = late
            .first()
            .zip(late.last())
            .map_or(0..0, |(first, last)| first.time_ms..last.time_ms + 1);
        let is_replaced = |time_ms: i64| {
            late.binary_search_by_key(&time_ms, |sample| sample.time_ms)
                .is_ok()
        };
        let replaced = self.history.count(series.id, late_span, is_replaced)?;
        Ok(record.sealed.count.saturating_sub(expired + replaced))
    }

    /// Unset if the series has been deleted meanwhile.
    pub fn summary_if_kept(&self, series: &Series) -> Result<Option<Summary>> {
        match self.summary(series) {
            Err(Error::NotFound(_)) => Ok(None),
            summary => summary.map(Some),
        }
    }

    pub fn summary(&self, series: &Series) -> Result<Summary> {
        let fitted = series
            .live
            .lock()
            .usable_fit()
            .map(|fit| (fit.step_ms, fit.source.trained_at_ms));
        let (fitted_step_ms, trained_at_ms) = fitted.unzip();
        let step_ms = match fitted_step_ms {
            Some(step_ms) => step_ms,
            None => series
                .rule
                .step_for(&self.read_newest(series, STEP_SAMPLES)?.samples),
        };
        let _io = series.io.lock();
        let (first, live) = self.read_locked(series, 0..i64::MAX, 1)?;
        let last_ms = live.newest_ms;
        let keep_ms = last_ms - series.rule.retention_ms;
        let unsealed = between(&live.head, keep_ms..i64::MAX);
        let unsealed_count = unsealed.len() as u64;
        let late = between(unsealed, 0..live.sealed_until_ms + 1).to_vec();
        drop(live);
        Ok(Summary {
            key: series.key.clone(),
            count: unsealed_count + self.count_sealed(series, keep_ms, &late)?,
            first_ms: first.first().map_or(last_ms, |sample| sample.time_ms),
            last_ms,
            step_ms,
            retention_ms: series.rule.retention_ms,
            trained_at_ms,
            unit: series.rule.unit.clone(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::{
        Batch,
        testing::{T0, TestStore, cpu},
    };

    #[test]
    fn history_beyond_the_limit_comes_as_means_of_minutes() {
        let store = TestStore::new();
        let key = cpu("web");
        let times_ms: Vec<i64> = (0..600).map(|index| T0 + index * 30_000).collect();
        let values: Vec<f64> = (0..600).map(f64::from).collect();
        let mut batch = Batch::new(T0 + 9 * HOUR_MS);
        batch.add(Some(key.subject()), "cpu", &times_ms, &values);
        store.writer.commit(&[&batch], None).unwrap();
        let series = store.local().series(&key).unwrap();
        let read = store.local().read_summarised(&series, 300).unwrap().samples;
        let of_minutes = (0..180).map(|minute| f64::from(2 * minute) + 0.5);
        assert!(
            read.iter()
                .map(|sample| sample.value)
                .eq(of_minutes.chain((360..600).map(f64::from)))
        );
        assert_eq!(read[179].time_ms, T0 + 179 * MINUTE_MS);
    }
}
