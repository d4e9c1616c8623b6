//! What the sources that have reported on one step come to.

use serde::{Deserialize, Serialize};

use super::Aggregate;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Fold {
    value: f64,
    count: u32,
}

impl Fold {
    fn result(self, aggregate: Aggregate) -> Option<f64> {
        (self.count > 0).then(|| match aggregate {
            Aggregate::Mean => self.value / f64::from(self.count),
            _ => self.value,
        })
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Tally {
    main: Fold,
    divisor: Fold,
}

impl Tally {
    fn fold(&mut self, is_divisor: bool) -> &mut Fold {
        if is_divisor {
            &mut self.divisor
        } else {
            &mut self.main
        }
    }

    pub fn add(&mut self, aggregate: Aggregate, is_divisor: bool, value: f64) {
        let fold = self.fold(is_divisor);
        fold.value = match aggregate {
            _ if fold.count == 0 => value,
            Aggregate::Sum | Aggregate::Mean => fold.value + value,
            Aggregate::Min => fold.value.min(value),
            Aggregate::Max => fold.value.max(value),
        };
        fold.count += 1;
    }

    /// Takes back what was added. An extreme stays until no source is left.
    pub fn remove(&mut self, aggregate: Aggregate, is_divisor: bool, value: f64) {
        let fold = self.fold(is_divisor);
        if let Aggregate::Sum | Aggregate::Mean = aggregate {
            fold.value -= value;
        }
        fold.count = fold.count.saturating_sub(1);
    }

    pub fn result(&self, aggregate: Aggregate, has_divisor: bool) -> Option<f64> {
        let divisor = if has_divisor {
            self.divisor.result(aggregate)?
        } else {
            1.0
        };
        Some(self.main.result(aggregate)? / divisor).filter(|value| value.is_finite())
    }
}
