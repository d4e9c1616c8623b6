//! Turns labelled source series into observations, by the rules: rates from counters, and one
//! series from several.
//!
//! The sources of one series arrive in separate requests. Each keeps its last few values, and
//! whenever one has a new value, the series' value at that time is worked out again from all of
//! them, which replaces any earlier attempt.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    hash::BuildHasher,
};

use parking_lot::Mutex;

use super::rules::{Combine, Labelled, Rule};
use crate::{
    engine::{Batch, Receipt},
    series::{Sample, SeriesKey, time::MINUTE_MS},
    stats::mean,
};

/// How many values of a source are kept, which is how many scrapes its fellows may lag behind it.
const KEPT_VALUES: usize = 8;
/// A source's value stands for this long, as in Prometheus. After that another source may take its
/// place.
const LOOKBACK_MS: i64 = 5 * MINUTE_MS;
/// A source that has sent nothing for this long is forgotten.
const FORGET_MS: i64 = 15 * MINUTE_MS;
const MAX_SOURCES_OF_ONE: usize = 4096;

#[derive(Clone, Copy, Debug)]
pub enum Reading {
    /// A gauge, unless the rule says that it is a counter.
    Plain(f64),
    /// Already what a rule with `rate` would spec.
    Derived(f64),
    /// A total since `start`, whose growth is divided by that of `count`, or by the seconds that
    /// passed.
    Total {
        start: u64,
        sum: f64,
        count: Option<f64>,
    },
    /// The source has ended.
    End,
}

pub struct SourceSeries {
    pub identity: Labelled,
    pub readings: Vec<(i64, Reading)>,
}

#[derive(Default)]
struct Source {
    divides: bool,
    /// The newest total: its time, start, sum and count.
    total: Option<(i64, u64, f64, f64)>,
    /// In order of time. NaN marks the end.
    values: VecDeque<Sample>,
    newest_ms: i64,
    heard_at_ms: i64,
}

impl Source {
    /// `None` for a first total, and for one that is late or repeated.
    fn growth(&mut self, time_ms: i64, start: u64, sum: f64, count: Option<f64>) -> Option<f64> {
        if self.total.is_some_and(|before| time_ms <= before.0) {
            return None;
        }
        let (before_ms, before_start, before_sum, before_count) =
            self.total
                .replace((time_ms, start, sum, count.unwrap_or(0.0)))?;
        let was_reset =
            start != before_start || count.map_or(sum < before_sum, |count| count < before_count);
        let [before_sum, before_count] = if was_reset {
            [0.0; 2]
        } else {
            [before_sum, before_count]
        };
        let over = count.map_or((time_ms - before_ms) as f64 / 1000.0, |count| {
            count - before_count
        });
        (over > 0.0).then(|| (sum - before_sum) / over)
    }

    /// Returns whether it now has a value at `time_ms`, which a retried reading has from before.
    fn take(&mut self, time_ms: i64, reading: Reading, is_counter: bool) -> bool {
        let value = match reading {
            Reading::Plain(sum) if is_counter => self.growth(time_ms, 0, sum, None),
            Reading::Plain(value) | Reading::Derived(value) => Some(value),
            Reading::Total { start, sum, count } => self.growth(time_ms, start, sum, count),
            Reading::End => Some(f64::NAN),
        };
        let found = self
            .values
            .binary_search_by_key(&time_ms, |sample| sample.time_ms);
        let Some(value) = value else {
            return found.is_ok();
        };
        match found {
            Ok(index) => self.values[index].value = value,
            Err(index) => self.values.insert(index, Sample { time_ms, value }),
        }
        !value.is_nan()
    }

    fn value_at(&self, time_ms: i64) -> Option<f64> {
        let standing = self
            .values
            .iter()
            .rfind(|sample| (time_ms - LOOKBACK_MS..=time_ms).contains(&sample.time_ms));
        standing
            .map(|sample| sample.value)
            .filter(|value| !value.is_nan())
    }

    fn has_ended(&self, time_ms: i64) -> bool {
        time_ms - self.newest_ms > LOOKBACK_MS
            || self.values.back().is_some_and(|last| last.value.is_nan())
    }
}

/// The sources of one series, by the hash of their labels.
struct Target {
    rule: usize,
    sources: BTreeMap<u64, Source>,
}

impl Target {
    fn value_at(&self, time_ms: i64, rule: &Rule) -> Option<f64> {
        let combined = |divides: bool| {
            let values = self
                .sources
                .values()
                .filter(|source| source.divides == divides)
                .filter_map(|source| source.value_at(time_ms));
            match rule.combine {
                Some(Combine::Mean) => Some(mean(values)).filter(|value| !value.is_nan()),
                Some(Combine::Min) => values.reduce(f64::min),
                Some(Combine::Max) => values.reduce(f64::max),
                Some(Combine::Sum) | None => values.reduce(|sum, value| sum + value),
            }
        };
        let divisor = if rule.divide_by.is_some() {
            combined(true).filter(|divisor| *divisor != 0.0)?
        } else {
            1.0
        };
        Some(rule.finish(combined(false)? / divisor))
    }
}

