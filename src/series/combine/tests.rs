use std::collections::BTreeMap;

use proptest::prelude::*;

use super::*;

/// A whole minute.
const T0: i64 = 1_700_000_040_000;

struct Series {
    recipe: Recipe,
    combiner: Combiner,
    /// By second.
    values: BTreeMap<i64, f64>,
    /// Every value that it ever had.
    offered: Vec<f64>,
    now_s: i64,
}

fn gauge(source: u64, second: i64, value: f64) -> Reading {
    Reading {
        source,
        replica: 0,
        is_divisor: false,
        time_ms: T0 + 1000 * second,
        value: Value::Gauge(value),
    }
}

fn counter(source: u64, second: i64, sum: f64) -> Reading {
    let value = Value::Counter {
        start: 0,
        sum,
        count: None,
    };
    Reading {
        value,
        ..gauge(source, second, 0.0)
    }
}

/// A counter that has grown by `rate` a second.
fn steady(source: u64, second: i64, rate: f64) -> Reading {
    counter(source, second, rate * second as f64)
}

impl Series {
    fn new(aggregate: Option<Aggregate>, has_divisor: bool) -> Self {
        let recipe = Recipe {
            aggregate,
            has_divisor,
            scale: 1.0,
            offset: 0.0,
        };
        Self {
            recipe,
            combiner: Combiner::new(recipe, 0),
            values: BTreeMap::new(),
            offered: Vec::new(),
            now_s: 0,
        }
    }

    fn sum() -> Self {
        Self::new(Some(Aggregate::Sum), false)
    }

    fn send(&mut self, readings: impl IntoIterator<Item = Reading>) -> Combined {
        let mut readings: Vec<Reading> = readings.into_iter().collect();
        readings.sort_by_key(|reading| reading.time_ms);
        let newest_ms = readings.last().map_or(0, |last| last.time_ms);
        self.now_s = self.now_s.max((newest_ms - T0) / 1000);
        let feed = Feed {
            recipe: self.recipe,
            received_at_ms: T0 + 1000 * self.now_s,
            readings,
        };
        let combined = self.combiner.take(&feed, None);
        for sample in &combined.samples {
            self.values
                .insert((sample.time_ms - T0) / 1000, sample.value);
            self.offered.push(sample.value);
        }
        combined
    }

    fn stored(&self) -> Vec<(i64, f64)> {
        self.values.clone().into_iter().collect()
    }

    #[track_caller]
    fn assert_only_offered(&self, right: f64, at_least: usize) {
        assert!(self.values.len() >= at_least, "{}", self.values.len());
        let wrong = self
            .offered
            .iter()
            .find(|value| (*value - right).abs() > 1e-6);
        assert_eq!(wrong, None);
    }
}

fn scrapes(range: std::ops::Range<i64>) -> impl Iterator<Item = i64> {
    range.map(|scrape| 15 * scrape)
}

#[test]
fn staggered_pods_give_one_whole_value_for_each_step() {
    let mut series = Series::sum();
    for second in scrapes(0..40) {
        for pod in 0..14 {
            series.send([steady(pod, second + 5 + pod as i64, 5.0)]);
        }
    }
    series.assert_only_offered(70.0, 37);
    assert!(series.values.keys().copied().eq(scrapes(2..40)));
}

#[test]
fn replicas_count_once_and_the_second_takes_over() {
    let mut series = Series::sum();
    for second in scrapes(0..40) {
        if second < 300 {
            series.send([steady(1, second, 100.0)]);
        }
        series.send([Reading {
            replica: 1,
            ..steady(1, second + 2, 100.0)
        }]);
    }
    series.assert_only_offered(100.0, 39);
}

#[test]
fn rollout_without_stale_markers_makes_no_bump() {
    let mut series = Series::sum();
    for second in scrapes(0..80) {
        let old = (0..4).filter(|_| second <= 300);
        let new = (4..8).filter(|_| second >= 300);
        series.send(old.chain(new).map(|pod| steady(pod, second, 25.0)));
    }
    series.assert_only_offered(100.0, 79);
}

