//! Reads a series' observations: its chunks merged with what is still in memory, within its retention.

use std::ops::Range;

use parking_lot::MutexGuard;

use serde::{Deserialize, Serialize};

use super::{Engine, Result, Series, fit::typical_level, live::Live, registry::not_found};
use crate::{
    analysis::Reduction,
    series::{Extent, Sample, SeriesKey, between, merge},
};

/// The samples that the step and the level of an untrained series are estimated from.
const STEP_SAMPLES: usize = 513;
/// The samples that are read at a time from a history of any length.
pub const PAGE_SAMPLES: usize = 16_384;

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

impl Engine {
    /// The first `limit` samples in `range_ms`, and the live state at the very moment that they were complete.
    /// The caller holds the series' `io`.
    pub(super) fn read_locked<'a>(
        &self,
        series: &'a Series,
        range_ms: Range<i64>,
        limit: usize,
    ) -> Result<(Vec<Sample>, MutexGuard<'a, Live>)> {
        let mut live = series.live.lock();
        let range_ms = range_ms.start.max(live.newest_ms - series.rule.retention_ms)..range_ms.end;
        let mut samples = Vec::new();
        if range_ms.start <= live.sealed_until_ms && live.sealed_until_ms > 0 {
            samples = MutexGuard::unlocked(&mut live, || self.database.read(series.id, range_ms.clone(), limit))?;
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
    pub(super) fn read(&self, series: &Series, range_ms: Range<i64>, limit: usize) -> Result<Vec<Sample>> {
        let _io = series.io.lock();
        Ok(self.read_locked(series, range_ms, limit)?.0)
    }

    /// At most `max_points` of the samples in `range_ms`, as [`Reduction`] picks them.
    pub(super) fn read_reduced(
        &self,
        series: &Series,
        range_ms: Range<i64>,
        max_points: usize,
    ) -> Result<(Vec<Sample>, Option<i64>)> {
        let end_ms = range_ms.end.min(series.live.lock().newest_ms + 1);
        let mut page = self.read(series, range_ms.start..end_ms, PAGE_SAMPLES)?;
        let mut reduction = Reduction::new(page.first().map_or(0, |first| first.time_ms)..end_ms, max_points);
        while let Some(last) = page.last() {
            reduction.take(&page);
            page = self.read(series, last.time_ms + 1..end_ms, PAGE_SAMPLES)?;
        }
        Ok(reduction.finish())
    }

    /// The newest `count` samples, and the series' count of changes as of them.
    pub(super) fn read_newest(&self, series: &Series, count: usize) -> Result<(Vec<Sample>, u64)> {
        let _io = series.io.lock();
        let (mut start_ms, in_memory) = {
            let live = series.live.lock();
            let nth_newest = live.head.len().checked_sub(count).map(|index| live.head[index].time_ms);
            (nth_newest.unwrap_or(0), nth_newest.is_some() || live.sealed_until_ms == 0)
        };
        if !in_memory && self.database.series(series.id)?.is_some_and(|record| record.sealed.count > count as u64) {
            start_ms = self.database.start_of_newest(series.id, count)?;
        }
        let (mut samples, live) = self.read_locked(series, start_ms..i64::MAX, usize::MAX)?;
        let changes = live.changes;
        drop(live);
        samples.drain(..samples.len().saturating_sub(count));
        Ok((samples, changes))
    }

    /// A series' usual level and its range, without waiting for a training.
    pub(super) fn typical_level(&self, series: &Series) -> Option<(f64, Extent)> {
        let fitted = series.live.lock().usable_fit().map(|fit| (fit.typical, fit.extent));
        fitted.or_else(|| {
            self.read_newest(series, STEP_SAMPLES)
                .ok()
                .map(|(samples, _)| (typical_level(&samples), Extent::of(&samples)))
        })
    }

    pub(super) fn summary_of(&self, series: &Series) -> Result<Summary> {
        let fitted = series.live.lock().usable_fit().map(|fit| (fit.step_ms, fit.source.trained_at_ms));
        let step_ms = match fitted {
            Some((step_ms, _)) => step_ms,
            None => series.rule.step_for(&self.read_newest(series, STEP_SAMPLES)?.0),
        };
        let _io = series.io.lock();
        let (first, live) = self.read_locked(series, 0..i64::MAX, 1)?;
        let (last_ms, sealed_until_ms, retention_ms) = (live.newest_ms, live.sealed_until_ms, series.rule.retention_ms);
        let keep_ms = last_ms - retention_ms;
        let unsealed = between(&live.head, keep_ms..i64::MAX);
        let (mut count, late) = (unsealed.len() as u64, between(unsealed, 0..sealed_until_ms + 1).to_vec());
        drop(live);
        if let Some(record) = self.database.series(series.id)? {
            let expired = self.database.count(series.id, 0..keep_ms, |_| true)?;
            let late_span = late.first().zip(late.last()).map_or(0..0, |(first, last)| first.time_ms..last.time_ms + 1);
            let is_replaced = |time_ms: i64| late.binary_search_by_key(&time_ms, |sample| sample.time_ms).is_ok();
            count +=
                record.sealed.count.saturating_sub(expired + self.database.count(series.id, late_span, is_replaced)?);
        }
        let first_ms = first.first().map_or(last_ms, |sample| sample.time_ms);
        let trained_at_ms = fitted.map(|fitted| fitted.1);
        Ok(Summary {
            key: series.key.clone(),
            count,
            first_ms,
            last_ms,
            step_ms,
            retention_ms,
            trained_at_ms,
            unit: series.rule.unit.clone(),
        })
    }
}
