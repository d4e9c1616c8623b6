//! Things that happen to a series, generated and laid over a generated or a real trace.
//!
//! Some last and some pass, and early on the two look alike. So a gate learns to hedge at first,
//! and to believe a change more the longer it has held.

use crate::{gate_examples::Gate, random::Random, stats::mean, trace::Trace};

/// Changes the steps from `start` on, given each one's value and its age in the gate's slots.
struct Stage<'a> {
    trace: &'a mut Trace,
    start: usize,
    slot_steps: f64,
    /// The trace's mean before any event.
    level: f64,
}

impl Stage<'_> {
    /// The change ends after `slots`.
    fn apply(&mut self, slots: f64, change: impl Fn(f64, f64) -> f64) {
        let steps = (slots * self.slot_steps).ceil() as usize;
        for (age, value) in self
            .trace
            .values
            .iter_mut()
            .skip(self.start)
            .take(steps)
            .enumerate()
        {
            if !value.is_nan() {
                *value = change(*value, (age + 1) as f64 / self.slot_steps).max(0.0);
            }
        }
        self.trace
            .marks
            .extend([self.start, self.start.saturating_add(steps)]);
    }

    /// Moves or scales the level for `slots`.
    fn displace(&mut self, slots: f64, random: &mut Random) {
        if random.chance(0.5) {
            let factor = random.log_between(1.15, 3.5).powf(random.sign(0.5));
            self.apply(slots, |value, _| value * factor);
        } else {
            let lowest = self.trace.present().fold(f64::MAX, f64::min);
            let offset = if random.chance(0.65) {
                self.level * random.log_between(0.08, 4.0)
            } else {
                -lowest * random.between(0.1, 0.8)
            };
            self.apply(slots, |value, _| value + offset);
        }
    }

    fn shift(&mut self, random: &mut Random) {
        let slots = if random.chance(0.85) {
            f64::INFINITY
        } else {
            random.log_between(8.0, 400.0)
        };
        self.displace(slots, random);
    }

    /// An outage, a burst, or a burst that fades.
    fn disturb(&mut self, random: &mut Random) {
        let slots = 0.5 + random.exponential(2.5);
        let height = self.level * random.log_between(0.3, 10.0);
        match random.index(0..10) {
            0..=3 => self.apply(slots + random.exponential(2.0), |_, _| 0.0),
            4 | 5 => self.displace(slots, random),
            6..=8 => self.apply(slots, |value, _| value + height),
            _ => self.apply(6.0 * slots, |value, age| {
                value + height * (-age / slots).exp()
            }),
        }
    }

    /// A leak or a slide: straight, speeding up or levelling off. It ends in a plateau or a reset.
    fn ramp(&mut self, random: &mut Random) {
        let slots = 10.0 + random.exponential(250.0);
        let per_slot = self.level
            * if random.chance(0.78) {
                random.log_between(0.001, 0.3)
            } else {
                -random.log_between(0.0005, 0.03)
            };
        let power = random.pick(&[1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.3, 1.7]);
        let saturation = random.chance(0.12).then(|| random.log_between(10.0, 200.0));
        let travelled = |age: f64| match saturation {
            Some(settling) => settling * (1.0 - (-age / settling).exp()),
            None => 24.0 * (age / 24.0).powf(power),
        };
        let lasts = if random.chance(0.6) {
            f64::INFINITY
        } else {
            slots
        };
        self.apply(lasts, |value, age| {
            value + per_slot * travelled(age.min(slots))
        });
        self.trace
            .marks
            .push(self.start + (slots * self.slot_steps) as usize);
    }

    /// Room that is freed once, as when a disk is cleaned. What filled it goes on.
    fn clean_up(&mut self, random: &mut Random) {
        let lowest = self.trace.values[self.start..]
            .iter()
            .copied()
            .fold(f64::MAX, f64::min);
        let freed = lowest * random.between(0.05, 0.6);
        self.apply(f64::INFINITY, |value, _| value - freed);
    }
}

/// Adds one event or several, mostly in the later part of the history.
pub fn lay_over(trace: &mut Trace, gate: Gate, random: &mut Random) {
    let slot_steps = (gate.slot_ms(trace) / trace.step_ms) as f64;
    let level = mean(trace.present());
    for event in 0..random.pick(&[1, 1, 1, 1, 2, 2, 3, 5]) {
        let end = if event == 0 {
            trace.last_origin
        } else {
            trace.values.len()
        };
        let start = random
            .index(trace.last_origin / 3..end)
            .min(trace.values.len() - 1);
        trace.surprises.push(start);
        let mut stage = Stage {
            trace,
            start,
            slot_steps,
            level,
        };
        match random.index(0..20) {
            0..=5 => stage.shift(random),
            6..=12 => stage.disturb(random),
            13..=17 => stage.ramp(random),
            _ => stage.clean_up(random),
        }
    }
}

pub fn cut_gaps(trace: &mut Trace, slot_steps: f64, random: &mut Random) {
    for _ in 0..random.index(1..4) {
        let start = random.index(0..trace.last_origin);
        let length = (random.log_between(1.0, 200.0) * slot_steps) as usize;
        trace
            .values
            .iter_mut()
            .skip(start)
            .take(length)
            .for_each(|value| *value = f64::NAN);
        trace.marks.push(start + length);
    }
}
