//! A run of samples, compressed without loss.
//!
//! Layout: the CRC-32 of the rest, the number of samples, the last time, and the length of the
//! times, all little-endian; then the times and the values, each as a Pcodec file.

use bytes::{Buf, BufMut};
use pco::{
    ChunkConfig, DeltaSpec,
    data_types::Number,
    standalone::{simple_compress, simple_decompress_into},
};

use crate::series::Sample;

pub const MAX_SAMPLES: usize = 2048;

pub struct Chunk<'a> {
    pub count: usize,
    pub last_ms: i64,
    times: &'a [u8],
    values: &'a [u8],
}

/// Puts a checksum in front of `body`.
pub fn checksummed(body: &[u8]) -> Vec<u8> {
    [&crc32fast::hash(body).to_le_bytes(), body].concat()
}

/// The body of what [`checksummed`] made, if it is intact.
pub fn verified(bytes: &[u8]) -> Option<&[u8]> {
    let (checksum, body) = bytes.split_first_chunk::<4>()?;
    (u32::from_le_bytes(*checksum) == crc32fast::hash(body)).then_some(body)
}

/// Takes at most [`MAX_SAMPLES`].
pub fn encode(samples: &[Sample]) -> std::io::Result<Vec<u8>> {
    let (times, values): (Vec<i64>, Vec<f64>) = samples
        .iter()
        .map(|sample| (sample.time_ms, sample.value))
        .unzip();
    let config = ChunkConfig::default().with_compression_level(4);
    let packed_values = simple_compress(&values, &config).map_err(std::io::Error::other)?;
    let packed_times = simple_compress(
        &times,
        &config.with_delta_spec(DeltaSpec::TryConsecutive(1)),
    )
    .map_err(std::io::Error::other)?;
    let mut body = Vec::with_capacity(16 + packed_times.len() + packed_values.len());
    body.put_u32_le(samples.len() as u32);
    body.put_i64_le(times.last().copied().unwrap_or(0));
    body.put_u32_le(packed_times.len() as u32);
    body.extend(packed_times.iter().chain(&packed_values));
    Ok(checksummed(&body))
}

fn column<T: Number + Default>(packed: &[u8], count: usize) -> Option<Vec<T>> {
    let mut numbers = vec![T::default(); count];
    let progress = simple_decompress_into(packed, &mut numbers).ok()?;
    (progress.n_processed == count).then_some(numbers)
}

impl<'a> Chunk<'a> {
    /// `None` if the bytes are damaged.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let mut body = verified(bytes)?;
        let count = body.try_get_u32_le().ok()? as usize;
        let last_ms = body.try_get_i64_le().ok()?;
        let times_length = body.try_get_u32_le().ok()? as usize;
        let (times, values) = body.split_at_checked(times_length)?;
        (count <= MAX_SAMPLES).then_some(Self {
            count,
            last_ms,
            times,
            values,
        })
    }

    pub fn samples(&self) -> Option<Vec<Sample>> {
        let times = column::<i64>(self.times, self.count)?;
        let values = column::<f64>(self.values, self.count)?;
        Some(
            times
                .into_iter()
                .zip(values)
                .map(|(time_ms, value)| Sample { time_ms, value })
                .collect(),
        )
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::Index};

    use super::*;

    fn samples() -> impl Strategy<Value = Vec<Sample>> {
        let value = prop_oneof![
            any::<f64>(),
            (-9999..9999).prop_map(|cents| f64::from(cents) / 100.0),
            Just(-0.0)
        ];
        vec((1..1i64 << 30, value), 1..300).prop_map(|steps| {
            let mut time_ms = 0;
            steps
                .into_iter()
                .map(|(step, value)| Sample {
                    time_ms: (time_ms += step, time_ms).1,
                    value,
                })
                .collect()
        })
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn every_bit_comes_back(samples in samples()) {
            let bits = |samples: &[Sample]| samples.iter().map(|s| (s.time_ms, s.value.to_bits())).collect::<Vec<_>>();
            let encoded = encode(&samples).unwrap();
            prop_assert_eq!(bits(&Chunk::parse(&encoded).unwrap().samples().unwrap()), bits(&samples));
        }

        #[test]
        fn any_damage_is_noticed(samples in samples(), at: Index, flip in 1..=255u8) {
            let mut encoded = encode(&samples).unwrap();
            let at = at.index(encoded.len());
            prop_assert!(Chunk::parse(&encoded[..at]).is_none());
            encoded[at] ^= flip;
            prop_assert!(Chunk::parse(&encoded).is_none());
        }

        #[test]
        fn nonsense_with_a_valid_checksum_gives_no_samples(count in 1..4000u32, rest in vec(any::<u8>(), 0..200)) {
            let bytes = checksummed(&[&count.to_le_bytes()[..], &[0; 8], &[20, 0, 0, 0], &rest].concat());
            prop_assert!(Chunk::parse(&bytes).and_then(|chunk| chunk.samples()).is_none());
        }
    }
}
