//! The standard normal distribution.

use std::f64::consts::SQRT_2;

use statrs::function::erf::{erfc, erfc_inv};

/// The score below which a share `level` lies.
pub fn normal_score(level: f64) -> f64 {
    -SQRT_2 * erfc_inv(2.0 * level)
}

/// The share that lies below `score`.
pub fn normal_level(score: f64) -> f64 {
    erfc(-score / SQRT_2) / 2.0
}

/// The logit of [`normal_level`], by Page's cubic, which is within 0.0002 in the level.
#[inline]
pub fn normal_logit(score: f64) -> f64 {
    score * (1.5976 + 0.070_566 * score * score)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn scores_and_levels_match_the_tables() {
        assert_close(&[normal_score(0.975)], &[1.959_964], 1e-6);
        assert_close(&[normal_level(-1.0)], &[0.158_655], 1e-5);
        assert_close(&[1.0 / (1.0 + normal_logit(1.0).exp())], &[0.158_655], 2e-3);
    }
}
