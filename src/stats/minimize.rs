//! Searches for the lowest cost.

/// The first of the candidates with the lowest cost. A cost that is not a number loses to any that
/// is.
pub fn argmin<T>(
    candidates: impl IntoIterator<Item = T>,
    mut cost: impl FnMut(&T) -> f64,
) -> Option<T> {
    let costed = candidates
        .into_iter()
        .map(|candidate| (cost(&candidate).min(f64::INFINITY), candidate));
    costed.min_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
}

/// The smoothing factor from 0 to 1 with the lowest cost: the best of a coarse grid, refined in
/// ever smaller steps.
pub fn minimize_factor(cost: impl Fn(f64) -> f64) -> f64 {
    let mut best = argmin([0.0, 0.02, 0.1, 0.3, 0.6, 0.9], |factor| cost(*factor)).unwrap_or(0.0);
    let mut lowest = cost(best);
    let mut step = (best / 2.0).max(0.01);
    for _ in 0..10 {
        for factor in [best - step, best + step].map(|factor| factor.clamp(0.0, 1.0)) {
            let reached = cost(factor);
            if reached < lowest {
                best = factor;
                lowest = reached;
            }
        }
        step /= 2.0;
    }
    best
}
