//! Puts a single flipped bit right. A CRC-32 that differs tells which bit it was.
//!
//! Worse damage can pass for one flipped bit, so the result is a guess. sled's pages and a backup's
//! records hold values with checksums of their own, which catch a wrong one. A journal's record has no
//! second checksum, so `repair` names each one that it has mended.

const POLYNOMIAL: u32 = 0xedb8_8320;
/// At this length, worse damage passes for one flipped bit once in 256 times.
const MAX_BYTES: usize = 2 << 20;

/// Whether `bytes` now are those that `checksum` was taken of.
pub fn mend(bytes: &mut [u8], checksum: u32) -> bool {
    let difference = crc32fast::hash(bytes) ^ checksum;
    // A difference of one bit means that the checksum itself was hit.
    if difference.count_ones() <= 1 {
        return true;
    }
    if bytes.len() > MAX_BYTES {
        return false;
    }
    // This is what a flip does to the checksum, for each bit from the last one back.
    let mut effect: u32 = 1;
    for bit in (0..8 * bytes.len()).rev() {
        effect = (effect >> 1) ^ (POLYNOMIAL * (effect & 1));
        if effect == difference {
            bytes[bit / 8] ^= 1 << (bit % 8);
            return true;
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::Index};

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn one_bit_is_put_right_and_two_are_not(sound in vec(any::<u8>(), 1..300), at: Index, bit in 0..7u8) {
            let checksum = crc32fast::hash(&sound);
            let mut bytes = sound.clone();
            bytes[at.index(sound.len())] ^= 2 << bit;
            prop_assert!(mend(&mut bytes, checksum));
            prop_assert_eq!(&bytes, &sound);
            bytes[at.index(sound.len())] ^= 3 << bit;
            prop_assert!(!mend(&mut bytes, checksum));
        }
    }
}
