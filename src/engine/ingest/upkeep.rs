//! The thread that decides when to seal, drop idle series, look for damage, heal it and free room.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use super::{Sealer, Writer, expiry::Expiry};
use crate::{
    engine::{Config, Result, clock::Uptime, local::LocalStore, workers::Workers},
    store::SeriesId,
};

const TICK: Duration = Duration::from_millis(100);
/// A journal that is not full is sealed this often, which also saves the uptime.
const SEAL_EVERY: Duration = Duration::from_secs(3600);
const RETRY_AFTER: Duration = Duration::from_secs(1);
const HEAL_AGAIN_AFTER: Duration = Duration::from_secs(60);
/// All series are read through, one each tick, so long after the start and then this often.
const FIRST_SCRUB_AFTER: Duration = Duration::from_secs(600);
const SCRUB_EVERY: Duration = Duration::from_secs(24 * 3600);
const TEND_ROOM_EVERY: Duration = Duration::from_secs(1);
/// Room is reclaimed so long after a deletion, and for what retention frees that often.
const RECLAIM_AFTER_DELETING: Duration = Duration::from_secs(2);
const RECLAIM_EVERY: Duration = Duration::from_secs(3600);
const RECLAIM_WHEN_TIGHT_EVERY: Duration = Duration::from_secs(3);
/// Deletions are many once they come to this part of the series that are left.
const MANY_DELETIONS_PART: usize = 4;

pub struct Upkeep {
    sealer: Arc<Sealer>,
    writer: Arc<Writer>,
    local: Arc<LocalStore>,
    /// A cluster drops idle series through its log instead.
    expiry: Option<Expiry>,
    expire_at: Uptime,
    seal_at: Uptime,
    retry_at: Uptime,
    heal_at: Uptime,
    scrub_at: Uptime,
    unscrubbed: Vec<SeriesId>,
    tend_room_at: Uptime,
    reclaim_at: Uptime,
    reclaimed_at: Uptime,
    /// Since they were last many.
    deletions: usize,
}

impl Upkeep {
    pub fn start(
        sealer: &Arc<Sealer>,
        writer: &Arc<Writer>,
        config: &Config,
        workers: &Workers,
    ) -> Result<()> {
        let now = writer.local().clock.now();
        let mut upkeep = Self {
            sealer: Arc::clone(sealer),
            writer: Arc::clone(writer),
            local: Arc::clone(writer.local()),
            expiry: (!config.is_clustered).then_some(Expiry::after(config.idle_expiry)),
            expire_at: now,
            seal_at: now + SEAL_EVERY,
            retry_at: now,
            heal_at: now,
            scrub_at: now + FIRST_SCRUB_AFTER,
            unscrubbed: Vec::new(),
            tend_room_at: now,
            // A crash may have come between deletions and their reclaiming. This also opens the
            // volumes while the disk has the room for that.
            reclaim_at: now + RECLAIM_AFTER_DELETING,
            reclaimed_at: now,
            deletions: 0,
        };
        let stop = workers.stop_signal();
        workers.spawn("seal", move || {
            // A seal that is cut short has taken samples out of memory that are only in the journal.
            let writer = Arc::clone(&upkeep.writer);
            let _vital = writer.vitals.watch("sealing the journal");
            while stop.rest(TICK) && writer.vitals.ensure_sound().is_ok() {
                upkeep.heal();
                upkeep.expire_idle();
                upkeep.seal();
                upkeep.tend_room();
                upkeep.scrub();
            }
        })
    }

    fn now(&self) -> Uptime {
        self.local.clock.now()
    }

    fn heal(&mut self) {
        if self.local.history.needs_healing()
            && self.now() >= self.heal_at
            && let Err(error) = self.sealer.heal()
        {
            tracing::error!(%error, "cannot rebuild the damaged database here; \
                 make room, or stop and run `loadcast repair DIR --into NEW`");
            self.heal_at = self.now() + HEAL_AGAIN_AFTER;
        }
    }

    fn expire_idle(&mut self) {
        let now = self.now();
        let Some(expiry) = self.expiry.filter(|_| now >= self.expire_at) else {
            return;
        };
        self.expire_at = now + expiry.interval();
        let idle = expiry.idle_series(&self.local);
        match self
            .writer
            .delete_where(&idle, |live| expiry.is_idle(live, now))
        {
            Ok(0) => {}
            Ok(count) => tracing::info!(count, "dropped idle series"),
            Err(error) => tracing::error!(%error, "cannot drop idle series"),
        }
    }

    fn seal(&mut self) {
        let now = self.now();
        let has_deleted = !self.writer.deleted.lock().is_empty();
        let is_due = self.writer.seal_failure().is_some()
            || now >= self.seal_at
            || self.writer.is_journal_full()
            || (has_deleted && self.local.database.room.is_tight());
        if now < self.retry_at || !(is_due || has_deleted) {
            return;
        }
        let mut outcome = Ok(());
        // Erasing comes first, since it may be what makes room for the seal.
        if has_deleted {
            self.deletions += self.writer.deleted.lock().len();
            self.reclaim_at = self.reclaim_at.min(now + RECLAIM_AFTER_DELETING);
            outcome = self.sealer.erase();
        }
        if is_due {
            outcome = self.sealer.seal();
            self.seal_at = self.now() + SEAL_EVERY;
        }
        if let Err(error) = &outcome {
            tracing::error!(%error, "cannot seal the journal; \
                 its data is safe, and this will be retried");
            self.retry_at = self.now() + RETRY_AFTER;
        }
        // Writers wait through a healing, instead of failing.
        let will_heal = self.local.history.needs_healing() && self.now() >= self.heal_at;
        match outcome {
            Err(_) if will_heal => self.seal_at = now,
            outcome => self.writer.set_seal_failure(outcome.err()),
        }
    }

    fn tend_room(&mut self) {
        if self.now() < self.tend_room_at {
            return;
        }
        let database = &self.local.database;
        let started_at = Instant::now();
        let is_pressing =
            database.room.is_tight() && self.now() >= self.reclaimed_at + RECLAIM_WHEN_TIGHT_EVERY;
        if !self.local.history.needs_healing() {
            let mut outcome = Ok(());
            if is_pressing || self.now() >= self.reclaim_at {
                let are_many = self.deletions * MANY_DELETIONS_PART > self.local.registry.count();
                self.deletions *= usize::from(!are_many);
                outcome = self.sealer.reclaim(are_many);
                self.reclaimed_at = self.now();
                self.reclaim_at = self.now() + RECLAIM_EVERY;
            }
            if database.is_cleaning_amiss() {
                outcome = outcome.and(self.sealer.reopen());
            }
            if let Err(error) = outcome {
                tracing::warn!(%error, "cannot give the store's unused room back");
            }
        }
        database.room.tend_reserve();
        self.tend_room_at = self.now() + TEND_ROOM_EVERY.max(4 * started_at.elapsed());
    }

    fn scrub(&mut self) {
        if self.unscrubbed.is_empty() && self.now() >= self.scrub_at {
            self.scrub_at = self.now() + SCRUB_EVERY;
            self.unscrubbed = self
                .local
                .registry
                .all()
                .iter()
                .map(|series| series.id)
                .collect();
        }
        if let Some(Err(error)) = self.unscrubbed.pop().map(|id| self.sealer.scrub(id)) {
            tracing::error!(%error, "a check of the stored history failed");
        }
    }
}
