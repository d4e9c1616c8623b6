//! The events that are in force, and which of them are about a series.

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;

use crate::series::{
    SeriesKey,
    event::{Event, Events},
};

/// So many different sets of events are kept for series to share.
const SHARED_SETS: usize = 4096;

#[derive(Default)]
struct Contents {
    /// By name.
    all: Vec<Arc<Event>>,
    /// By the positions of their events.
    sets: HashMap<Vec<usize>, Events>,
}

/// Its lock comes after all others.
#[derive(Default)]
pub struct EventBook(Mutex<Contents>);

impl EventBook {
    pub fn all(&self) -> Vec<Arc<Event>> {
        self.0.lock().all.clone()
    }

    pub fn replace(&self, all: Vec<Arc<Event>>) {
        *self.0.lock() = Contents {
            all,
            sets: HashMap::new(),
        };
    }

    pub fn about(&self, key: &SeriesKey) -> Events {
        let Contents { all, sets } = &mut *self.0.lock();
        let positions: Vec<usize> = (0..all.len())
            .filter(|own| all[*own].scope.holds(key))
            .collect();
        if sets.len() >= SHARED_SETS {
            sets.clear();
        }
        let gather =
            |positions: &Vec<usize>| positions.iter().map(|own| Arc::clone(&all[*own])).collect();
        sets.entry(positions).or_insert_with_key(gather).clone()
    }
}
