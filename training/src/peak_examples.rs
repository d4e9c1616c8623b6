//! Examples for the peak gate: the candidates for a horizon, and the peak that came.

use anyhow::Result;

use crate::{
    file::ExampleFile,
    models::auto::{
        Extreme, Path, Side,
        calendar::Agenda,
        fit::{Background, QUARTER_MS},
        futures::{
            candidates::{CANDIDATE_FEATURES, Survey},
            horizons_ms,
        },
    },
    origins::{MIN_HISTORY, Occasion},
    random::Random,
    series::{
        Bounds, Extent,
        time::{DAY_MS, HOUR_MS, MINUTE_MS, Zone},
    },
    stats::sliding_minima,
    trace::Trace,
};

/// The questions from one origin, and the horizons that each is asked for.
const QUESTIONS: usize = 2;
const HORIZONS: usize = 4;
/// A span counts if at least this share of its steps was observed.
const LEAST_OBSERVED: f64 = 0.7;
/// The default retention.
const HISTORY_MS: i64 = 90 * DAY_MS;
/// The share of the paths that stand for a named model's, which is judged without the record.
const NAMED_SHARE: f64 = 0.06;
/// The share of the occasions that lead up to a time at which the series has changed sharply before.
const BEFORE_APPOINTMENTS: f64 = 0.7;

fn draw_extreme(step_ms: i64, random: &mut Random) -> Extreme {
    let hold_ms = match random.index(0..10) {
        0..=6 => 0,
        7 | 8 => random.pick(&[2, 5, 10, 15, 15, 30, 60]) * MINUTE_MS,
        _ => random.log_between(2.0 * step_ms as f64, DAY_MS.max(2 * step_ms) as f64) as i64,
    };
    Extreme {
        side: if random.chance(0.8) {
            Side::Above
        } else {
            Side::Below
        },
        hold_ms,
    }
}

/// Trains at one moment of the trace, and writes the examples that this fit serves.
pub fn add_from(trace: &Trace, file: &mut ExampleFile, random: &mut Random) -> Result<()> {
    let step_ms = trace.step_ms;
    let Occasion {
        start,
        trained_at,
        origins,
    } = Occasion::draw(
        trace,
        (HISTORY_MS / step_ms) as usize,
        BEFORE_APPOINTMENTS,
        random,
    );
    // People and jobs often ask on the quarter of an hour.
    let quarter = (QUARTER_MS / step_ms).max(1) as usize;
    let to_quarter = |origin: usize| {
        origin + ((-trace.time_ms(origin)).rem_euclid(QUARTER_MS) / step_ms) as usize % quarter
    };
    let origins = if random.chance(0.4) {
        origins.map(to_quarter)
    } else {
        origins
    };
    let samples = trace.samples(start..trained_at.min(trace.values.len()));
    if samples.len() < MIN_HISTORY || trained_at >= trace.values.len() {
        return Ok(());
    }
    let min = if Extent::of(&samples).low < 0.0 {
        f64::MIN
    } else {
        0.0
    };
    let bounds = Bounds { min, max: f64::MAX };
    let mut background = Background::fit(&samples, step_ms, &Zone::UTC);
    let mut followed = trained_at;
    for (index, origin) in origins.into_iter().enumerate() {
        if origin >= trace.values.len() || trace.values[origin - 1].is_nan() {
            continue;
        }
        for sample in trace.samples(followed..origin) {
            background.follow(sample);
        }
        followed = origin;
        // Origins that lie close together share their far future, so only one looks far.
        let furthest_ms = match index {
            0 => 90 * DAY_MS,
            1 => DAY_MS.max(24 * step_ms),
            _ => HOUR_MS.max(6 * step_ms),
        };
        // Generated surprises are far more frequent than real ones, and would fatten every tail.
        let surprise = trace
            .surprises
            .iter()
            .copied()
            .filter(|step| *step >= origin)
            .min();
        let room_ms =
            (surprise.unwrap_or(usize::MAX).min(trace.values.len()) - origin) as i64 * step_ms;
        let mut horizons_ms = horizons_ms(step_ms, furthest_ms);
        horizons_ms.retain(|horizon_ms| *horizon_ms <= room_ms);
        let Some(longest_ms) = horizons_ms.last() else {
            continue;
        };
        let until_ms = trace.time_ms(origin) + longest_ms;
        let mut path = Path::new(&background, Agenda::default(), until_ms, bounds, &Zone::UTC);
        path.is_from_the_gates = !random.chance(NAMED_SHARE);
        for _ in 0..QUESTIONS {
            let extreme = draw_extreme(step_ms, random);
            let survey = Survey::new(&path, extreme);
            let held_steps = (survey.hold_ms / step_ms) as usize;
            let Some(first) = (origin + 1).checked_sub(held_steps) else {
                continue;
            };
            let coming = &trace.values[first..origin + (longest_ms / step_ms) as usize];
            let held = sliding_minima(
                coming.iter().map(|value| extreme.side.sign() * value),
                held_steps,
            );
            for _ in 0..HORIZONS {
                let shortest = horizons_ms.len() * [2, 0, 1, 1][index] / 3;
                let horizon_ms = horizons_ms[random.index(shortest..horizons_ms.len())];
                let within = &held[held_steps - 1..][..(horizon_ms / step_ms) as usize];
                let observed = within.iter().filter(|value| !value.is_nan());
                if observed.clone().count() as f64 >= LEAST_OBSERVED * within.len() as f64 {
                    write(
                        file,
                        trace,
                        &survey,
                        &path,
                        horizon_ms,
                        Extent::over(observed.copied()).high,
                    )?;
                }
            }
        }
    }
    Ok(())
}

fn write(
    file: &mut ExampleFile,
    trace: &Trace,
    survey: &Survey,
    path: &Path<'_>,
    horizon_ms: i64,
    peak: f64,
) -> Result<()> {
    let candidates = survey.candidates(path, horizon_ms);
    if candidates.unit <= 0.0 {
        return Ok(());
    }
    let count = candidates.levels.len();
    file.write(
        || candidates.layout(),
        &[
            ("source", &[], &[f32::from(trace.source as u8)]),
            (
                "context",
                &[candidates.context.values.len()],
                &candidates.context.values,
            ),
            ("levels", &[count], &candidates.levels),
            (
                "features",
                &[count, CANDIDATE_FEATURES.len()],
                candidates.features.as_flattened(),
            ),
            ("range", &[], &[candidates.range]),
            (
                "outcome",
                &[],
                &[((peak - candidates.anchor) / candidates.unit) as f32],
            ),
        ],
    )
}
