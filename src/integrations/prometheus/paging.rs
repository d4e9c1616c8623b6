//! Divides a range query into pages, and makes series of a page's rows.

use std::{collections::BTreeMap, ops::RangeInclusive};

use super::client::Row;
use crate::{
    integrations::labels::Labelled,
    series::{Sample, SeriesKey, time::MINUTE_MS},
};

/// The points of one series in a page. Prometheus allows 11,000.
const MOST_POINTS: i64 = 2000;
const FEWEST_POINTS: i64 = 8;
/// A page of so many samples is about 10 MB of JSON.
const SAMPLES_IN_A_PAGE: i64 = 300_000;
/// After a label has changed, the old series lingers beside the new one for a rate's window.
const HANDOVER_MS: i64 = 15 * MINUTE_MS;

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Forward,
    Backward,
}

/// How long a query's pages are. It follows what comes back, and what is refused.
pub struct PageSize {
    pub step_ms: i64,
    points: i64,
    most_points: i64,
}

impl PageSize {
    pub fn new(step_ms: i64) -> Self {
        Self {
            step_ms,
            points: MOST_POINTS,
            most_points: MOST_POINTS,
        }
    }

    /// The last whole step at or before a time.
    pub fn align(&self, time_ms: i64) -> i64 {
        time_ms.max(0) / self.step_ms * self.step_ms
    }

    fn points_in(&self, page_ms: &RangeInclusive<i64>) -> i64 {
        (page_ms.end() - page_ms.start()) / self.step_ms + 1
    }

    pub(super) fn part_of(
        &self,
        wanted_ms: &RangeInclusive<i64>,
        direction: Direction,
    ) -> RangeInclusive<i64> {
        let (start_ms, end_ms) = (*wanted_ms.start(), *wanted_ms.end());
        let length_ms = (self.points - 1) * self.step_ms;
        match direction {
            Direction::Forward => start_ms..=end_ms.min(start_ms + length_ms),
            Direction::Backward => start_ms.max(end_ms - length_ms)..=end_ms,
        }
    }

    pub(super) fn fit(&mut self, page_ms: &RangeInclusive<i64>, rows: &[Row]) {
        let samples: usize = rows.iter().map(|row| row.samples.len()).sum();
        let fitting = SAMPLES_IN_A_PAGE * self.points_in(page_ms) / (samples as i64).max(1);
        self.points = fitting.clamp(FEWEST_POINTS, self.most_points);
    }

    /// Says whether a page can be shorter than the one that was refused.
    pub(super) fn shrink_below(&mut self, page_ms: &RangeInclusive<i64>) -> bool {
        let refused = self.points_in(page_ms);
        let can_shrink = refused > FEWEST_POINTS;
        // If the shortest page fails too, its length was not the cause.
        self.most_points = if can_shrink {
            (refused / 2).max(FEWEST_POINTS)
        } else {
            MOST_POINTS
        };
        self.points = self.most_points;
        can_shrink
    }
}

fn span_of(samples: &[Sample]) -> Option<(i64, i64)> {
    Some((samples.first()?.time_ms, samples.last()?.time_ms))
}

/// Whether two rows stand side by side, and the one does not just take over from the other.
fn are_concurrent(a: &[Sample], b: &[Sample]) -> bool {
    let shared = a.iter().filter(|own| {
        b.binary_search_by_key(&own.time_ms, |other| other.time_ms)
            .is_ok()
    });
    let shared: Vec<Sample> = shared.copied().collect();
    span_of(&shared).is_some_and(|(first_ms, last_ms)| {
        last_ms - first_ms > HANDOVER_MS || span_of(a) == span_of(b)
    })
}

/// Makes one history of rows. Where several have a value, they are taken for copies of one
/// measurement, and the highest counts.
pub fn joined(rows: impl IntoIterator<Item = Row>) -> Vec<Sample> {
    let mut samples: Vec<Sample> = rows.into_iter().flat_map(|row| row.samples).collect();
    samples.sort_by(|a, b| a.time_ms.cmp(&b.time_ms).then(b.value.total_cmp(&a.value)));
    samples.dedup_by_key(|sample| sample.time_ms);
    samples
}

/// Each series' samples. Rows that follow each other, as across a pod's restart, may share a series.
pub fn by_series(
    rows: Vec<Row>,
    key_of: impl Fn(&Labelled) -> anyhow::Result<SeriesKey>,
) -> anyhow::Result<Vec<(SeriesKey, Vec<Sample>)>> {
    let mut groups: BTreeMap<SeriesKey, Vec<Row>> = BTreeMap::new();
    for row in rows.into_iter().filter(|row| !row.samples.is_empty()) {
        let key = key_of(&row.series)?;
        let group = groups.entry(key.clone()).or_default();
        let is_rival = |other: &&Row| are_concurrent(&other.samples, &row.samples);
        if let Some(other) = group.iter().find(is_rival) {
            anyhow::bail!(
                "{} and {} would both become {key}; combine them in the query",
                other.series,
                row.series
            );
        }
        group.push(row);
    }
    let series = groups.into_iter().map(|(key, rows)| (key, joined(rows)));
    Ok(series.collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::series::Subject;

    fn row(minutes: std::ops::Range<i64>, value: f64) -> Row {
        let sample = |minute| Sample {
            time_ms: minute * MINUTE_MS,
            value,
        };
        Row {
            series: Labelled::from_prometheus(Vec::new()),
            samples: minutes.map(sample).collect(),
        }
    }

    #[test]
    fn pages_follow_what_comes_back_and_stay_below_what_was_refused() {
        let mut size = PageSize::new(10);
        let wanted_ms = 10..=45_000;
        assert_eq!(size.part_of(&wanted_ms, Direction::Forward), 10..=20_000);
        assert!(size.shrink_below(&(10..=20_000)));
        size.fit(&(10..=100), &[]);
        assert_eq!(
            size.part_of(&wanted_ms, Direction::Backward),
            35_010..=45_000
        );
        let rows: Vec<Row> = (0..1000).map(|_| row(0..10, 1.0)).collect();
        size.fit(&(10..=100), &rows);
        assert_eq!(size.part_of(&wanted_ms, Direction::Forward), 10..=3000);
        assert!(!size.shrink_below(&(10..=80)));
    }

    #[test]
    fn rows_share_a_series_only_if_one_takes_over_from_the_other() {
        let key_of = |_: &Labelled| Ok(SeriesKey::new(Subject::Host("a"), "m")?);
        let handed_over = by_series(vec![row(0..65, 1.0), row(60..99, 2.0)], key_of).unwrap();
        let values: Vec<f64> = handed_over[0].1.iter().map(|own| own.value).collect();
        assert_eq!(values, [[1.0; 60].as_slice(), &[2.0; 39]].concat());
        assert!(by_series(vec![row(0..90, 1.0), row(60..99, 2.0)], key_of).is_err());
        assert!(by_series(vec![row(0..3, 1.0), row(0..3, 2.0)], key_of).is_err());
    }
}