#[test]
fn pods_that_vanish_leave_the_total_from_their_last_reading_on() {
    let mut series = Series::sum();
    for second in scrapes(0..80) {
        let pods = if second <= 300 { 4 } else { 1 };
        series.send((0..pods).map(|pod| steady(pod, second, 25.0)));
    }
    let right = scrapes(1..80).map(|second| (second, if second <= 300 { 100.0 } else { 25.0 }));
    assert_eq!(series.stored(), right.collect::<Vec<_>>());
}

#[test]
fn stale_marker_ends_a_source_at_once() {
    let mut series = Series::sum();
    for second in scrapes(0..4) {
        series.send([gauge(1, second, 1.0), gauge(2, second, 10.0)]);
    }
    let end = Reading {
        value: Value::End,
        ..gauge(2, 60, 0.0)
    };
    series.send([gauge(1, 60, 1.0), end]);
    assert_eq!(series.values[&60], 1.0);
}

#[test]
fn queues_that_catch_up_in_turn_never_show_a_fall_at_the_end() {
    let mut series = Series::sum();
    for second in scrapes(0..40) {
        series.send((0..4).map(|pod| steady(pod, second, 25.0)));
    }
    series.now_s = 15 * 120;
    for pod in 0..4 {
        for second in scrapes(40..120) {
            series.send([steady(pod, second, 25.0)]);
        }
        assert_eq!(series.values.last_key_value().unwrap().1, &100.0);
    }
    assert_eq!(series.values.len(), 119);
    assert!(series.values.values().all(|value| *value == 100.0));
}

#[test]
fn overtaken_readings_revise_their_steps_an_hour_later() {
    let mut series = Series::sum();
    let burst = |second: i64| counter(2, second, 1500.0 * f64::from(second >= 330));
    for second in scrapes(0..280) {
        let is_delayed = (300..400).contains(&second);
        series.send([steady(1, second, 7.0)]);
        series.send((!is_delayed).then(|| burst(second)));
    }
    series.send(scrapes(20..27).map(burst));
    for (second, value) in series.stored() {
        let right = if second == 330 { 107.0 } else { 7.0 };
        assert!((value - right).abs() < 1e-9, "{value} at {second}");
    }
}

#[test]
fn readings_beyond_revision_are_counted() {
    let mut series = Series::sum();
    series.send(scrapes(0..400).map(|second| steady(1, second, 1.0)));
    assert_eq!(series.values.len(), 399);
    assert_eq!(series.send([steady(2, 0, 1.0)]).too_late, 1);
}

#[test]
fn counter_survives_a_dip_a_reset_and_a_lasting_drop() {
    let mut series = Series::new(None, false);
    let sums = [
        1e6,
        1e6 + 100.0,
        1e6 + 95.0,
        1e6 + 300.0,
        50.0,
        1e6,
        9.5e5,
        9.5e5 + 9.0,
    ];
    series.send(
        (0..)
            .step_by(10)
            .zip(sums)
            .map(|(second, sum)| counter(1, second, sum)),
    );
    assert_eq!(
        series.stored(),
        [
            (10, 10.0),
            (30, 10.0),
            (40, 5.0),
            (50, 99_995.0),
            (70, 99_995.0)
        ]
    );
}

#[test]
fn ratio_waits_for_its_divisor() {
    let mut series = Series::new(None, true);
    series.send([gauge(1, 0, 2.0), gauge(1, 10, 4.0)]);
    assert_eq!(series.stored(), []);
    series.send([Reading {
        is_divisor: true,
        ..gauge(2, 0, 8.0)
    }]);
    assert_eq!(series.stored(), [(0, 0.25), (10, 0.5)]);
}

#[test]
fn step_follows_a_new_scrape_interval() {
    let mut series = Series::sum();
    for second in scrapes(0..20).chain((5..40).map(|minute| 60 * minute)) {
        series.send((0..3).map(|pod| steady(pod, second, 1.0)));
    }
    series.assert_only_offered(3.0, 50);
    let last: Vec<i64> = series.values.keys().rev().take(2).copied().collect();
    assert_eq!(last[0] - last[1], 60);
}

