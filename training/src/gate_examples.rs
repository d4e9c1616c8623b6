//! Examples for the step gate and the hourly one: the situation at an origin, and what followed.

use anyhow::Result;

use crate::{
    file::ExampleFile,
    models::auto::{
        experts::{DaysOff, roster},
        fit::{ByHour, ByStep, Cleaned, steps_before_handover},
        gate::Situation,
    },
    origins::{MIN_HISTORY, Occasion},
    random::Random,
    series::{
        Window,
        time::{HOUR_MS, Zone},
    },
    trace::{Source, Trace},
};

const SCATTERED_LEADS: usize = 10;
/// These come last and are evenly spaced, which shows how errors hang together.
const RUN_LEADS: usize = 6;
/// The step gate's tables read no further back.
const STEP_HISTORY_MS: i64 = 20 * 24 * HOUR_MS;

#[derive(Clone, Copy, PartialEq)]
pub enum Gate {
    ByStep,
    ByHour,
}

impl Gate {
    pub fn slot_ms(self, trace: &Trace) -> i64 {
        match self {
            Self::ByStep => trace.step_ms,
            Self::ByHour => trace.step_ms.max(HOUR_MS),
        }
    }

    /// `room` is how many slots follow the origin.
    fn draw_leads(self, trace: &Trace, room: usize, random: &mut Random) -> Vec<usize> {
        let (ends, furthest): ([usize; SCATTERED_LEADS], usize) = match self {
            Self::ByStep => {
                let furthest = 2 * steps_before_handover(trace.step_ms);
                ([1, 3, 6, 12, 12, 12, 12, 24, furthest, furthest], furthest)
            }
            Self::ByHour if room > 400 && random.chance(0.6) => {
                ([4, 24, 24, 72, 168, 168, 720, 720, 2160, 2160], 2160)
            }
            Self::ByHour => ([3, 8, 16, 24, 24, 72, 168, 168, 168, 168], 168),
        };
        let mut leads: Vec<usize> = ends
            .into_iter()
            .map(|end| random.index(0..end.min(room)))
            .collect();
        let furthest = furthest.min(room);
        let spacing = random
            .pick(&[1, 1, 1, 2, 4, 10])
            .min(furthest / RUN_LEADS)
            .max(1);
        let latest_start = furthest.saturating_sub(RUN_LEADS * spacing) + 1;
        let start = random.log_between(1.0, latest_start as f64 + 1.0) as usize - 1;
        leads.extend((0..RUN_LEADS).map(|index| start + index * spacing));
        leads
    }
}

/// What a server would hold of a series.
enum Held {
    ByStep(ByStep),
    ByHour(ByHour),
}

impl Held {
    fn window(&mut self) -> &mut Window {
        match self {
            Self::ByStep(held) => &mut held.window,
            Self::ByHour(held) => held.window_mut(),
        }
    }

    fn situation(&self, leads: &[usize]) -> Situation {
        match self {
            Self::ByStep(held) => held.situation(&Zone::UTC, leads),
            Self::ByHour(held) => held.situation(held.view(&Zone::UTC), leads),
        }
    }
}

/// Trains at one moment of the trace, and writes the examples that this fit serves.
pub fn add_from(
    trace: &Trace,
    gate: Gate,
    file: &mut ExampleFile,
    random: &mut Random,
) -> Result<()> {
    let history = match gate {
        Gate::ByStep => (STEP_HISTORY_MS / trace.step_ms) as usize,
        Gate::ByHour => usize::MAX,
    };
    let before_appointments = if trace.source == Source::Generated {
        0.6
    } else {
        0.12
    };
    let Occasion {
        start,
        trained_at,
        origins,
    } = Occasion::draw(trace, history, before_appointments, random);
    let samples = trace.samples(start..trained_at.min(trace.values.len()));
    if samples.len() < MIN_HISTORY || trained_at + 1 >= trace.values.len() {
        return Ok(());
    }
    let history = Cleaned::of(&samples);
    let mut held = match gate {
        Gate::ByStep => {
            let days_off = DaysOff::learn(Window::of(&samples, HOUR_MS, 840).view(&Zone::UTC));
            Held::ByStep(ByStep::fit(&history, trace.step_ms, days_off, &Zone::UTC))
        }
        Gate::ByHour => Held::ByHour(ByHour::fit(&history, trace.step_ms, &Zone::UTC)),
    };
    let was_negative = samples.iter().any(|sample| sample.value < 0.0);
    let floor = if was_negative { f64::MIN } else { 0.0 };
    let mut followed = trained_at;
    for origin in origins
        .into_iter()
        .filter(|origin| origin + 1 < trace.values.len())
    {
        for sample in trace.samples(followed..origin) {
            held.window().push(sample);
        }
        followed = origin;
        let is_judged = held.window().view(&Zone::UTC).present().count() >= MIN_HISTORY;
        if is_judged && !trace.values[origin - 1].is_nan() {
            let leads = gate.draw_leads(trace, trace.values.len() - origin, random);
            let situation = held.situation(&leads).above(floor);
            if situation.ruler.unit > 0.0 {
                write(file, gate, trace, origin, &leads, floor, &situation)?;
            }
        }
    }
    Ok(())
}

fn write(
    file: &mut ExampleFile,
    gate: Gate,
    trace: &Trace,
    origin: usize,
    leads: &[usize],
    floor: f64,
    situation: &Situation,
) -> Result<()> {
    let Situation {
        ruler,
        context,
        scales,
        experts,
        forecasts,
        ..
    } = situation;
    let outcome = |lead: &usize| {
        ruler.measure(trace.values.get(origin + lead).copied().unwrap_or(f64::NAN)) as f32
    };
    let outcomes: Vec<f32> = leads.iter().map(outcome).collect();
    let run_spacing = leads[SCATTERED_LEADS + 1] - leads[SCATTERED_LEADS];
    let roster = match gate {
        Gate::ByStep => &roster::BY_STEP,
        Gate::ByHour => &roster::BY_HOUR,
    };
    file.write(
        || situation.layout(roster),
        &[
            ("source", &[], &[f32::from(trace.source as u8)]),
            ("floor", &[], &[ruler.measure(floor) as f32]),
            ("run_spacing", &[], &[run_spacing as f32]),
            ("context", &[context.values.len()], &context.values),
            ("recent_range", &[2], &scales.recent_range),
            ("whole_range", &[2], &scales.whole_range),
            ("steady_excess", &[], &[scales.steady_excess]),
            (
                "experts",
                &[experts.len(), experts[0].len()],
                experts.as_flattened(),
            ),
            (
                "leads",
                &[leads.len(), situation.leads[0].len()],
                situation.leads.as_flattened(),
            ),
            ("forecasts", &[leads.len(), experts.len()], forecasts),
            ("outcomes", &[leads.len()], &outcomes),
        ],
    )
}
