//! Accepting observations: checks each one, and packs those that pass into a batch that cannot be
//! wrong.

use std::fmt::Display;

use crate::series::{
    KeyError, Sample, SeriesKey, Subject,
    cache::{CacheLog, CacheRequest, stable_hash},
    combine::Feed,
    tidy,
};

/// How many rejections a receipt explains.
const MAX_REASONS: usize = 8;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Receipt {
    pub accepted: u64,
    pub rejected: u64,
    pub reasons: Vec<String>,
}

impl Receipt {
    /// `reason` is only called for the first few.
    pub fn reject(&mut self, count: usize, reason: impl FnOnce() -> String) {
        self.rejected += count as u64;
        if self.reasons.len() < MAX_REASONS {
            self.reasons.push(reason());
        }
    }

    /// Rejects what was counted as accepted of the series with the packed `key`.
    pub(super) fn withdraw(&mut self, count: usize, key: &str, cause: impl FnOnce() -> String) {
        self.accepted -= count as u64;
        self.reject(count, || {
            format!("{}: {}", SeriesKey::from_packed(key), cause())
        });
    }
}

/// Where one series' key and samples end, and how many observations it was sent as.
#[derive(Clone, Copy, Default)]
struct PartEnd {
    key_end: usize,
    samples_end: usize,
    accepted: usize,
}

/// One series' share of a batch.
pub struct Part<'a> {
    /// Packed.
    pub key: &'a str,
    /// Tidy.
    pub samples: &'a [Sample],
    /// How many observations they were sent as.
    pub observations: usize,
}

/// The requests that one cache served.
pub struct Requests {
    pub key: SeriesKey,
    pub batch_id: Option<u64>,
    pub requests: Vec<CacheRequest>,
}

/// The observations of many series in three allocations, or the requests of one cache.
pub struct Batch {
    keys: String,
    samples: Vec<Sample>,
    parts: Vec<PartEnd>,
    now_ms: i64,
    /// The message of a shard's log that it comes from.
    pub(super) message_number: Option<u64>,
    pub requests: Option<Requests>,
    pub feeds: Vec<(SeriesKey, Feed)>,
    pub(super) cache_logs: Vec<(SeriesKey, CacheLog)>,
    /// It comes from a store or a log, which has accepted it for good, so no limit applies.
    pub(super) admitted: bool,
    pub receipt: Receipt,
}

impl Batch {
    /// Those of all series that it writes to.
    pub(super) fn packed_keys(&self) -> impl Iterator<Item = &str> {
        let of_feeds = self.feeds.iter().map(|(key, _)| key);
        let of_caches = self
            .cache_logs
            .iter()
            .map(|(key, _)| key)
            .chain(self.requests.iter().map(|own| &own.key));
        self.parts()
            .map(|part| part.key)
            .chain(of_feeds.chain(of_caches).map(SeriesKey::packed))
    }

    pub fn new(now_ms: i64) -> Self {
        Self {
            keys: String::new(),
            samples: Vec::new(),
            parts: Vec::new(),
            now_ms,
            message_number: None,
            requests: None,
            feeds: Vec::new(),
            cache_logs: Vec::new(),
            admitted: false,
            receipt: Receipt::default(),
        }
    }

    pub(super) fn admitted() -> Self {
        Self {
            admitted: true,
            ..Self::new(0)
        }
    }

    /// Adds samples that have been checked before.
    pub fn add_packed(&mut self, key: &str, samples: &[Sample]) {
        let start = self.parts.last().copied().unwrap_or_default();
        self.keys.push_str(key);
        self.samples.extend_from_slice(samples);
        self.close_part(start);
    }

    /// Adds readings whose times and values have been checked before.
    pub fn add_feed(&mut self, key: SeriesKey, mut feed: Feed) {
        feed.readings.sort_by_key(|reading| reading.time_ms);
        self.receipt.accepted += feed.readings.len() as u64;
        self.feeds.push((key, feed));
    }

