//! Where a series is heading, from the signs of the changes between its last few block means.

use crate::{
    series::View,
    stats::{mean, median},
};

const BLOCKS: usize = 5;
/// The values in a block: the q of trend-aware regression.
const BLOCK_LENGTH: usize = 5;
/// A change counts when it is this many standard errors.
const SIGNIFICANT: f64 = 3.0;
/// And when it is this share of the level.
const NOTICEABLE: f64 = 0.001;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Trend {
    Stable,
    Rising,
    Falling,
    Oscillating,
}

impl Trend {
    pub fn of(recent: View<'_>) -> Self {
        let mut buffer = [0.0; BLOCKS * BLOCK_LENGTH];
        let count = buffer
            .iter_mut()
            .zip(recent.present().rev())
            .map(|(slot, value)| *slot = value)
            .count();
        let length = count / BLOCKS;
        if length == 0 {
            return Self::Stable;
        }
        let newest_first = &buffer[..length * BLOCKS];
        let blocks: [f64; BLOCKS] = std::array::from_fn(|block| {
            mean(newest_first[block * length..][..length].iter().copied())
        });
        let mut bends = [0.0; BLOCKS * BLOCK_LENGTH];
        let bends = &mut bends[..newest_first.len() - 2];
        bends
            .iter_mut()
            .zip(newest_first.windows(3))
            .for_each(|(bend, x)| *bend = (x[0] - 2.0 * x[1] + x[2]).abs());
        // The median second difference of white noise is 1.65 standard deviations, whatever the
        // slope under it.
        let noise = median(bends) / 1.65;
        let level = mean(blocks).abs();
        let threshold =
            (SIGNIFICANT * noise * (2.0 / length as f64).sqrt()).max(NOTICEABLE * level);
        let moved = |sign: f64| {
            (0..BLOCKS).any(|newer| {
                blocks[newer + 1..]
                    .iter()
                    .any(|older| sign * (blocks[newer] - older) > threshold)
            })
        };
        let overall = blocks[0] - blocks[BLOCKS - 1];
        match (moved(1.0), moved(-1.0)) {
            (true, true) => Self::Oscillating,
            _ if overall > threshold => Self::Rising,
            _ if overall < -threshold => Self::Falling,
            _ if noise > 0.5 * level => Self::Oscillating,
            _ => Self::Stable,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::view;

    fn trend(shape: impl Fn(f64) -> f64) -> Trend {
        let mut random = fastrand::Rng::with_seed(7);
        Trend::of(view(
            &(0..100)
                .map(|t| shape(f64::from(t)) + random.f64())
                .collect::<Vec<_>>(),
        ))
    }

    #[test]
    fn each_shape_gets_its_name_through_noise() {
        assert_eq!(trend(|_| 50.0), Trend::Stable);
        assert_eq!(trend(|t| 50.0 + 0.2 * t), Trend::Rising);
        assert_eq!(trend(|t| 50.0 - 0.2 * t), Trend::Falling);
        assert_eq!(trend(|t| 50.0 + 9.0 * (t / 2.5).sin()), Trend::Oscillating);
        assert_eq!(trend(|t| 20.0 + 60.0 * (t % 2.0)), Trend::Oscillating);
    }
}
