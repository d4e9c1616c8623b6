//! Generated series: a level with any of cycles, jobs, growth and resets, then events, then noise.

use std::f64::consts::TAU;

use crate::{
    events,
    gate_examples::Gate,
    gauges,
    noise::add_noise,
    random::Random,
    series::time::{DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS},
    stats::{mean, quantile},
    trace::{Source, Trace},
};

/// A Monday in 2024.
const MONDAY_MS: i64 = 1_704_067_200_000;

/// One lap of a cycle, from 0 to 1.
enum Shape {
    Wave { power: f64 },
    ClippedWave,
    Plateau { share: f64, edge: f64 },
    Saw { rising: bool },
    Irregular(Vec<f64>),
}

impl Shape {
    fn draw(random: &mut Random) -> Self {
        match random.index(0..10) {
            0..=3 => Self::Wave {
                power: random.log_between(0.7, 5.0),
            },
            4 => Self::ClippedWave,
            5 | 6 => Self::Plateau {
                share: random.between(0.1, 0.7),
                edge: random.log_between(0.001, 0.1),
            },
            7 => Self::Saw {
                rising: random.chance(0.85),
            },
            _ => Self::Irregular(
                (0..random.index(4..25))
                    .map(|_| random.between(0.0, 1.0).powi(2))
                    .collect(),
            ),
        }
    }

    fn at(&self, laps: f64) -> f64 {
        let phase = laps.rem_euclid(1.0);
        match self {
            Self::Wave { power } => (0.5 - 0.5 * (TAU * phase).cos()).powf(*power),
            Self::ClippedWave => (-(TAU * phase).cos()).max(0.0),
            Self::Plateau { share, edge } => {
                ((share / 2.0 - (phase - 0.5).abs()) / edge + 0.5).clamp(0.0, 1.0)
            }
            Self::Saw { rising } => {
                if *rising {
                    phase
                } else {
                    1.0 - phase
                }
            }
            Self::Irregular(points) => {
                let position = phase * points.len() as f64;
                let before = points[position as usize % points.len()];
                let after = points[(position as usize + 1) % points.len()];
                before + position.fract() * (after - before)
            }
        }
    }
}

fn add(trace: &mut Trace, mut amount_at_hour: impl FnMut(f64) -> f64) {
    for step in 0..trace.values.len() {
        trace.values[step] += amount_at_hour(trace.hour(step));
    }
}

/// A daily cycle, perhaps with other weekends, uneven days and holidays.
fn add_days(trace: &mut Trace, random: &mut Random) {
    let shape = Shape::draw(random);
    let size = random.log_between(0.1, 10.0);
    let offset = if random.chance(0.6) {
        random.between(-0.2, 0.2)
    } else {
        random.between(0.0, 1.0)
    };
    let mut by_weekday = [1.0; 7];
    match random.index(0..20) {
        0..=8 => by_weekday[5..].fill(random.between(-0.25, 0.8).max(0.0)),
        9 => by_weekday[5..].fill(random.between(1.2, 2.0)),
        10 | 11 => by_weekday.fill_with(|| random.between(0.3, 1.3)),
        _ => {}
    }
    // The weekend is on other days elsewhere, and turns at another hour on a distant clock.
    if random.chance(0.2) {
        by_weekday.rotate_left(random.pick(&[1, 1, 6, 3]));
    }
    let turning_ms = if random.chance(0.3) {
        random.index(0..24) as i64 * HOUR_MS
    } else {
        0
    };
    let unevenness = if random.chance(0.65) {
        0.0
    } else {
        random.log_between(0.01, 0.2)
    };
    let holiday_chance = random.pick(&[0.0, 0.0, 0.02, 0.06]);
    let steps_a_day = (DAY_MS / trace.step_ms) as usize;
    let mut today = -1;
    let mut factor = 1.0;
    let mut lowered = 0.0;
    for step in 0..trace.values.len() {
        let day = (trace.time_ms(step) + turning_ms - MONDAY_MS) / DAY_MS;
        if day != today {
            today = day;
            factor = by_weekday[day as usize % 7] * (1.0 + unevenness * random.normal());
            lowered = 0.0;
            if random.chance(holiday_chance) {
                factor *= random.between(0.0, 0.5);
                lowered = random.pick(&[0.0, 0.0, 0.2]);
                trace.marks.push(step + steps_a_day);
            }
        }
        trace.values[step] += size * factor * shape.at(trace.hour(step) / 24.0 + offset) - lowered;
    }
}

fn add_cycle(trace: &mut Trace, slot_hours: f64, random: &mut Random) {
    let slots = random.log_between(2.5, 200.0);
    let hours = match random.index(0..10) {
        0 => random.pick(&[1.0, 168.0]),
        1..=3 => slots * slot_hours,
        _ => slots.round() * slot_hours,
    };
    let shape = Shape::draw(random);
    let size = random.log_between(0.03, 10.0);
    let offset = random.between(0.0, 1.0);
    add(trace, |hour| size * shape.at(hour / hours + offset));
}

