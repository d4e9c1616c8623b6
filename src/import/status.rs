//! Caches' words for a hit and a miss.

use std::collections::BTreeMap;

const HITS: [&str; 7] = [
    "HIT",
    "STALE",
    "UPDATING",
    "REVALIDATED",
    "UNMODIFIED",
    "REFRESHHIT",
    "ORIGINSHIELDHIT",
];
const MISSES: [&str; 13] = [
    "MISS",
    "EXPIRED",
    "BYPASS",
    "PASS",
    "DYNAMIC",
    "MODIFIED",
    "HITMISS",
    "HITPASS",
    "HIT-FOR-MISS",
    "HIT-FOR-PASS",
    "PIPE",
    "SYNTH",
    "INVALIDATED",
];
const MAX_NAMED: usize = 10;

/// `HIT`, `TCP_MEM_HIT/200`, `cache=STALE`, `conditional cache hit: entity refreshed` and the like.
/// `None` if it is no cache status.
pub fn outcome(field: &str) -> Option<bool> {
    let status = field
        .rsplit('=')
        .next()?
        .trim_matches(['"', '[', ']'])
        .split(['/', ':'])
        .next()?
        .to_uppercase();
    let status = status
        .trim_start_matches("CONDITIONAL ")
        .trim_start_matches("CACHE ");
    let status = status.split([' ', ',']).next()?;
    let of_squid = ["TCP_", "UDP_", "NONE", "TAG_NONE"]
        .into_iter()
        .find_map(|start| status.strip_prefix(start));
    match of_squid {
        Some(squid) => Some(squid.split('_').any(|word| HITS.contains(&word))),
        None => {
            (HITS.contains(&status) || MISSES.contains(&status)).then(|| HITS.contains(&status))
        }
    }
}

/// Counts what stands in a status's place but is not known.
#[derive(Default)]
pub struct Statuses {
    unknown: BTreeMap<String, u64>,
}

impl Statuses {
    pub fn read(&mut self, field: &str) -> Option<bool> {
        let hit = outcome(field);
        if hit.is_none() && !matches!(field, "" | "-") {
            let name: String = field.chars().take(40).collect();
            let has_room = self.unknown.len() < MAX_NAMED || self.unknown.contains_key(&name);
            let name = if has_room { name } else { "others".to_owned() };
            *self.unknown.entry(name).or_default() += 1;
        }
        hit
    }

    pub fn report(&self) -> Option<String> {
        let counts = self
            .unknown
            .iter()
            .map(|(name, count)| format!("{name:?} ({count})"));
        let counts = counts.collect::<Vec<_>>().join(", ");
        (!counts.is_empty())
            .then(|| format!("Unknown cache statuses count as neither hit nor miss: {counts}."))
    }
}
