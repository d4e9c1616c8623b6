//! How large each host is beside the others: as the caller says, or as its traffic shows.

use std::{
    collections::BTreeMap,
    hash::{Hash, Hasher},
};

use crate::stats::{mean, median};

/// No host counts as smaller than this share of the largest, so that each keeps being measured.
const SMALLEST: f64 = 1e-6;

/// Relative capacities by host. Each is positive and finite.
#[derive(Clone, Debug, Default)]
pub struct Capacities(BTreeMap<String, f64>);

impl Hash for Capacities {
    fn hash<H: Hasher>(&self, state: &mut H) {
        for (host, capacity) in &self.0 {
            (host, capacity.to_bits()).hash(state);
        }
    }
}

impl Capacities {
    pub fn new(given: impl IntoIterator<Item = (String, f64)>) -> Result<Self, String> {
        let by_host: BTreeMap<String, f64> = given.into_iter().collect();
        let is_usable = |capacity: f64| capacity > 0.0 && capacity.is_finite();
        match by_host.iter().find(|(_, capacity)| !is_usable(**capacity)) {
            Some((host, capacity)) => Err(format!(
                "capacities has {capacity} for host {host:?}; give a positive number"
            )),
            None => Ok(Self(by_host)),
        }
    }

    pub fn of(&self, host: &str) -> Option<f64> {
        self.0.get(host).copied()
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }
}

/// Each as a multiple of their mean. One that is missing counts as the median of the others.
fn relative(sizes: &[Option<f64>]) -> Option<Vec<f64>> {
    let mut known: Vec<f64> = sizes.iter().flatten().copied().collect();
    let largest = known.iter().copied().reduce(f64::max)?;
    let middle = median(&mut known);
    let of_largest = |size: &Option<f64>| (size.unwrap_or(middle) / largest).clamp(SMALLEST, 1.0);
    let mean_size = mean(sizes.iter().map(of_largest));
    Some(
        sizes
            .iter()
            .map(|size| of_largest(size) / mean_size)
            .collect(),
    )
}

/// Multiples of the mean, or nothing if no size is known. A `learnt` capacity comes first, and a
/// `given` one stands in where there is none.
pub fn combine(given: &[Option<f64>], learnt: &[Option<f64>]) -> Option<Vec<f64>> {
    let Some(given) = relative(given) else {
        return relative(learnt);
    };
    let mut learnt_for_each_given: Vec<f64> = learnt
        .iter()
        .zip(&given)
        .filter_map(|(learnt, given)| Some((*learnt)? / given))
        .collect();
    if learnt_for_each_given.is_empty() {
        return Some(given);
    }
    let factor = median(&mut learnt_for_each_given);
    let filled = |(learnt, given): (&Option<f64>, &f64)| learnt.or(Some(factor * given));
    relative(&learnt.iter().zip(&given).map(filled).collect::<Vec<_>>())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn given_capacity_stands_in_for_a_host_without_traffic() {
        let sizes = combine(
            &[Some(1.0), Some(1.0), Some(4.0)],
            &[Some(50.0), Some(150.0), None],
        );
        assert_close(&sizes.unwrap(), &[0.25, 0.75, 2.0], 1e-12);
        assert_eq!(combine(&[None], &[None]), None);
    }

    #[test]
    fn extreme_capacities_stay_finite() {
        let sizes = combine(&[Some(f64::MAX), Some(f64::MAX), Some(5e-324)], &[None; 3]).unwrap();
        assert_close(&sizes, &[1.5, 1.5, 0.0], 1e-5);
    }
}
