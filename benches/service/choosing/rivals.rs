//! The usual ways to choose a provider. Each tries every provider once first.

/// The weight of a new value in a smoothed one.
const SMOOTHING: f64 = 0.2;
const EPSILON: f64 = 0.1;
/// Thompson sampling forgets a provider's values at this rate, as it must where providers change.
const DISCOUNT: f64 = 0.95;
/// Its prior for the variance of a value's logarithm, which counts as one value.
const PRIOR_VARIANCE: f64 = 0.25;

/// What is known of one provider.
#[derive(Clone, Copy, Default)]
pub struct Memory {
    last: f64,
    smoothed: f64,
    /// The discounted count, sum and sum of squares of the values' logarithms.
    count: f64,
    sum: f64,
    squares: f64,
}

impl Memory {
    pub fn learn(&mut self, value: f64) {
        let weight = if self.count == 0.0 { 1.0 } else { SMOOTHING };
        self.smoothed += weight * (value - self.smoothed);
        self.last = value;
        let logarithm = value.ln_1p();
        self.count = DISCOUNT * self.count + 1.0;
        self.sum = DISCOUNT * self.sum + logarithm;
        self.squares = DISCOUNT * self.squares + logarithm * logarithm;
    }

    /// A draw from the posterior of the mean logarithm.
    fn sample(&self, random: &mut fastrand::Rng) -> f64 {
        let mean = self.sum / self.count;
        let variance = (PRIOR_VARIANCE + self.squares - self.sum * mean) / self.count;
        let normal = (-2.0 * (1.0 - random.f64()).ln()).sqrt()
            * (std::f64::consts::TAU * random.f64()).cos();
        mean + normal * (variance / self.count).sqrt()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rival {
    LastValue,
    Smoothing,
    EpsilonGreedy,
    Thompson,
}

impl Rival {
    pub const ALL: [Self; 4] = [
        Self::LastValue,
        Self::Smoothing,
        Self::EpsilonGreedy,
        Self::Thompson,
    ];

    /// Values times `sign` are costs.
    pub fn shares(
        self,
        known: &[Option<Memory>],
        sign: f64,
        random: &mut fastrand::Rng,
    ) -> Vec<f64> {
        let cost = |memory: &Option<Memory>| match (memory, self) {
            (None, _) => f64::MIN,
            (Some(memory), Self::LastValue) => sign * memory.last,
            (Some(memory), Self::Smoothing | Self::EpsilonGreedy) => sign * memory.smoothed,
            (Some(memory), Self::Thompson) => sign * memory.sample(random),
        };
        let costs: Vec<f64> = known.iter().map(cost).collect();
        let lowest = costs.iter().copied().fold(f64::MAX, f64::min);
        let winners = costs.iter().filter(|cost| **cost == lowest).count() as f64;
        let explored = if self == Self::EpsilonGreedy {
            EPSILON
        } else {
            0.0
        };
        let share = |cost: &f64| {
            explored / costs.len() as f64 + (1.0 - explored) * f64::from(*cost == lowest) / winners
        };
        costs.iter().map(share).collect()
    }
}