#[test]
fn state_stays_bounded_under_churn() {
    let mut series = Series::sum();
    let size = |series: &Series| postcard::to_stdvec(&series.combiner).unwrap().len();
    let mut sizes = Vec::new();
    for scrape in 0..3000 {
        series.send((scrape..scrape + 4).map(|pod| steady(pod, 15 * scrape as i64, 1.0)));
        sizes.push(size(&series));
    }
    assert!(sizes[2999] < sizes[500] * 11 / 10);
}

proptest! {
    #![proptest_config(crate::testing::seeded(64))]

    /// The reference is the sum of the pods' true rates.
    #[test]
    fn any_interleaving_of_queues_ends_in_the_true_totals(
        rates in prop::collection::vec(prop::collection::vec(0..100u8, 60), 4),
        turns in prop::collection::vec((0..4usize, 1..30usize), 0..40),
    ) {
        let mut series = Series::sum();
        let reading = |pod: usize, scrape: usize| {
            let sum: f64 = rates[pod][..=scrape].iter().map(|rate| 15.0 * f64::from(*rate)).sum();
            counter(pod as u64, 15 * scrape as i64, sum)
        };
        let mut sent = [0; 4];
        for (pod, count) in turns.into_iter().chain((0..4).map(|pod| (pod, 60))) {
            let end = (sent[pod] + count).min(60);
            // A retry sends the last reading again.
            series.send((sent[pod].saturating_sub(1)..end).map(|scrape| reading(pod, scrape)));
            sent[pod] = end;
        }
        let total = |scrape: usize| rates.iter().map(|pod| f64::from(pod[scrape])).sum::<f64>();
        let right: Vec<_> = (1..60).map(|scrape| (15 * scrape as i64, total(scrape))).collect();
        prop_assert_eq!(series.stored(), right);
    }

    #[test]
    fn any_readings_give_finite_values_and_can_be_taken_again(
        readings in prop::collection::vec((0..4u64, 0..20_000i64, 0..3u8, 0.0..1e6f64), 1..80),
        aggregate in prop::option::of(Just(Aggregate::Mean)),
    ) {
        let mut series = Series::new(aggregate, false);
        for (source, second, kind, value) in readings {
            let reading = match kind {
                0 => gauge(source, second, value),
                1 => counter(source, second, value),
                _ => Reading { value: Value::End, ..gauge(source, second, 0.0) },
            };
            series.send([reading]);
            let once = series.stored();
            series.send([reading]);
            prop_assert_eq!(series.stored(), once);
        }
        prop_assert!(series.offered.iter().all(|value| value.is_finite()));
    }
}

fn delta(source: u64, minute: i64, rate: f64) -> Reading {
    let reading = gauge(source, 60 * minute, 0.0);
    let value = Value::delta(reading.time_ms, 60.0 * rate, 60.0);
    Reading { value, ..reading }
}

#[test]
fn silent_delta_counts_as_zero_at_once_and_for_any_length() {
    for every in [2, 4, 20] {
        let mut series = Series::sum();
        for minute in 0..=60 {
            let burst = (minute % every == 0).then(|| delta(2, minute, 100.0));
            series.send(burst.into_iter().chain([delta(1, minute, 10.0)]));
        }
        let right = |minute: i64| (60 * minute, if minute % every == 0 { 110.0 } else { 10.0 });
        assert_eq!(series.stored(), (0..=60).map(right).collect::<Vec<_>>());
        let high = series.offered.iter().filter(|value| **value > 10.0).count();
        // The first value is offered once before the sources' pace is known.
        assert_eq!(high as i64, 60 / every + 2);
    }
}

#[test]
fn silence_of_a_lone_delta_becomes_zeros() {
    for aggregate in [None, Some(Aggregate::Sum)] {
        let mut series = Series::new(aggregate, false);
        for minute in [0, 1, 4] {
            series.send([delta(1, minute, 5.0)]);
        }
        assert_eq!(
            series.stored(),
            [(0, 5.0), (60, 5.0), (120, 0.0), (180, 0.0), (240, 5.0)]
        );
    }
}