/// The steps in which a job runs. Some are switched off or on along the way, which the step gate's
/// tables take days to show.
fn schedule(
    trace: &mut Trace,
    first: usize,
    period: usize,
    random: &mut Random,
) -> std::ops::Range<usize> {
    let switched = first + random.index(trace.last_origin / 5..trace.last_origin) / period * period;
    let cycles = 1 + random.exponential(3.0) as usize;
    // Forecasts matter most just before the runs that follow. So they do for a job that goes on.
    let due = |cycle: usize| switched + (cycles + cycle) * period;
    trace.marks.extend(
        [0, 0, 1, 2].map(|cycle| due(cycle).saturating_sub(random.index(10..70).min(period))),
    );
    match random.index(0..10) {
        0..=3 => 0..switched,
        4 => switched..usize::MAX,
        _ => 0..usize::MAX,
    }
}

/// A peak at a fixed time, which may vary in height and at times be skipped.
fn add_job(trace: &mut Trace, gate: Gate, random: &mut Random) {
    let period_ms = match gate {
        Gate::ByStep => random.pick(&[
            15 * MINUTE_MS,
            30 * MINUTE_MS,
            HOUR_MS,
            HOUR_MS,
            HOUR_MS,
            2 * HOUR_MS,
            6 * HOUR_MS,
            DAY_MS,
            DAY_MS,
        ]),
        Gate::ByHour => random.pick(&[6 * HOUR_MS, 12 * HOUR_MS, DAY_MS, DAY_MS, 7 * DAY_MS]),
    };
    let period = (period_ms / trace.step_ms).max(2) as usize;
    let minute = (MINUTE_MS / trace.step_ms).max(1) as usize;
    let most_minutes = if gate == Gate::ByStep { 240 } else { 24 };
    let longest = (period / minute / 4).clamp(1, most_minutes) as f64;
    let length = minute * random.log_between(1.0, longest + 1.0) as usize;
    let height = random.log_between(0.3, 30.0);
    let unevenness = random.pick(&[0.0, 0.0, 0.02, 0.2]);
    let skipped = random.pick(&[0.0, 0.0, 0.0, 0.0, 0.15]);
    let latest = random.pick(&[0, 0, 0, 0, 1, (period / 60).min(20)]);
    let first = random.index(0..period) / minute * minute;
    let scheduled = match gate {
        Gate::ByStep => schedule(trace, first, period, random),
        Gate::ByHour => 0..usize::MAX,
    };
    let starts = (first..trace.values.len()).step_by(period);
    for start in starts.filter(|start| scheduled.contains(start)) {
        let amount = if random.chance(skipped) {
            0.0
        } else {
            height * (unevenness * random.normal()).exp()
        };
        let late = (random.between(0.0, 1.0) * latest as f64).round() as usize;
        trace
            .values
            .iter_mut()
            .skip(start + late)
            .take(length)
            .for_each(|value| *value += amount);
    }
}

/// A steady climb or fall that each restart undoes.
fn add_resets(trace: &mut Trace, slot_hours: f64, random: &mut Random) {
    let hours = slot_hours * random.log_between(12.0, 600.0);
    let irregularity = random.pick(&[0.0, 0.0, 0.1, 0.6]);
    let size = random.log_between(0.2, 4.0);
    let rises = random.chance(0.85);
    let mut started = trace.hour(0) - random.between(0.0, hours);
    let mut lasts = hours;
    add(trace, |hour| {
        if hour >= started + lasts {
            started += lasts;
            lasts = hours * (1.0 + irregularity * random.between(-1.0, 1.0));
        }
        let climbed = (hour - started) / hours;
        size * if rises { climbed } else { 1.6 - climbed }
    });
}

/// Growth or decline over the whole trace: straight, compounding, or at a pace that wanders.
fn add_growth(trace: &mut Trace, level: f64, random: &mut Random) {
    let count = trace.values.len() as f64;
    let total = if random.chance(0.75) {
        random.log_between(0.03, 6.0)
    } else {
        -random.log_between(0.03, 5.0)
    };
    let wandering = if random.chance(0.6) {
        0.0
    } else {
        random.log_between(0.2, 3.0)
    };
    let scales_cycles = random.chance(0.35);
    let compounds = total > -1.0 && random.chance(0.15);
    let floor = trace.present().fold(f64::MAX, f64::min);
    let mut pace = 1.0;
    let mut progress = 0.0;
    for value in &mut trace.values {
        pace += wandering * random.normal() / count.sqrt();
        progress += pace / count;
        let grown = if compounds {
            (1.0 + total).powf(progress) - 1.0
        } else {
            total * progress
        };
        let scale = if scales_cycles {
            *value
        } else if total < 0.0 {
            floor
        } else {
            level
        };
        *value = (*value + grown * scale).max(0.0);
    }
}

