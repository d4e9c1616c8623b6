//! What a model sees: step means on a regular grid that knows its place in time.

use super::{Sample, time::Zone};

/// Consecutive slots of a grid. Slot `i` covers `[i * step_ms, (i + 1) * step_ms)`, and an empty
/// slot is NaN.
#[derive(Clone, Copy, Debug)]
pub struct View<'a> {
    pub values: &'a [f64],
    /// The slot after the last of `values`: the first to be forecast.
    pub end: i64,
    pub step_ms: i64,
    pub zone: &'a Zone,
}

impl<'a> View<'a> {
    pub fn start(&self) -> i64 {
        self.end - self.values.len() as i64
    }

    /// The newest `count` slots.
    pub fn tail(self, count: usize) -> Self {
        Self {
            values: &self.values[self.values.len().saturating_sub(count)..],
            ..self
        }
    }

    /// The oldest `count` slots.
    pub fn head(self, count: usize) -> Self {
        let count = count.min(self.values.len());
        Self {
            values: &self.values[..count],
            end: self.start() + count as i64,
            ..self
        }
    }

    /// Everything but the newest slot, which may still be filling.
    pub fn settled(self) -> Self {
        self.head(self.values.len().saturating_sub(1))
    }

    /// The slots from `slot` on.
    pub fn since(self, slot: i64) -> Self {
        self.tail(self.end.saturating_sub(slot).max(0) as usize)
    }

    /// The slots that hold a value, oldest first, with their indices.
    pub fn observed(&self) -> impl DoubleEndedIterator<Item = (i64, f64)> + Clone + use<'a> {
        let start = self.start();
        self.values
            .iter()
            .enumerate()
            .filter(|(_, value)| !value.is_nan())
            .map(move |(i, value)| (start + i as i64, *value))
    }

    /// Each value at the time at which its slot starts.
    pub fn samples(&self) -> impl Iterator<Item = Sample> + use<'a> {
        let step_ms = self.step_ms;
        self.observed().map(move |(slot, value)| Sample {
            time_ms: slot * step_ms,
            value,
        })
    }

    /// The values without the gaps, oldest first.
    pub fn present(&self) -> impl DoubleEndedIterator<Item = f64> + Clone + use<'a> {
        self.values.iter().copied().filter(|value| !value.is_nan())
    }

    /// The shortest tail that holds `count` values, or the whole view.
    pub fn last_present(self, count: usize) -> Self {
        self.observed()
            .nth_back(count.saturating_sub(1))
            .map_or(self, |(slot, _)| self.since(slot))
    }

    pub fn last(&self) -> f64 {
        self.present().next_back().unwrap_or(f64::NAN)
    }

    /// The local wall-clock time at which `slot` starts.
    #[inline]
    pub fn local_ms(&self, slot: i64) -> i64 {
        self.zone.local_ms(slot * self.step_ms)
    }

    /// The number that `slot` has on the local wall clock.
    pub fn local_slot(&self, slot: i64) -> i64 {
        self.local_ms(slot).div_euclid(self.step_ms)
    }
}

/// Calls `work` with the same values in local slots.
pub fn with_local_view<T>(view: View<'_>, work: impl FnOnce(View<'_>) -> T) -> T {
    if *view.zone == Zone::UTC {
        return work(view);
    }
    let start = view.local_slot(view.start());
    let end = view.local_slot(view.end - 1) + 1;
    let mut values = vec![f64::NAN; (end - start).max(1) as usize];
    let last = values.len() as i64 - 1;
    for (slot, value) in view.observed() {
        values[(view.local_slot(slot) - start).clamp(0, last) as usize] = value;
    }
    work(View {
        values: &values,
        end,
        zone: &Zone::UTC,
        ..view
    })
}
