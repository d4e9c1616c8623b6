//! The keys and values in a page of sled 0.34.7.

use std::collections::BTreeMap;

use super::sled_log::{Log, Page};
use crate::store::database::Key;

const LEAF: u8 = 0;
const SET: u8 = 0;
const REMOVE: u8 = 1;

/// sled's own form of a number of variable length.
pub fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    let mut byte = || bytes.split_off_first().map(|byte| u64::from(*byte));
    Some(match byte()? {
        first @ 0..=240 => first,
        first @ 241..=248 => 240 + 256 * (first - 241) + byte()?,
        249 => 2288 + 256 * byte()? + byte()?,
        first => (0..first - 247).try_fold(0, |sum, place| Some(sum | byte()? << (8 * place)))?,
    })
}

fn take_bytes<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = usize::try_from(take_number(bytes)?).ok()?;
    bytes.split_off(..length)
}

#[derive(Default)]
pub struct Leaf {
    /// The page after it in key order, or zero.
    pub next_page: u64,
    lowest_key: Vec<u8>,
    /// By the ending of the key: a page leaves out the start that all its keys share.
    entries: BTreeMap<Vec<u8>, Vec<u8>>,
}

impl Leaf {
    pub fn pairs(&self) -> impl Iterator<Item = (Key, &[u8])> {
        self.entries.iter().filter_map(|(ending, value)| {
            let shared = size_of::<Key>().checked_sub(ending.len())?;
            let key = [self.lowest_key.get(..shared)?, ending].concat();
            Some((key.try_into().ok()?, value.as_slice()))
        })
    }

    fn parse(mut node: &[u8]) -> Option<Self> {
        let next_page = take_number(&mut node)?;
        let _merging_child = take_number(&mut node)?;
        let _merging_and_prefix = node.split_off(..2)?;
        let lowest_key = take_bytes(&mut node)?.to_vec();
        let _highest_key = take_bytes(&mut node)?;
        (*node.split_off_first()? == LEAF).then_some(())?;
        let count = take_number(&mut node)?;
        let endings: Vec<&[u8]> = (0..count)
            .map(|_| take_bytes(&mut node))
            .collect::<Option<_>>()?;
        let entries = endings
            .into_iter()
            .map(|ending| Some((ending.to_vec(), take_bytes(&mut node)?.to_vec())))
            .collect::<Option<_>>()?;
        Some(Self {
            next_page,
            lowest_key,
            entries,
        })
    }

    /// `None` for the other kinds of change, which concern only the shape of the tree.
    fn apply(&mut self, mut change: &[u8]) -> Option<()> {
        let kind = *change.split_off_first()?;
        (kind == SET || kind == REMOVE).then_some(())?;
        let ending = take_bytes(&mut change)?.to_vec();
        if kind == SET {
            self.entries
                .insert(ending, take_bytes(&mut change)?.to_vec());
        } else {
            self.entries.remove(&ending);
        }
        Some(())
    }

    /// As much as can be read. `None` if the page is of another kind, or was freed.
    pub fn of(page: &Page, log: &Log) -> Option<Self> {
        let mut leaf = match page.base {
            Some(base) if base.is_node() => Self::parse(&log.body(base)?)?,
            Some(_) => return None,
            None => Self::default(),
        };
        for change in page.changes.iter().filter_map(|place| log.body(*place)) {
            leaf.apply(&change);
        }
        Some(leaf)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_of_every_length_read_back() {
        let cases: [(&[u8], u64); 5] = [
            (&[240], 240),
            (&[241, 1], 241),
            (&[249, 0, 0], 2288),
            (&[250, 0xf0, 8, 1], 67_824),
            (&[255; 9], u64::MAX),
        ];
        for (mut bytes, number) in cases {
            assert_eq!((take_number(&mut bytes), bytes.len()), (Some(number), 0));
        }
    }
}
