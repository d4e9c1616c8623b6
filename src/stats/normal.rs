//! The standard normal distribution.

use std::f64::consts::SQRT_2;

use statrs::function::erf::erfc_inv;

/// The score below which a share `level` lies.
pub fn normal_score(level: f64) -> f64 {
    -SQRT_2 * erfc_inv(2.0 * level)
}

/// The logit of the share that lies below `score`, by Page's cubic. The share is within 0.0002.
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
        assert_close(&[1.0 / (1.0 + normal_logit(1.0).exp())], &[0.158_655], 2e-3);
    }
}
