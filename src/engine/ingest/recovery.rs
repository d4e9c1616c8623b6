//! Rebuilds the live state at start-up from the database and the journal, without fitting anything.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use crate::{
    engine::{
        Config, Result,
        clock::{Uptime, UptimeClock},
        lanes::Lanes,
        local::{CacheState, EventBook, Live, LocalStore, Registry, ScoringQueue, Series, Sources},
    },
    series::Subject,
    store::{self, Blob, Entry, Journal, SeriesId},
};

type SeriesById = HashMap<SeriesId, Arc<Series>, foldhash::fast::RandomState>;

pub struct Recovered {
    pub local: LocalStore,
    pub journal: Journal,
    /// By shard, how far its log is applied.
    pub positions: BTreeMap<u16, u64>,
    pub latest_ms: BTreeMap<u16, i64>,
    /// Series that the journal says are deleted.
    pub deleted: Vec<Arc<Series>>,
}

fn sealed_series(local: &LocalStore) -> Result<SeriesById> {
    let mut by_id = SeriesById::default();
    for (id, record) in local.database.all_series()? {
        let live = Live {
            sealed_until_ms: record.sealed.last_ms,
            newest_ms: record.sealed.last_ms,
            changes: record.changes,
            written_at: Uptime::from_ms(record.written_at_ms),
            ..Live::default()
        };
        let series = Series::new(id, &record.key, &local.rules, live);
        if let Subject::Cache(_) = series.key.subject() {
            series.live.lock().cache = local.load(&series, Blob::CacheLog).map(CacheState::new);
        }
        if series.live.lock().has_recent_sources(local.clock.now()) {
            series.live.lock().sources = local.load(&series, Blob::Combiner).map(|combiner| {
                Box::new(Sources {
                    combiner,
                    unsealed: false,
                })
            });
        }
        by_id.insert(id, series);
    }
    Ok(by_id)
}

pub fn open(config: &Config) -> Result<Recovered> {
    let Config {
        data_dir, rules, ..
    } = config;
    let store::Opened {
        database,
        history,
        checkpoint,
        journal,
    } = store::open(data_dir)?;
    let local = LocalStore {
        database,
        history,
        registry: Registry::new(checkpoint.next_id),
        clock: UptimeClock::resume(Uptime::from_ms(checkpoint.uptime_ms)),
        rules: rules.clone(),
        data_dir: data_dir.to_owned(),
        events: EventBook::default(),
        lanes: Lanes::new(),
        scoring: ScoringQueue::default(),
        ends_with_its_data: config.ends_with_its_data,
    };
    let mut by_id = sealed_series(&local)?;
    let mut positions = BTreeMap::new();
    let mut latest_ms = BTreeMap::new();
    let mut deleted = Vec::new();
    let now = local.clock.now();

    journal.replay(|entry| match entry {
        Entry::Create { id, key } => {
            local.registry.reserve(id);
            by_id
                .entry(id)
                .or_insert_with(|| Series::new(id, key, rules, Live::default()));
        }
        Entry::Samples { id, samples } => {
            if let Some(series) = by_id.get(&id) {
                series.live.lock().take(&samples, now, &local.scoring);
            }
        }
        Entry::Requests {
            id,
            number,
            window_size,
            batch_id,
            requests,
        } => {
            let Some(series) = by_id.get(&id) else { return };
            let mut live = series.live.lock();
            if live
                .cache
                .as_ref()
                .is_none_or(|cache| cache.log.batches <= number)
            {
                live.take_requests(window_size, batch_id, &requests, now, &local.scoring);
            }
        }
        Entry::CacheLog { id, log } => {
            if let Some(series) = by_id.get(&id) {
                series.live.lock().adopt_log(&log, now);
            }
        }
        Entry::Feed { id, feed } => {
            if let Some(series) = by_id.get(&id) {
                series
                    .live
                    .lock()
                    .take_feed(&feed, &series.rule, now, &local.scoring);
            }
        }
        Entry::Position { shard, number } => {
            positions.insert(shard, number);
        }
        Entry::Latest { shard, sent_at_ms } => {
            latest_ms.insert(shard, sent_at_ms);
        }
        Entry::Delete { id } => deleted.extend(by_id.remove(&id)),
    })?;
    for series in by_id.into_values() {
        local.registry.insert(series);
    }
    Ok(Recovered {
        local,
        journal,
        positions,
        latest_ms,
        deleted,
    })
}
