//! Follows a stream of gRPC messages, to learn their sizes before they are decoded.

/// A flag for compression, and the length.
const HEADER_BYTES: usize = 5;

/// What one piece of the stream has shown.
#[derive(Debug, Default, PartialEq)]
pub struct Seen {
    /// Of the messages that start in it.
    pub longest: usize,
    pub compressed: bool,
    /// Of the compressed messages that end in it, as gzip's last four bytes state it. A sender that
    /// understates it is stopped by the decoder's own limit.
    pub longest_inflated: usize,
}

#[derive(Default)]
pub struct Framing {
    header: [u8; HEADER_BYTES],
    header_bytes: usize,
    remaining: usize,
    /// The last four bytes of the message so far, little-endian.
    ending: u32,
}

impl Framing {
    pub fn is_within_message(&self) -> bool {
        self.remaining > 0
    }

    fn is_compressed(&self) -> bool {
        self.header[0] & 1 == 1
    }

    pub fn read(&mut self, mut data: &[u8]) -> Seen {
        let mut seen = Seen::default();
        while let Some((&byte, rest)) = data.split_first() {
            if self.is_within_message() {
                let (body, rest) = data.split_at(self.remaining.min(data.len()));
                data = rest;
                self.remaining -= body.len();
                for &byte in &body[body.len().saturating_sub(4)..] {
                    self.ending = self.ending >> 8 | u32::from(byte) << 24;
                }
                if self.remaining == 0 && self.is_compressed() {
                    seen.longest_inflated = seen.longest_inflated.max(self.ending as usize);
                }
                continue;
            }
            data = rest;
            self.header[self.header_bytes] = byte;
            self.header_bytes = (self.header_bytes + 1) % HEADER_BYTES;
            if self.header_bytes == 0 {
                let [_, length @ ..] = self.header;
                self.remaining = u32::from_be_bytes(length) as usize;
                seen.longest = seen.longest.max(self.remaining);
                seen.compressed |= self.is_compressed();
            }
        }
        seen
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_are_found_wherever_the_frames_are_cut() {
        let inflating_to_258 = [1, 0, 0, 0, 5, 9, 2, 1, 0, 0];
        let bytes = [
            &[0, 0, 0, 0, 2, 9, 9][..],
            &[0; 5],
            &inflating_to_258,
            &[1, 0, 1, 0, 0],
            &[7; 40],
        ]
        .concat();
        for size in 1..bytes.len() {
            let mut framing = Framing::default();
            let seen: Vec<Seen> = bytes.chunks(size).map(|part| framing.read(part)).collect();
            assert_eq!(
                seen.iter()
                    .map(|seen| (seen.longest, seen.compressed))
                    .max(),
                Some((65_536, true))
            );
            assert_eq!(
                seen.iter().map(|seen| seen.longest_inflated).max(),
                Some(258)
            );
            assert_eq!(framing.remaining, 65_496);
        }
    }
}
