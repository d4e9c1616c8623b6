//! Stores a fitted table in two bytes an entry at most, as whole multiples of one power of two.
//!
//! A table is rounded in memory first, so that a model forecasts the same before and after it is
//! stored.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The largest entry is up to this many units, which postcard still writes in two bytes.
const UNITS: f32 = 4096.0;

fn unit_of(entries: &[f32]) -> f32 {
    let largest = entries
        .iter()
        .fold(f32::MIN_POSITIVE * UNITS, |largest, entry| {
            largest.max(entry.abs())
        });
    const FRACTION_BITS: u32 = (1 << (f32::MANTISSA_DIGITS - 1)) - 1;
    f32::from_bits((largest.to_bits() + FRACTION_BITS) & !FRACTION_BITS) / UNITS
}

pub fn in_place(entries: &mut [f32]) {
    let unit = unit_of(entries);
    entries
        .iter_mut()
        .for_each(|entry| *entry = (*entry / unit).round() * unit);
}

pub fn serialize<S: Serializer>(entries: &[f32], serializer: S) -> Result<S::Ok, S::Error> {
    let unit = unit_of(entries);
    (
        unit,
        entries
            .iter()
            .map(|entry| (entry / unit).round() as i16)
            .collect::<Vec<i16>>(),
    )
        .serialize(serializer)
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<f32>, D::Error> {
    let (unit, multiples) = <(f32, Vec<i16>)>::deserialize(deserializer)?;
    Ok(multiples
        .into_iter()
        .map(|multiple| f32::from(multiple) * unit)
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Serialize, Deserialize)]
    struct Stored(#[serde(with = "super")] Vec<f32>);

    #[test]
    fn rounded_tables_stay_close_and_are_stored_exactly() {
        let mut random = fastrand::Rng::with_seed(1);
        for scale in [0.0, 1e-30, 0.001, 1.0, 1.0001, 7.0, 1e30] {
            let exact: Vec<f32> = (0..300)
                .map(|_| scale * (2.0 * random.f32() - 1.0))
                .chain([scale])
                .collect();
            let mut entries = exact.clone();
            in_place(&mut entries);
            assert!(
                entries
                    .iter()
                    .zip(&exact)
                    .all(|(rounded, exact)| (rounded - exact).abs() <= scale / UNITS)
            );
            let bytes = postcard::to_stdvec(&Stored(entries.clone())).unwrap();
            assert!(bytes.len() <= 2 * entries.len() + 6);
            assert_eq!(postcard::from_bytes::<Stored>(&bytes).unwrap().0, entries);
        }
    }
}
