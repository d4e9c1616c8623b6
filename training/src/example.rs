//! Forecast origins in a trace, each written as the situation then and what followed.
//!
//! The file is little-endian `f32`. It starts with the numbers of context features, experts and
//! leads.
//! `../examples.py` reads it, and lists the fields of an example.

use std::io::Write;

use anyhow::Result;

use crate::{
    models::auto::{
        Cleaned,
        by_hour::ByHour,
        by_step::{ByStep, steps_before_handover},
        situation::Situation,
    },
    random::Random,
    series::{
        Window,
        time::{HOUR_MS, Zone},
    },
    trace::Trace,
};

const SCATTERED_LEADS: usize = 10;
/// These come last and are evenly spaced, which shows how errors hang together.
const RUN_LEADS: usize = 6;
const MIN_HISTORY: usize = 4;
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

pub struct ExampleWriter<W> {
    gate: Gate,
    out: W,
    pub count: usize,
}

impl<W: Write> ExampleWriter<W> {
    pub fn new(gate: Gate, out: W) -> Self {
        Self {
            gate,
            out,
            count: 0,
        }
    }

    pub fn finish(mut self) -> Result<()> {
        Ok(self.out.flush()?)
    }

    /// Trains at two moments of the trace. Each also serves a later origin, as a server's fit does.
    pub fn add_from(&mut self, trace: &Trace, random: &mut Random) -> Result<()> {
        let marks: Vec<usize> = trace
            .marks
            .iter()
            .copied()
            .filter(|mark| *mark < trace.last_origin)
            .collect();
        for _ in 0..2 {
            let is_after_mark = !marks.is_empty() && random.chance(0.65);
            let trained_at = if is_after_mark {
                random.pick(&marks) + random.log_between(1.0, 100.0) as usize
            } else {
                random.index(trace.last_origin / 5..trace.last_origin)
            };
            let history = match self.gate {
                _ if random.chance(0.08) => random.log_between(MIN_HISTORY as f64, 500.0) as usize,
                Gate::ByStep => (STEP_HISTORY_MS / trace.step_ms) as usize,
                Gate::ByHour => usize::MAX,
            };
            let longest_delay = if self.gate == Gate::ByStep && !is_after_mark {
                240.0
            } else {
                20.0
            };
            let delay = random.log_between(3.0, longest_delay) as usize;
            self.add_fit(
                trace,
                trained_at.saturating_sub(history),
                [trained_at, trained_at + delay],
                random,
            )?;
        }
        Ok(())
    }

    /// Trains on the steps from `start` to the first of `origins`.
    fn add_fit(
        &mut self,
        trace: &Trace,
        start: usize,
        origins: [usize; 2],
        random: &mut Random,
    ) -> Result<()> {
        if origins[1] + 1 >= trace.values.len() {
            return Ok(());
        }
        let samples = trace.samples(start..origins[0]);
        if samples.len() < MIN_HISTORY {
            return Ok(());
        }
        let history = Cleaned::of(&samples);
        let mut held = match self.gate {
            Gate::ByStep => Held::ByStep(ByStep::fit(&history, trace.step_ms, &Zone::UTC)),
            Gate::ByHour => Held::ByHour(ByHour::fit(&history, trace.step_ms, &Zone::UTC)),
        };
        let mut followed = origins[0];
        for origin in origins {
            for sample in trace.samples(followed..origin) {
                held.window().push(sample);
            }
            followed = origin;
            let is_judged = held.window().view(&Zone::UTC).present().count() >= MIN_HISTORY;
            if is_judged && !trace.values[origin - 1].is_nan() {
                let leads = self
                    .gate
                    .draw_leads(trace, trace.values.len() - origin, random);
                let was_negative = trace.values[start..origin].iter().any(|value| *value < 0.0);
                let floor = if was_negative { f64::MIN } else { 0.0 };
                let situation = held.situation(&leads).above(floor);
                self.write(trace, origin, &leads, floor, &situation)?;
            }
        }
        Ok(())
    }

    fn write(
        &mut self,
        trace: &Trace,
        origin: usize,
        leads: &[usize],
        floor: f64,
        situation: &Situation,
    ) -> Result<()> {
        let ruler = situation.ruler;
        if ruler.unit == 0.0 {
            return Ok(());
        }
        let mut numbers: Vec<f32> = Vec::new();
        if self.count == 0 {
            numbers.extend(
                [
                    situation.context.len(),
                    situation.experts.len(),
                    leads.len(),
                ]
                .map(|size| size as f32),
            );
        }
        let outcome = |lead: &usize| {
            ruler.measure(trace.values.get(origin + lead).copied().unwrap_or(f64::NAN)) as f32
        };
        let floor = ruler.measure(floor);
        let run_spacing = leads[SCATTERED_LEADS + 1] - leads[SCATTERED_LEADS];
        numbers.extend([
            f32::from(trace.source as u8),
            floor as f32,
            run_spacing as f32,
        ]);
        numbers.extend(&situation.context);
        numbers.extend(situation.range);
        numbers.extend(situation.experts.as_flattened());
        numbers.extend(situation.leads.as_flattened());
        numbers.extend(&situation.forecasts);
        numbers.extend(leads.iter().map(outcome));
        let bytes: Vec<u8> = numbers.into_iter().flat_map(f32::to_le_bytes).collect();
        self.count += 1;
        Ok(self.out.write_all(&bytes)?)
    }
}