#[derive(Default)]
struct State {
    targets: HashMap<SeriesKey, Target>,
    sources: usize,
    swept_at_ms: i64,
}

pub struct Mapper {
    rules: Vec<Rule>,
    max_sources: usize,
    hasher: std::hash::RandomState,
    state: Mutex<State>,
}

/// A source that a rule has taken.
#[derive(Clone)]
struct Route {
    rule: usize,
    key: SeriesKey,
    source: u64,
}

impl Mapper {
    pub fn new(rules: Vec<Rule>, max_sources: usize) -> Self {
        let rules = if rules.is_empty() {
            vec![Rule::default()]
        } else {
            rules
        };
        Self {
            rules,
            max_sources,
            hasher: std::hash::RandomState::new(),
            state: Mutex::default(),
        }
    }

    /// Finds the source its place, unless another holds it or a limit is reached.
    fn admit(
        &self,
        state: &mut State,
        series: &SourceSeries,
        rule: usize,
        divides: bool,
        now_ms: i64,
    ) -> Result<Route, String> {
        let key = self.rules[rule].key_of(&series.identity)?;
        let source = self
            .hasher
            .hash_one((&series.identity.name, &series.identity.labels));
        let time_ms = series
            .readings
            .iter()
            .map(|reading| reading.0)
            .max()
            .unwrap_or(0)
            .clamp(0, now_ms);
        let is_known = state
            .targets
            .get(&key)
            .is_some_and(|target| target.rule == rule && target.sources.contains_key(&source));
        if !is_known && state.sources >= self.max_sources {
            return Err(format!(
                "the server follows its limit of {} source series; \
                 narrow the rules, or raise --max-sources",
                self.max_sources
            ));
        }
        let target = state.targets.entry(key.clone()).or_insert_with(|| Target {
            rule,
            sources: BTreeMap::new(),
        });
        if !is_known {
            let before = target.sources.len();
            target.sources.retain(|_, other| !other.has_ended(time_ms));
            state.sources -= before - target.sources.len();
            let shares = self.rules[rule].combine.is_some();
            if target
                .sources
                .values()
                .any(|other| target.rule != rule || (!shares && other.divides == divides))
            {
                return Err(format!(
                    "another source series already feeds {key}; \
                     tell them apart, or set combine in an [[ingest]] rule"
                ));
            }
            if target.sources.len() >= MAX_SOURCES_OF_ONE {
                return Err(format!(
                    "{key} already combines {MAX_SOURCES_OF_ONE} source series, which is the limit"
                ));
            }
            target.rule = rule;
            state.sources += 1;
        }
        let own = target.sources.entry(source).or_insert_with(|| Source {
            divides,
            ..Source::default()
        });
        own.heard_at_ms = now_ms;
        own.newest_ms = own.newest_ms.max(time_ms);
        Ok(Route { rule, key, source })
    }

    fn sweep(state: &mut State, now_ms: i64) {
        if now_ms - state.swept_at_ms > MINUTE_MS {
            state.targets.retain(|_, target| {
                target
                    .sources
                    .retain(|_, source| now_ms - source.heard_at_ms < FORGET_MS);
                !target.sources.is_empty()
            });
            state.sources = state
                .targets
                .values()
                .map(|target| target.sources.len())
                .sum();
            state.swept_at_ms = now_ms;
        }
    }

