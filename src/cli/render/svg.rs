//! Draws a backtest: one panel for each model, with its forecasts and their 80% bands over what
//! happened.

use std::ops::Range;

use crate::{
    proto::{
        BacktestReport, Estimate, PastForecast,
        time::{duration_ms, timestamp_ms},
    },
    series::{Extent, Sample, between, number::format_number, text::defused, time::format_time},
    stats::mean,
};

const WIDTH: f64 = 960.0;
const PANEL_HEIGHT: f64 = 170.0;
const LEFT: f64 = 70.0;
const RIGHT: f64 = WIDTH - 16.0;
/// The room above each panel for its title, and above the first for the drawing's.
const GAP: f64 = 40.0;
/// The most points of the line of outcomes.
const POINTS: i64 = 900;

fn estimates(forecast: &PastForecast) -> impl DoubleEndedIterator<Item = &Estimate> + Clone {
    forecast
        .estimates
        .iter()
        .filter_map(|scored| scored.estimate.as_ref())
}

fn interval_ms(estimate: &Estimate) -> Range<i64> {
    let start_ms = estimate.start.map_or(0, timestamp_ms);
    start_ms..start_ms + estimate.length.map_or(0, duration_ms)
}

/// The times that the report's forecasts cover.
pub fn span_ms(report: &BacktestReport) -> Range<i64> {
    let intervals = || report.forecasts.iter().flat_map(estimates).map(interval_ms);
    intervals()
        .map(|interval| interval.start)
        .min()
        .unwrap_or(0)..intervals().map(|interval| interval.end).max().unwrap_or(1)
}

/// The start of a drawing on white.
pub(super) fn opening(width: f64, height: f64) -> String {
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {width} {height}\" \
         font-family=\"sans-serif\" font-size=\"12\" \
         fill=\"#333\">\n<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n"
    )
}

/// As text between tags, of SVG or HTML.
pub(super) fn escaped(words: &str) -> String {
    defused(words)
        .replace(char::is_control, " ")
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}

pub(super) fn text(x: f64, y: f64, attributes: &str, words: &str) -> String {
    let escaped = escaped(words);
    format!("<text x=\"{x:.0}\" y=\"{y:.0}\" {attributes}>{escaped}</text>\n")
}

/// The outcomes as means over the shortest forecast interval, or longer if there would be too many.
/// NaN is a gap.
fn outcomes(samples: &[Sample], report: &BacktestReport, span_ms: &Range<i64>) -> Vec<(i64, f64)> {
    let shortest = report
        .forecasts
        .iter()
        .flat_map(estimates)
        .map(|estimate| estimate.length.map_or(1, duration_ms))
        .min();
    let length_ms = shortest
        .unwrap_or(1)
        .max((span_ms.end - span_ms.start) / POINTS)
        .max(1);
    let point = |start: i64| {
        (
            start + length_ms / 2,
            mean(
                between(samples, start..start + length_ms)
                    .iter()
                    .map(|sample| sample.value),
            ),
        )
    };
    span_ms
        .clone()
        .step_by(length_ms as usize)
        .map(point)
        .collect()
}

pub fn draw(title: &str, samples: &[Sample], report: &BacktestReport) -> String {
    let span_ms = span_ms(report);
    let actual = outcomes(samples, report, &span_ms);
    let values = report
        .forecasts
        .iter()
        .flat_map(estimates)
        .map(|estimate| estimate.value);
    let Extent { low, high } = Extent::over(actual.iter().map(|point| point.1).chain(values));
    let x = |time_ms: i64| {
        LEFT + (RIGHT - LEFT) * (time_ms - span_ms.start) as f64
            / (span_ms.end - span_ms.start).max(1) as f64
    };
    let height = GAP + report.scores.len() as f64 * (GAP + PANEL_HEIGHT) + 28.0;
    let mut svg = opening(WIDTH, height);
    svg += &text(LEFT, 24.0, "font-size=\"15\" font-weight=\"bold\"", title);
    svg += &text(
        RIGHT,
        24.0,
        "text-anchor=\"end\"",
        "grey: what happened; blue: forecasts with their 80% intervals",
    );
    for (index, score) in report.scores.iter().enumerate() {
        let top = 2.0 * GAP + index as f64 * (GAP + PANEL_HEIGHT);
        let y = |value: f64| {
            top + PANEL_HEIGHT
                * if high > low {
                    ((high - value) / (high - low)).clamp(0.0, 1.0)
                } else {
                    0.5
                }
        };
        let point = |time_ms: i64, value: f64| format!("{:.1},{:.1} ", x(time_ms), y(value));
        svg += &text(
            LEFT,
            top - 10.0,
            "font-weight=\"bold\"",
            &format!("{}: RMSE {}", score.model, format_number(score.rmse())),
        );
        for value in [low, f64::midpoint(low, high), high] {
            svg += &format!(
                "<path d=\"M{LEFT},{:.1}H{RIGHT}\" stroke=\"#e4e4e4\"/>\n",
                y(value)
            );
            svg += &text(
                LEFT - 6.0,
                y(value) + 4.0,
                "text-anchor=\"end\"",
                &format_number(value),
            );
        }
        for run in actual
            .split(|point| point.1.is_nan())
            .filter(|run| !run.is_empty())
        {
            let points: String = run
                .iter()
                .chain(run.last())
                .map(|(time_ms, value)| point(*time_ms, *value))
                .collect();
            svg += &format!(
                "<polyline points=\"{points}\" fill=\"none\" stroke=\"#777\" \
                 stroke-linecap=\"round\"/>\n"
            );
        }
        for forecast in report
            .forecasts
            .iter()
            .skip(index)
            .step_by(report.scores.len())
        {
            let line = |pick: fn(&Estimate) -> Option<&f64>| {
                let ends = move |estimate: &Estimate| {
                    let interval = interval_ms(estimate);
                    let value = pick(estimate).copied().unwrap_or(0.0);
                    [point(interval.start, value), point(interval.end, value)]
                };
                estimates(forecast).flat_map(ends)
            };
            let band: String = line(|estimate| estimate.quantiles.first())
                .chain(line(|estimate| estimate.quantiles.last()).rev())
                .collect();
            svg +=
                &format!("<polygon points=\"{band}\" fill=\"#2266cc\" fill-opacity=\"0.18\"/>\n");
            let path: String = line(|estimate| Some(&estimate.value)).collect();
            svg += &format!(
                "<polyline points=\"{path}\" fill=\"none\" stroke=\"#2266cc\" \
                 stroke-width=\"1.5\"/>\n"
            );
        }
    }
    svg += &text(LEFT, height - 10.0, "", &format_time(span_ms.start));
    svg + &text(
        RIGHT,
        height - 10.0,
        "text-anchor=\"end\"",
        &format!("{} UTC", format_time(span_ms.end)),
    ) + "</svg>\n"
}
