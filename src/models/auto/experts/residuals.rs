//! The newest observations beside what one profile expected of them, with running sums that give
//! any window's mean or line at once.

use std::ops::{Range, Sub};

use super::profile::Usual;

/// Over some observations: their times `t`, what was usual `u` and its age, and the residuals `r`.
#[derive(Clone, Copy, Default)]
pub struct Sums {
    pub count: f64,
    pub t: f64,
    pub tt: f64,
    pub u: f64,
    pub uu: f64,
    pub age: f64,
    pub r: f64,
    pub rt: f64,
    pub ru: f64,
}

impl Sub for Sums {
    type Output = Self;

    #[inline]
    fn sub(self, earlier: Self) -> Self {
        Self {
            count: self.count - earlier.count,
            t: self.t - earlier.t,
            tt: self.tt - earlier.tt,
            u: self.u - earlier.u,
            uu: self.uu - earlier.uu,
            age: self.age - earlier.age,
            r: self.r - earlier.r,
            rt: self.rt - earlier.rt,
            ru: self.ru - earlier.ru,
        }
    }
}

impl Sums {
    pub fn mean(&self) -> f64 {
        self.r / self.count
    }

    /// The residuals' least-squares slope over time.
    pub fn slope(&self) -> f64 {
        (self.count * self.rt - self.r * self.t) / (self.count * self.tt - self.t * self.t)
    }

    /// The part of the residuals' sum of squares that their mean explains.
    #[inline]
    pub fn explained_by_mean(&self) -> f64 {
        self.r * self.r / self.count
    }

    /// The same for their line.
    #[inline]
    pub fn explained_by_line(&self) -> f64 {
        let shared = self.count * self.rt - self.r * self.t;
        let spread = self.count * self.tt - self.t * self.t;
        (self.r * self.r * spread + shared * shared) / (self.count * spread)
    }
}

/// Slots that lack a value or a profile are left out, so a window counts observations, not slots.
pub struct Residuals {
    times: Vec<usize>,
    pub values: Vec<f64>,
    /// Over the observations before each, and at the end over all.
    running: Vec<Sums>,
}

impl Residuals {
    /// Of the slots of `values` from `start` on.
    pub fn new(values: &[f64], start: usize, usual_at: impl Fn(usize) -> Usual) -> Self {
        let room = values.len() - start;
        let mut residuals = Self {
            times: Vec::with_capacity(room),
            values: Vec::with_capacity(room),
            running: Vec::with_capacity(room + 1),
        };
        let mut sums = Sums::default();
        residuals.running.push(sums);
        for (time, value) in values
            .iter()
            .enumerate()
            .skip(start)
            .filter(|(_, value)| !value.is_nan())
        {
            let usual = usual_at(time);
            let residual = value - usual.value;
            if residual.is_nan() {
                continue;
            }
            let t = time as f64;
            sums.count += 1.0;
            sums.t += t;
            sums.tt += t * t;
            sums.u += usual.value;
            sums.uu += usual.value * usual.value;
            sums.age += usual.age;
            sums.r += residual;
            sums.rt += residual * t;
            sums.ru += residual * usual.value;
            residuals.times.push(time);
            residuals.values.push(residual);
            residuals.running.push(sums);
        }
        residuals
    }

    /// How many observations come before `time`.
    pub fn count_before(&self, time: usize) -> usize {
        self.times.partition_point(|known| *known < time)
    }

    #[inline]
    pub fn sums(&self, observations: Range<usize>) -> Sums {
        self.running[observations.end] - self.running[observations.start]
    }

    /// The later of the two parts of `observations` that together explain most, each with at least
    /// `least` observations. With too few for that, it is all of them.
    pub fn since_break(
        &self,
        observations: Range<usize>,
        least: usize,
        explained: impl Fn(&Sums) -> f64,
    ) -> Range<usize> {
        let Range { start, end } = observations;
        let mut best = start;
        let mut most = f64::MIN;
        for cut in start + least..(end + 1).saturating_sub(least) {
            let together = explained(&self.sums(start..cut)) + explained(&self.sums(cut..end));
            if together > most {
                best = cut;
                most = together;
            }
        }
        best..end
    }
}
