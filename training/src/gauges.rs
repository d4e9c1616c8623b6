//! Generated series that add up: disks, heaps and counters.

use crate::{
    random::Random,
    series::time::{DAY_MS, HOUR_MS},
    trace::Trace,
};

/// Something that happens to a disk once.
enum Incident {
    /// So much is written within a few minutes.
    Write(f64),
    /// So much an hour is written, for so many hours.
    Runaway { per_hour: f64, hours: f64 },
    /// The disk becomes so many times as large.
    Resize(f64),
    /// This share of what it holds is deleted.
    Cleanup(f64),
}

impl Incident {
    fn draw(random: &mut Random) -> Self {
        match random.index(0..10) {
            0..=2 => Self::Write(random.log_between(0.005, 0.15)),
            3..=6 => Self::Runaway {
                per_hour: random.log_between(0.001, 0.1),
                hours: 2.0 + random.exponential(80.0),
            },
            7 => Self::Resize(random.pick(&[1.25, 1.5, 2.0, 2.0, 4.0])),
            _ => Self::Cleanup(random.between(0.05, 0.6)),
        }
    }
}

/// The share of a disk that is in use. It fills steadily or in lumps, and may be collected whenever
/// it reaches a limit, which is then a ceiling that holds.
pub fn fill_a_disk(trace: &mut Trace, random: &mut Random) {
    let step_hours = trace.step_ms as f64 / HOUR_MS as f64;
    let days = (trace.last_origin as i64 * trace.step_ms) as f64 / DAY_MS as f64;
    let limit = random.chance(0.3).then(|| random.between(0.6, 0.95));
    let freed = random.between(0.05, 0.4);
    let per_day = match limit {
        Some(_) => freed * random.log_between(1.5, 20.0) / days,
        None if random.chance(0.3) => 0.0,
        None => random.log_between(0.01, 0.5) / days,
    };
    let per_step = per_day * step_hours / 24.0;
    let lump_chance = (step_hours * random.log_between(0.05, 20.0)).min(1.0);
    let steady_share = if random.chance(0.5) {
        1.0
    } else {
        random.between(0.0, 0.7)
    };
    let nightly_logs = if random.chance(0.3) {
        random.log_between(0.002, 0.08)
    } else {
        0.0
    };
    let rotation_hour = random.between(0.0, 24.0);
    let noise = random.log_between(0.00005, 0.004) * random.pick(&[0.0, 1.0, 1.0, 1.0, 1.0]);
    let incidents: Vec<(usize, Incident)> = (0..random.pick(&[0, 1, 1, 1, 2, 3]))
        .map(|_| {
            (
                random.index(trace.last_origin / 3..trace.last_origin),
                Incident::draw(random),
            )
        })
        .collect();
    trace.marks.extend(incidents.iter().map(|(step, _)| *step));

    trace.surprises.clone_from(&trace.marks);

    let mut used = random.between(0.1, limit.unwrap_or(0.6));
    let mut size = 1.0;
    for step in 0..trace.values.len() {
        used += steady_share * per_step;
        if random.chance(lump_chance) {
            used += random.exponential((1.0 - steady_share) * per_step / lump_chance);
        }
        for (start, incident) in incidents.iter().filter(|(start, _)| *start <= step) {
            let age_hours = (step - start) as f64 * step_hours;
            match incident {
                Incident::Runaway { per_hour, hours } if age_hours < *hours => {
                    used += per_hour * step_hours
                }
                Incident::Write(amount) if step < start + 2 => used += amount / 2.0,
                Incident::Resize(factor) if step == *start => size *= factor,
                Incident::Cleanup(share) if step == *start => used *= 1.0 - share,
                _ => {}
            }
        }
        if limit.is_some_and(|limit| used / size > limit) {
            used -= freed * size;
        }
        let logs = nightly_logs * (trace.hour(step) - rotation_hour).rem_euclid(24.0) / 24.0;
        trace.values[step] = ((used + logs) / size + noise * random.normal()).max(0.0);
    }
}

/// Takes the trace for a rate, and makes it the counter of that.
pub fn count_up(trace: &mut Trace, random: &mut Random) {
    let mut total = random.log_between(1.0, 1e6);
    for value in trace.values.iter_mut().filter(|value| !value.is_nan()) {
        total += value.max(0.0);
        *value = total;
    }
}
