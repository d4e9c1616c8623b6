//! Thins a history out for drawing, without losing its peaks.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::series::Sample;

#[derive(Serialize, Deserialize)]
pub struct Reduced {
    pub samples: Vec<Sample>,
    /// The buckets' length, if any sample was left out.
    pub bucket_ms: Option<i64>,
}

/// Cuts a range of time into equal buckets, and keeps the lowest and the highest sample of each.
pub struct Reduction {
    start_ms: i64,
    bucket_ms: i64,
    max_points: usize,
    /// Every sample, for as long as they are few enough.
    all: Option<Vec<Sample>>,
    extremes: Vec<[Sample; 2]>,
}

impl Reduction {
    /// `max_points` is at least 2.
    pub fn new(range_ms: Range<i64>, max_points: usize) -> Self {
        let bucket_ms =
            ((range_ms.end - range_ms.start).max(1) as u64).div_ceil(max_points as u64 / 2) as i64;
        Self {
            start_ms: range_ms.start,
            bucket_ms,
            max_points,
            all: Some(Vec::new()),
            extremes: Vec::new(),
        }
    }

    /// Samples come in order of time, and lie in the range.
    pub fn take(&mut self, samples: &[Sample]) {
        self.all = self
            .all
            .take()
            .filter(|all| all.len() + samples.len() <= self.max_points);
        self.all
            .iter_mut()
            .for_each(|all| all.extend_from_slice(samples));
        let bucket_of = |sample: &Sample| (sample.time_ms - self.start_ms) / self.bucket_ms;
        for sample in samples {
            match self
                .extremes
                .last_mut()
                .filter(|[low, _]| bucket_of(low) == bucket_of(sample))
            {
                Some([low, _]) if sample.value < low.value => *low = *sample,
                Some([_, high]) if sample.value >= high.value => *high = *sample,
                Some(_) => {}
                None => self.extremes.push([*sample; 2]),
            }
        }
    }

    pub fn finish(self) -> Reduced {
        if let Some(all) = self.all {
            return Reduced {
                samples: all,
                bucket_ms: None,
            };
        }
        let mut kept = self.extremes.concat();
        crate::series::tidy(&mut kept);
        Reduced {
            samples: kept,
            bucket_ms: Some(self.bucket_ms),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_the_extremes_of_every_bucket_within_the_limit() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let times = (0..1000)
                .filter(|_| random.u8(..) < seed as u8)
                .collect::<Vec<i64>>();
            let samples: Vec<Sample> = times
                .into_iter()
                .map(|time_ms| Sample {
                    time_ms,
                    value: random.f64(),
                })
                .collect();
            let max_points = random.usize(2..300);
            let mut reduction = Reduction::new(0..1000, max_points);
            samples.chunks(37).for_each(|page| reduction.take(page));
            let Reduced {
                samples: kept,
                bucket_ms,
            } = reduction.finish();
            assert!(kept.len() <= max_points && kept.iter().all(|sample| samples.contains(sample)));
            assert_eq!(bucket_ms.is_none(), samples.len() <= max_points);
            let bucket_ms = bucket_ms.unwrap_or(1);
            for bucket in samples.chunk_by(|a, b| a.time_ms / bucket_ms == b.time_ms / bucket_ms) {
                let by_value = |a: &&Sample, b: &&Sample| a.value.total_cmp(&b.value);
                assert!(
                    [
                        bucket.iter().min_by(by_value),
                        bucket.iter().max_by(by_value)
                    ]
                    .iter()
                    .all(|extreme| kept.contains(extreme.unwrap()))
                );
            }
        }
    }
}