    /// Each request is its time, its object, its size and its outcome. An empty `batch_id` is none.
    pub fn of_requests<'a>(
        now_ms: i64,
        key: SeriesKey,
        batch_id: &str,
        requests: impl Iterator<Item = (i64, &'a str, u64, Option<bool>)>,
    ) -> Self {
        let mut batch = Self::new(now_ms);
        let mut sound = Vec::new();
        for (index, (time_ms, object, size_bytes, hit)) in requests.enumerate() {
            match Sample::checked(time_ms, 0.0, now_ms) {
                Err(error) => batch
                    .receipt
                    .reject(1, || format!("{key}, request {index}: {error}")),
                Ok(_) if object.is_empty() => batch.receipt.reject(1, || {
                    format!("{key}, request {index}: object is empty; give it a name")
                }),
                Ok(_) => sound.push(CacheRequest {
                    time_ms,
                    object: stable_hash(object),
                    size_bytes,
                    hit,
                }),
            }
        }
        batch.receipt.accepted = sound.len() as u64;
        let batch_id = (!batch_id.is_empty()).then(|| stable_hash(batch_id));
        Self {
            requests: (!sound.is_empty()).then_some(Requests {
                key,
                batch_id,
                requests: sound,
            }),
            ..batch
        }
    }

    /// Adds observations of one series. No times with a single value means now.
    pub fn add(
        &mut self,
        subject: Option<Subject<'_>>,
        metric: &str,
        times_ms: &[i64],
        values: &[f64],
    ) {
        let start = self.parts.last().copied().unwrap_or_default();
        let count = times_ms.len().max(values.len());
        let packed = subject
            .ok_or(KeyError::NoSubject)
            .and_then(|subject| SeriesKey::pack(subject, metric, &mut self.keys));
        if let Err(error) = packed {
            let shown: String = metric.chars().take(64).collect();
            return self
                .receipt
                .reject(count, || format!("a series with metric {shown:?}: {error}"));
        }
        let key = &self.keys[start.key_end..];
        let explain = |cause: &dyn Display| format!("{}: {cause}", SeriesKey::from_packed(key));
        let now = [self.now_ms];
        let times_ms = if times_ms.is_empty() && values.len() == 1 {
            &now
        } else {
            times_ms
        };
        if times_ms.len() == values.len() {
            for (time_ms, value) in times_ms.iter().zip(values) {
                match Sample::checked(*time_ms, *value, self.now_ms) {
                    Ok(sample) => self.samples.push(sample),
                    Err(error) => self.receipt.reject(1, || explain(&error)),
                }
            }
        } else {
            let times = times_ms.len();
            let values = values.len();
            let cause = format_args!(
                "times_ms has {times} entries and values has {values}; send one time for each value"
            );
            self.receipt.reject(count, || explain(&cause));
        }
        self.close_part(start);
    }

    fn close_part(&mut self, start: PartEnd) {
        let accepted = self.samples.len() - start.samples_end;
        if accepted == 0 {
            return self.keys.truncate(start.key_end);
        }
        if !self.samples[start.samples_end..].is_sorted_by(|a, b| a.time_ms < b.time_ms) {
            let mut own = self.samples.split_off(start.samples_end);
            tidy(&mut own);
            self.samples.append(&mut own);
        }
        self.parts.push(PartEnd {
            key_end: self.keys.len(),
            samples_end: self.samples.len(),
            accepted,
        });
        self.receipt.accepted += accepted as u64;
    }

    pub fn parts(&self) -> impl Iterator<Item = Part<'_>> {
        self.parts.iter().scan(PartEnd::default(), |start, part| {
            let start = std::mem::replace(start, *part);
            Some(Part {
                key: &self.keys[start.key_end..part.key_end],
                samples: &self.samples[start.samples_end..part.samples_end],
                observations: part.accepted,
            })
        })
    }

    pub fn memory_bytes(&self) -> usize {
        let of_feeds: usize = self
            .feeds
            .iter()
            .map(|entry| size_of_val(entry) + size_of_val(entry.1.readings.as_slice()))
            .sum();
        self.requests
            .as_ref()
            .map_or(0, |cache| size_of_val(cache.requests.as_slice()))
            + of_feeds
            + self.keys.len()
            + size_of_val(self.samples.as_slice())
            + size_of_val(self.parts.as_slice())
    }
}
