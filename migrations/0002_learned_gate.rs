//! Format 2: a series' fit holds what the learned gate needs, and lies under a key of its own.
//!
//! History, caches and the journal are as in format 1. The database must be checked before it is
//! written, so this step leaves it alone. An old fit stays until the series is trained again, and
//! the server reads only its live record, which follows [`Format1FitStart`].

#![allow(dead_code, reason = "the fields are decoded only to get past them")]

use std::{collections::BTreeMap, io, path::Path};

use serde::Deserialize;

pub fn apply(_folder: &Path) -> io::Result<()> {
    Ok(())
}

/// All that a fit of format 1 holds before its live record.
#[derive(Deserialize)]
pub struct Format1FitStart {
    short: Forecaster,
    hourly: Forecaster,
    named: Vec<NamedFit>,
    extent: Extent,
    followed_until_ms: i64,
    followed: u64,
}

type NamedFit = (
    (String, BTreeMap<String, String>),
    Plan,
    Forecaster,
    i64,
    i64,
);
/// An enum without fields is written as its variant's number.
type Variant = u32;
type Plan = (Variant, i64, usize, usize);
type Extent = [f64; 2];
type Rounded = (f32, Vec<i16>);
type Window = (
    i64,
    usize,
    Vec<f64>,
    i64,
    u32,
    [f64; 2],
    Option<(Extent, f64, u32)>,
);
type Spread = Vec<(f32, Vec<(f32, [f32; 13])>)>;
type Table = (Variant, i64, i64, f32, Rounded);
type Arma = (f64, [Vec<(usize, f64)>; 2]);
type Scale = (f64, f64, usize);
type BayesTables = (Scale, Vec<u8>, Vec<(usize, Scale, Vec<u8>)>);
type Classifier = (Vec<usize>, bool, usize, f64, Scale, BayesTables);

#[derive(Deserialize)]
struct Forecaster {
    models: Vec<Model>,
    reach: usize,
    lookback: usize,
    weights: Vec<[u16; 2]>,
    spread: Spread,
    volatility: ([f64; 5], i64),
    known_levels: Option<Extent>,
    window: Window,
    partial_slot: Option<(f64, Rounded)>,
}

#[derive(Deserialize)]
enum Model {
    Profile(Vec<Table>, [f64; 3], f32, usize, [f32; 8], [f64; 9], i64),
    Medians(Vec<usize>),
    Closing,
    DailyMedian(usize),
    Tracked(Tracker, Box<Model>),
    Last,
    Sma(usize),
    Ema(usize),
    Spline(usize, usize),
    TwoPoint(Option<usize>),
    Tar(usize, usize, f64, bool, Tracker),
    Ewma(f64),
    Ar(f64, Vec<f64>),
    Arima([Option<usize>; 3], Arma),
    Linear(usize),
    LocalTime(Box<Model>),
    Lpp(Smoothing, usize, usize, bool, f64, bool),
    Es(Option<f64>, f64),
    HoltWinters(usize, bool, [Option<f64>; 3], [f64; 3]),
    Sarima([usize; 4], [Option<usize>; 2], usize, Arma),
    Bayes(usize, Vec<Classifier>),
    MeanRival(usize, Vec<MeanRival>),
    Hybrid(f64, Vec<Vec<f64>>, f64, Vec<f64>),
}

#[derive(Deserialize)]
enum Tracker {
    None,
    Sma(usize),
    Ema(usize),
    Spline(usize, usize),
}

#[derive(Deserialize)]
enum Smoothing {
    Raw,
    Exponential(f64),
    SegmentAverage,
}

#[derive(Deserialize)]
enum MeanRival {
    Mean,
    LinearMean,
    Exponential(f64),
    Prior(usize, f64),
}

#[cfg(test)]
mod tests {
    use crate::testing::pins;

    #[test]
    fn every_model_of_format_1_is_read_to_its_end() {
        let kinds = ["short-term model", "medium-term model", "pattern model"];
        let stored = pins::bytes(|name| kinds.iter().any(|kind| name.starts_with(kind)));
        assert_eq!(stored.len(), 31);
        for bytes in stored {
            let (_, rest) = postcard::take_from_bytes::<super::Forecaster>(bytes).unwrap();
            assert!(rest.is_empty());
        }
    }
}
