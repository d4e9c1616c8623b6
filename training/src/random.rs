//! Seeded draws from the few distributions that the generator needs.

use std::ops::Range;

pub struct Random(fastrand::Rng);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(fastrand::Rng::with_seed(seed))
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.0.f64() < probability
    }

    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.0.f64()
    }

    /// Each order of magnitude is as likely as the next.
    pub fn log_between(&mut self, low: f64, high: f64) -> f64 {
        self.between(low.ln(), high.ln()).exp()
    }

    /// An empty range gives its start.
    pub fn index(&mut self, range: Range<usize>) -> usize {
        if range.is_empty() {
            range.start
        } else {
            self.0.usize(range)
        }
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.index(0..choices.len())]
    }

    /// 1 with this probability, and otherwise -1.
    pub fn sign(&mut self, upward: f64) -> f64 {
        if self.chance(upward) { 1.0 } else { -1.0 }
    }

    pub fn exponential(&mut self, mean: f64) -> f64 {
        -mean * (1.0 - self.0.f64()).ln()
    }

    pub fn normal(&mut self) -> f64 {
        self.exponential(2.0).sqrt() * (std::f64::consts::TAU * self.0.f64()).cos()
    }

    /// A count of independent arrivals.
    pub fn poisson(&mut self, mean: f64) -> f64 {
        if mean > 20.0 {
            return (mean + mean.sqrt() * self.normal()).round().max(0.0);
        }
        let mut count = 0.0;
        let mut waited = self.exponential(1.0);
        while waited < mean {
            count += 1.0;
            waited += self.exponential(1.0);
        }
        count
    }
}
