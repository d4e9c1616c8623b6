//! A web cache's requests, reduced to windows of features as they arrive.
//!
//! Only the requests of the unfinished window are held, so memory does not depend on how many
//! objects pass.

use std::collections::{HashSet, VecDeque};

use serde::{Deserialize, Serialize};

/// The one metric of a cache.
pub const HIT_RATIO: &str = "hit_ratio";
/// How many windows are kept for training, and how many batch ids for recognising retries.
const MAX_WINDOWS: usize = 1200;
const MAX_BATCH_IDS: usize = 4096;
/// Over how many of a window's last requests the closing hit ratios are averaged.
const CLOSING_SPANS: [f64; 3] = [10.0, 50.0, 150.0];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct CacheRequest {
    pub time_ms: i64,
    /// The hash of its name.
    pub object: u64,
    pub size_bytes: u64,
    pub hit: Option<bool>,
}

/// The same on every machine and in every release, since hashes are stored.
pub fn stable_hash(text: &str) -> u64 {
    xxhash_rust::xxh3::xxh3_64(text.as_bytes())
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Hits {
    pub ratio: f64,
    pub closing: [f64; 3],
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CacheWindow {
    /// Its position among all the windows that the cache has had.
    pub number: u64,
    pub start_ms: i64,
    pub end_ms: i64,
    /// The paper's four: the sizes' mean and variance, the share of distinct objects, and their
    /// total size.
    pub features: [f64; 4],
    /// Near the window's end: the share of requests that repeat an earlier one of the window, and
    /// the log size.
    pub closing_repeats: f64,
    pub closing_log_size: f64,
    pub log_size: f64,
    /// Unset where the outcome of most requests could not be seen.
    pub hits: Option<Hits>,
}

/// An average that forgets over about `span` values. An infinite span gives the plain mean.
fn recent_mean(values: impl Iterator<Item = f64>, span: f64) -> f64 {
    let decay = (-span.recip()).exp();
    let (sum, total) = values.fold((0.0, 0.0), |(sum, total), value| {
        (decay * sum + value, decay * total + 1.0)
    });
    sum / total
}

impl CacheWindow {
    fn of(number: u64, requests: &[CacheRequest]) -> Self {
        let mut seen = HashSet::with_capacity(requests.len());
        let is_first: Vec<bool> = requests
            .iter()
            .map(|request| seen.insert(request.object))
            .collect();
        let sizes = || requests.iter().map(|request| request.size_bytes as f64);
        let outcomes = || {
            requests
                .iter()
                .filter_map(|request| request.hit)
                .map(f64::from)
        };
        let mean_size = recent_mean(sizes(), f64::INFINITY);
        let variance = recent_mean(
            sizes().map(|size| (size - mean_size).powi(2)),
            f64::INFINITY,
        );
        let distinct_size = sizes()
            .zip(&is_first)
            .filter(|pair| *pair.1)
            .map(|pair| pair.0)
            .sum();
        let times = || requests.iter().map(|request| request.time_ms);
        Self {
            number,
            start_ms: times().min().unwrap_or(0),
            end_ms: times().max().unwrap_or(0),
            features: [
                mean_size,
                variance,
                seen.len() as f64 / requests.len() as f64,
                distinct_size,
            ],
            closing_repeats: recent_mean(
                is_first.iter().map(|first| f64::from(!first)),
                CLOSING_SPANS[1],
            ),
            closing_log_size: recent_mean(sizes().map(f64::ln_1p), CLOSING_SPANS[1]),
            log_size: recent_mean(sizes().map(f64::ln_1p), f64::INFINITY),
            hits: (2 * outcomes().count() >= requests.len()).then(|| Hits {
                ratio: recent_mean(outcomes(), f64::INFINITY),
                closing: CLOSING_SPANS.map(|span| recent_mean(outcomes(), span)),
            }),
        }
    }

    pub fn hit_ratio(&self) -> Option<f64> {
        self.hits.map(|hits| hits.ratio)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CacheLog {
    pub window_size: usize,
    pub windows: Vec<CacheWindow>,
    pub unfinished: Vec<CacheRequest>,
    /// How many batches it has been given, retries included.
    pub batches: u64,
    pub newest_ms: i64,
    batch_ids: VecDeque<u64>,
}

impl CacheLog {
    pub fn new(window_size: usize) -> Self {
        Self {
            window_size,
            windows: Vec::new(),
            unfinished: Vec::new(),
            batches: 0,
            newest_ms: 0,
            batch_ids: VecDeque::new(),
        }
    }

    /// How many windows it has completed in all.
    pub fn completed(&self) -> u64 {
        self.windows.last().map_or(0, |last| last.number + 1)
    }

    /// Returns the windows that the batch completed. A batch whose id was seen lately changes
    /// nothing.
    pub fn take(&mut self, batch_id: Option<u64>, requests: &[CacheRequest]) -> Vec<CacheWindow> {
        self.batches += 1;
        if let Some(id) = batch_id {
            if self.batch_ids.contains(&id) {
                return Vec::new();
            }
            self.batch_ids.truncate(MAX_BATCH_IDS - 1);
            self.batch_ids.push_front(id);
        }
        let before = self.windows.len();
        for request in requests {
            self.newest_ms = self.newest_ms.max(request.time_ms);
            self.unfinished.push(*request);
            if self.unfinished.len() >= self.window_size {
                self.windows
                    .push(CacheWindow::of(self.completed(), &self.unfinished));
                self.unfinished.clear();
            }
        }
        let completed = self.windows[before..].to_vec();
        self.windows
            .drain(..self.windows.len().saturating_sub(MAX_WINDOWS));
        self.windows.shrink_to(2 * MAX_WINDOWS);
        completed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request(object: u64, size_bytes: u64, hit: Option<bool>) -> CacheRequest {
        CacheRequest {
            time_ms: 0,
            object,
            size_bytes,
            hit,
        }
    }

    #[test]
    fn features_match_a_hand_calculation() {
        let requests = [
            request(1, 10, Some(false)),
            request(2, 30, None),
            request(1, 10, Some(true)),
            request(3, 70, Some(true)),
        ];
        let window = CacheWindow::of(0, &requests);
        assert_eq!(
            (window.features, window.hit_ratio()),
            ([30.0, 600.0, 0.75, 110.0], Some(2.0 / 3.0))
        );
    }

    #[test]
    fn memory_is_bounded_however_many_objects_and_batches_pass() {
        let mut log = CacheLog::new(2);
        (0..9001).for_each(|index| drop(log.take(Some(index), &[request(index, 1, None)])));
        assert_eq!(
            (
                log.completed(),
                log.windows.len(),
                log.unfinished.len(),
                log.batch_ids.len()
            ),
            (4500, 1200, 1, 4096)
        );
    }

    #[test]
    fn hash_is_the_published_xxh3() {
        assert_eq!(stable_hash(""), 0x2d06_8005_38d3_94c2);
    }
}
