//! Bounds the time that ingest spends on forecasts for the live record.

use crate::engine::clock::Uptime;

/// In short-term forecasts, each of which takes about a ten-thousandth of a second.
const GAINED_EACH_SECOND: f64 = 400.0;
const MOST_SAVED: f64 = 5000.0;

pub struct Allowance {
    left: f64,
    refilled_at: Uptime,
}

impl Allowance {
    pub fn full() -> Self {
        Self {
            left: MOST_SAVED,
            refilled_at: Uptime::default(),
        }
    }

    /// For work that holds up no write.
    pub fn unlimited() -> Self {
        Self {
            left: f64::INFINITY,
            ..Self::full()
        }
    }

    pub fn refill(&mut self, now: Uptime) {
        let gained = GAINED_EACH_SECOND * (now - self.refilled_at).as_secs_f64();
        self.left = (self.left + gained).min(MOST_SAVED);
        self.refilled_at = now;
    }

    /// Says whether there was any left. It may go into debt, so that cheap forecasts do not starve
    /// costly ones.
    pub fn spend(&mut self, cost: f64) -> bool {
        let is_granted = self.left > 0.0;
        if is_granted {
            self.left -= cost;
        }
        is_granted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spent_allowance_comes_back_with_time() {
        let mut allowance = Allowance::full();
        let granted =
            |allowance: &mut Allowance| (0..10_000).filter(|_| allowance.spend(10.0)).count();
        assert_eq!(granted(&mut allowance), 500);
        allowance.refill(Uptime::from_ms(500));
        assert_eq!(granted(&mut allowance), 20);
    }
}