    /// A series that no rule takes is left out, which is no rejection.
    pub fn map(&self, all: &[SourceSeries], now_ms: i64) -> Batch {
        let mut state = self.state.lock();
        let mut refused = Receipt::default();
        let mut events = Vec::new();
        Self::sweep(&mut state, now_ms);
        for series in all.iter().filter(|series| !series.readings.is_empty()) {
            for (rule, divides) in self
                .rules
                .iter()
                .enumerate()
                .filter_map(|(index, rule)| Some((index, rule.role_of(&series.identity)?)))
            {
                let route = self.admit(&mut state, series, rule, divides, now_ms);
                for &(time_ms, reading) in &series.readings {
                    let value = if let Reading::Plain(value)
                    | Reading::Derived(value)
                    | Reading::Total { sum: value, .. } = reading
                    {
                        value
                    } else {
                        0.0
                    };
                    // Exporters use NaN for "no value just now", as an idle summary does.
                    match (&route, Sample::checked(time_ms, value, now_ms)) {
                        _ if value.is_nan() => {}
                        (Ok(route), Ok(_)) => events.push((time_ms, route.clone(), reading)),
                        (Err(cause), _) => {
                            refused.reject(1, || format!("{}: {cause}", series.identity))
                        }
                        (_, Err(cause)) => {
                            refused.reject(1, || format!("{}: {cause}", series.identity))
                        }
                    }
                }
            }
        }
        events.sort_by(|a, b| (&a.1.key, a.0).cmp(&(&b.1.key, b.0)));
        let mut batch = Batch::new(now_ms);
        batch.receipt = refused;
        for moment in events.chunk_by(|a, b| a.0 == b.0 && a.1.key == b.1.key) {
            let (time_ms, Route { rule, key, .. }, _) = &moment[0];
            let (rule, Some(target)) = (&self.rules[*rule], state.targets.get_mut(key)) else {
                continue;
            };
            let mut changed = false;
            for (_, route, reading) in moment {
                changed |= target
                    .sources
                    .get_mut(&route.source)
                    .is_some_and(|source| source.take(*time_ms, *reading, rule.rate));
            }
            if let Some(value) = target.value_at(*time_ms, rule).filter(|_| changed) {
                batch.add(Some(key.subject()), key.metric(), &[*time_ms], &[value]);
            }
            target.sources.values_mut().for_each(|source| {
                drop(
                    source
                        .values
                        .drain(..source.values.len().saturating_sub(KEPT_VALUES)),
                )
            });
        }
        batch
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const T: i64 = 1_700_000_000_000;

    fn mapper(rule: &str, max_sources: usize) -> Mapper {
        Mapper::new(vec![toml::from_str(rule).unwrap()], max_sources)
    }

    /// Sends `(second, value)` of one core, and gives what is stored and the first reason.
    fn send(
        mapper: &Mapper,
        name: &str,
        core: &str,
        readings: &[(i64, f64)],
    ) -> (Vec<(i64, f64)>, String) {
        let labels = [("core", core), ("instance", "a")]
            .map(|(name, value)| (name.to_owned(), value.to_owned()))
            .into();
        let readings = readings
            .iter()
            .map(|(second, value)| (T + 1000 * second, Reading::Plain(*value)))
            .collect();
        let batch = mapper.map(
            &[SourceSeries {
                identity: Labelled {
                    name: name.to_owned(),
                    labels,
                },
                readings,
            }],
            T + 1_000_000,
        );
        let stored = batch
            .parts()
            .flat_map(|part| part.samples)
            .map(|sample| ((sample.time_ms - T) / 1000, sample.value))
            .collect();
        (stored, batch.receipt.reasons.concat())
    }

    #[test]
    fn counter_becomes_a_rate_across_disorder_repeats_and_a_reset() {
        let mapper = mapper("rate = true", 9);
        assert_eq!(
            send(
                &mapper,
                "m",
                "0",
                &[(20, 130.0), (0, 100.0), (10, 110.0), (10, 110.0)]
            )
            .0,
            [(10, 1.0), (20, 2.0)]
        );
        assert_eq!(
            send(&mapper, "m", "0", &[(20, 130.0), (30, 5.0)]).0,
            [(20, 2.0), (30, 0.5)]
        );
    }

    #[test]
    fn sources_in_separate_requests_combine_at_their_own_times() {
        let mapper = mapper("combine = 'sum'", 9);
        send(&mapper, "m", "0", &[(0, 1.0), (10, 2.0)]);
        assert_eq!(
            send(&mapper, "m", "1", &[(0, 10.0), (10, 20.0)]).0,
            [(0, 11.0), (10, 22.0)]
        );
    }

    #[test]
    fn ratio_waits_for_its_divisor() {
        let mapper = mapper(
            "source = 'free'\ndivide_by = 'all'\nmetric = 'used'\nscale = -1\noffset = 1",
            9,
        );
        assert_eq!(send(&mapper, "free", "0", &[(0, 2.0)]).0, []);
        assert_eq!(send(&mapper, "all", "0", &[(0, 8.0)]).0, [(0, 0.75)]);
    }

    #[test]
    fn second_source_is_refused_until_the_first_has_ended() {
        let mapper = mapper("", 9);
        send(&mapper, "m", "0", &[(0, 1.0)]);
        assert!(
            send(&mapper, "m", "1", &[(10, 2.0)])
                .1
                .contains("another source series already feeds")
        );
        assert_eq!(send(&mapper, "m", "1", &[(400, 2.0)]).0, [(400, 2.0)]);
    }

    #[test]
    fn exploding_label_meets_the_limit_and_known_sources_go_on() {
        let mapper = mapper("combine = 'max'", 3);
        let reasons: Vec<String> = (0..50)
            .map(|core| send(&mapper, "m", &core.to_string(), &[(0, 1.0)]).1)
            .collect();
        assert!(
            reasons[2].is_empty()
                && reasons[3..]
                    .iter()
                    .all(|reason| reason.contains("--max-sources"))
        );
        assert_eq!(send(&mapper, "m", "1", &[(5, 7.0)]).0, [(5, 7.0)]);
    }
}