/// A constant trace, with enough steps before and after its origins.
fn blank(gate: Gate, random: &mut Random) -> Trace {
    let (step_ms, history_days, future_days) = match gate {
        Gate::ByStep => {
            let step_s = random.pick(&[
                10, 15, 30, 60, 60, 60, 60, 300, 300, 300, 300, 600, 900, 1800,
            ]);
            let days = random.pick(&[0.3, 1.0, 2.5, 4.0, 9.0, 9.0, 16.0])
                * (step_s as f64 / 300.0).max(1.0);
            (
                step_s * SECOND_MS,
                days,
                0.04 * (step_s as f64 / 60.0).max(2.5),
            )
        }
        Gate::ByHour if random.chance(0.25) => (20 * MINUTE_MS, random.between(40.0, 130.0), 90.0),
        Gate::ByHour => (
            20 * MINUTE_MS,
            random.between(6.0, 42.0),
            random.pick(&[7.0, 7.0, 30.0]),
        ),
    };
    let steps_in = |days: f64| (days * (DAY_MS / step_ms) as f64) as usize;
    Trace {
        source: Source::Generated,
        start_ms: MONDAY_MS + random.index(0..168) as i64 * HOUR_MS,
        step_ms,
        values: vec![1.0; steps_in(history_days + future_days)],
        marks: Vec::new(),
        surprises: Vec::new(),
        last_origin: steps_in(history_days),
    }
}

/// A load: cycles, jobs and growth, then events, then noise.
fn add_load(trace: &mut Trace, gate: Gate, random: &mut Random) {
    let slot_ms = gate.slot_ms(trace);
    let slot_hours = slot_ms as f64 / HOUR_MS as f64;
    let is_long = trace.values.len() as i64 * trace.step_ms > 100 * DAY_MS;
    if random.chance(0.55) {
        add_days(trace, random);
    }
    if random.chance(0.17) {
        add_cycle(trace, slot_hours, random);
    }
    if random.chance(if gate == Gate::ByStep { 0.45 } else { 0.1 }) {
        add_job(trace, gate, random);
    }
    if random.chance(0.1) {
        add_resets(trace, slot_hours, random);
    }

    // Some services do nothing at all between their busy times.
    if random.chance(0.15) && trace.present().any(|value| value > 1.0) {
        trace
            .values
            .iter_mut()
            .for_each(|value| *value = (*value - 1.0).max(0.0));
    }
    let level = mean(trace.present());
    if random.chance(if is_long { 0.7 } else { 0.3 }) {
        add_growth(trace, level, random);
    }
    if random.chance(0.65) {
        events::lay_over(trace, gate, random);
    }
    let slot_steps = (slot_ms / trace.step_ms) as f64;
    add_noise(trace, level, slot_steps, random);
    if random.chance(0.12) {
        events::cut_gaps(trace, slot_steps, random);
    }
    // Some series are far from zero, and a few cross it.
    let offset = level * random.pick(&[0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 3.0, 30.0, -1.0]);
    trace.values.iter_mut().for_each(|value| *value += offset);
    // A machine that is full gets no busier.
    if random.chance(0.07) {
        let ceiling = quantile(
            &mut trace.present().collect::<Vec<f64>>(),
            random.between(0.7, 0.99),
        );
        trace
            .values
            .iter_mut()
            .filter(|value| **value > ceiling)
            .for_each(|value| *value = ceiling);
    }
}

/// One for the hourly gate has steps of 20 minutes.
pub fn generate(gate: Gate, random: &mut Random) -> Trace {
    let mut trace = blank(gate, random);
    if random.chance(if gate == Gate::ByStep { 0.1 } else { 0.2 }) {
        gauges::fill_a_disk(&mut trace, random);
    } else {
        add_load(&mut trace, gate, random);
        if random.chance(0.04) {
            gauges::count_up(&mut trace, random);
        }
    }
    trace
}

/// A disk with steps of 20 minutes.
pub fn generate_disk(random: &mut Random) -> Trace {
    let mut trace = blank(Gate::ByHour, random);
    gauges::fill_a_disk(&mut trace, random);
    trace
}

/// One in the slots that `gate` works on.
pub fn generate_slots(gate: Gate, random: &mut Random) -> Trace {
    let trace = generate(gate, random);
    match gate {
        Gate::ByStep => trace,
        Gate::ByHour if random.chance(0.06) => {
            trace.coarsened(random.pick(&[2, 4, 8, 24]) * HOUR_MS)
        }
        Gate::ByHour => trace.coarsened(HOUR_MS),
    }
}
