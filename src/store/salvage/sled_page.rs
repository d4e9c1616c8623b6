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
    pub entries: BTreeMap<Key, Vec<u8>>,
}

impl Leaf {
    /// A page leaves out the start that all its keys share with its lowest one.
    fn whole_key(&self, ending: &[u8]) -> Option<Key> {
        let start = self
            .lowest_key
            .get(..size_of::<Key>().checked_sub(ending.len())?)?;
        [start, ending].concat().try_into().ok()
    }

    fn parse(mut node: &[u8]) -> Option<Self> {
        let next_page = take_number(&mut node)?;
        let _merging_child = take_number(&mut node)?;
        let _merging_and_prefix = node.split_off(..2)?;
        let mut leaf = Self {
            next_page,
            lowest_key: take_bytes(&mut node)?.to_vec(),
            entries: BTreeMap::new(),
        };
        let _highest_key = take_bytes(&mut node)?;
        (*node.split_off_first()? == LEAF).then_some(())?;
        let count = take_number(&mut node)?;
        let endings: Vec<&[u8]> = (0..count)
            .map(|_| take_bytes(&mut node))
            .collect::<Option<_>>()?;
        for ending in endings {
            let value = take_bytes(&mut node)?.to_vec();
            leaf.entries.insert(leaf.whole_key(ending)?, value);
        }
        Some(leaf)
    }

    fn apply(&mut self, mut change: &[u8]) -> Option<()> {
        let kind = *change.split_off_first()?;
        let key = self.whole_key(take_bytes(&mut change)?)?;
        match kind {
            SET => self.entries.insert(key, take_bytes(&mut change)?.to_vec()),
            REMOVE => self.entries.remove(&key),
            _ => None,
        };
        Some(())
    }

    /// `None` if the page is of another kind, or was freed.
    pub fn of(page: &Page, log: &Log) -> Option<Self> {
        let mut leaf = match page.base {
            Some(base) if base.is_node() => Self::parse(&log.body(base)?)?,
            Some(_) => return None,
            None => Self::default(),
        };
        for change in page.changes.iter().filter_map(|place| log.body(*place)) {
            // The other kinds of change concern only the shape of the tree.
            leaf.apply(&change);
        }
        Some(leaf)
    }
}
