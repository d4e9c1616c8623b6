//! Generated noise: smooth or wild, counted or rounded, and with bursts.

use crate::{random::Random, trace::Trace};

pub fn add_noise(trace: &mut Trace, level: f64, slot_steps: f64, random: &mut Random) {
    let size = if random.chance(0.04) {
        0.0
    } else {
        level * random.log_between(0.0002, 0.25)
    };
    let memory = random.pick(&[0.0, 0.0, 0.0, 0.5, 0.5, 0.9, 0.98]);
    let has_heavy_tails = random.chance(0.25);
    let grows_with_level = random.chance(0.3);
    let walk_size = if random.chance(0.2) {
        size * random.log_between(0.02, 1.0) / slot_steps.sqrt()
    } else {
        0.0
    };
    let mut noise = 0.0;
    let mut walk = 0.0;
    for value in trace.values.iter_mut().filter(|value| **value > 0.0) {
        let tail = if has_heavy_tails {
            (0.6 * random.normal()).exp()
        } else {
            1.0
        };
        noise = memory * noise + f64::sqrt(1.0 - memory * memory) * tail * random.normal();
        if walk_size > 0.0 {
            walk += walk_size * random.normal();
        }
        let strength = if grows_with_level {
            *value / level
        } else {
            1.0
        };
        *value = (*value + size * strength * noise + walk).max(0.0);
    }
    match random.index(0..25) {
        0 => {
            let mean_count = random.log_between(0.02, 100.0);
            trace
                .values
                .iter_mut()
                .for_each(|value| *value = random.poisson(*value / level * mean_count));
        }
        1 => {
            let grain = level * random.log_between(0.003, 0.2);
            trace
                .values
                .iter_mut()
                .for_each(|value| *value = (*value / grain).round());
        }
        2..=6 => {
            let chance = random.log_between(0.003, 0.15);
            let height = level * random.log_between(0.3, 30.0);
            let kept = random.pick(&[0.0, 1.0, 1.0]);
            let unevenness = random.pick(&[0.0, 0.7]);
            for value in &mut trace.values {
                let spike = if random.chance(chance) {
                    height * (unevenness * random.normal()).exp()
                } else {
                    0.0
                };
                *value = kept * *value + spike;
            }
        }
        _ => {}
    }
}
