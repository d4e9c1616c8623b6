//! Real traces, from files of `series,timestamp,value`.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{BufRead, BufReader},
    path::Path,
};

use anyhow::{Context, Result, ensure};

use crate::{
    gate_examples::Gate,
    random::Random,
    series::{
        Extent, Sample, Window, tidy,
        time::{HOUR_MS, MINUTE_MS, SECOND_MS, WEEK_MS, Zone, estimate_step},
    },
    stats::mean,
    trace::{Source, Trace},
};

/// One series in this many is held out.
const HELD_OUT_EVERY: usize = 16;
/// A file is drawn by this power of its number of series, so that small sources are heard too.
const SIZE_POWER: f64 = 0.6;

/// How often the hourly gate sees a series as one measurement an hour, beside its hourly means.
const SPOT_CHECKED_ODDS: f64 = 0.2;

fn deviation(trace: &Trace) -> f64 {
    let level = mean(trace.present());
    mean(trace.present().map(|value| (value - level).abs()))
}

pub struct Corpus {
    gate: Gate,
    traces: Vec<Trace>,
    /// The running sum of the traces' chances.
    odds: Vec<f64>,
}

fn read_file(path: &Path) -> Result<Vec<Vec<Sample>>> {
    let mut by_name: BTreeMap<String, Vec<Sample>> = BTreeMap::new();
    for line in BufReader::new(flate2::read::GzDecoder::new(File::open(path)?))
        .lines()
        .skip(1)
    {
        let line = line?;
        let (rest, value) = line.rsplit_once(',').context("a row lacks its value")?;
        let (name, seconds) = rest.rsplit_once(',').context("a row lacks its time")?;
        let sample = Sample {
            time_ms: 1000 * seconds.parse::<i64>()?,
            value: value.parse()?,
        };
        by_name.entry(name.to_owned()).or_default().push(sample);
    }
    by_name.values_mut().for_each(tidy);
    Ok(by_name.into_values().collect())
}

/// `None` if the gate does not work at the series' step.
fn on_grid(samples: &[Sample], gate: Gate, source: Source) -> Option<Trace> {
    let step_ms = match gate {
        Gate::ByStep => Some(estimate_step(samples)).filter(|step_ms| *step_ms < HOUR_MS)?,
        Gate::ByHour => HOUR_MS,
    };
    let window = Window::of(samples, step_ms, 1 << 20);
    let view = window.view(&Zone::UTC);
    Some(Trace {
        source,
        start_ms: view.start() * step_ms,
        step_ms,
        values: view.values.to_vec(),
        marks: Vec::new(),
        surprises: Vec::new(),
        last_origin: view.values.len(),
    })
}

impl Corpus {
    pub fn read(folder: &Path, gate: Gate) -> Result<Self> {
        let entries =
            fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))?;
        let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
        paths.retain(|path| path.extension().is_some_and(|ending| ending == "gz"));
        paths.sort();
        let mut corpus = Self {
            gate,
            traces: Vec::new(),
            odds: Vec::new(),
        };
        for path in paths {
            let all =
                read_file(&path).with_context(|| format!("cannot read {}", path.display()))?;
            for (index, samples) in all.iter().enumerate() {
                let is_held_out = index % HELD_OUT_EVERY == HELD_OUT_EVERY / 2;
                let source = if is_held_out {
                    Source::HeldOut
                } else {
                    Source::Real
                };
                let odds = (all.len() as f64).powf(SIZE_POWER - 1.0);
                corpus.add(on_grid(samples, gate, source), odds);
                if gate == Gate::ByHour {
                    let mut spot_checks = samples.clone();
                    spot_checks.dedup_by_key(|sample| sample.time_ms / HOUR_MS);
                    corpus.add(
                        on_grid(&spot_checks, gate, source),
                        SPOT_CHECKED_ODDS * odds,
                    );
                }
            }
        }
        ensure!(
            !corpus.traces.is_empty(),
            "{} holds no .csv.gz file",
            folder.display()
        );
        Ok(corpus)
    }

    fn add(&mut self, trace: Option<Trace>, odds: f64) {
        if let Some(trace) = trace {
            self.traces.push(trace);
            self.odds.push(self.odds.last().unwrap_or(&0.0) + odds);
        }
    }

    fn pick(&self, random: &mut Random) -> &Trace {
        let drawn = random.between(0.0, self.odds[self.odds.len() - 1]);
        &self.traces[self.odds.partition_point(|odds| *odds < drawn)]
    }

    /// `trace` plus another of its step, at the same times of the week. The corpus is small enough
    /// to be learnt by heart, and sums are not.
    fn mixed(&self, trace: &Trace, random: &mut Random) -> Trace {
        let mut sum = trace.clone();
        let suits = |other: &&Trace| other.step_ms == trace.step_ms && other.source == trace.source;
        let Some(other) = (0..20).map(|_| self.pick(random)).find(suits) else {
            return sum;
        };
        let ahead_ms = (other.start_ms - trace.start_ms).rem_euclid(WEEK_MS);
        let skipped = (ahead_ms / trace.step_ms) as usize;
        let shared = trace
            .values
            .len()
            .saturating_sub(skipped)
            .min(other.values.len());
        let factor = random.log_between(0.1, 1.0) * deviation(trace) / deviation(other);
        if 3 * shared < trace.values.len() || !factor.is_finite() {
            return sum;
        }
        let both = trace.values[skipped..].iter().zip(&other.values);
        sum.values = both.map(|(own, added)| own + factor * added).collect();
        sum.start_ms += skipped as i64 * trace.step_ms;
        sum.last_origin = shared;
        sum
    }

    /// A trace, at times mixed with another, bent, sped up, made coarser or turned upside down,
    /// as other users' series might be.
    pub fn draw(&self, mixed_share: f64, random: &mut Random) -> Trace {
        let plain = self.pick(random);
        let trace = if random.chance(mixed_share) {
            self.mixed(plain, random)
        } else {
            plain.clone()
        };
        let coarser: &[i64] = match self.gate {
            Gate::ByStep => &[5 * MINUTE_MS, 10 * MINUTE_MS, 20 * MINUTE_MS],
            Gate::ByHour => &[2 * HOUR_MS, 4 * HOUR_MS, 8 * HOUR_MS],
        };
        let step_ms = random.pick(coarser);
        let is_coarsened = random.chance(0.1) && step_ms % trace.step_ms == 0;
        let mut trace = if is_coarsened && random.chance(0.5) {
            trace.thinned(step_ms).coarsened(step_ms)
        } else if is_coarsened {
            trace.coarsened(step_ms)
        } else {
            trace
        };
        if random.chance(0.3) {
            let power = random.log_between(0.5, 1.6);
            trace
                .values
                .iter_mut()
                .for_each(|value| *value = value.abs().powf(power).copysign(*value));
        }
        // The corpus has hardly any short steps, nor cycles other than the hour's and the day's.
        if self.gate == Gate::ByStep && random.chance(0.1) {
            trace.step_ms = random.pick(&[10, 15, 30, 60, 120]) * SECOND_MS;
            trace.start_ms -= trace.start_ms % trace.step_ms;
        }
        if random.chance(0.04) {
            let ceiling = Extent::over(trace.present()).high * random.between(1.0, 1.5);
            trace
                .values
                .iter_mut()
                .for_each(|value| *value = ceiling - *value);
        }
        // A sparse series has no value in many of its slots.
        if random.chance(0.03) {
            let missing = random.between(0.05, 0.5);
            trace
                .values
                .iter_mut()
                .filter(|_| random.chance(missing))
                .for_each(|value| *value = f64::NAN);
        }
        trace
    }
}
