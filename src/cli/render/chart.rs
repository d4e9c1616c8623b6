//! A terminal chart of recent history and the forecast that follows it.

use console::style;

use crate::{
    proto::{
        Estimate,
        time::{duration_ms, timestamp_ms},
    },
    series::{Extent, Sample, between, number::format_number, time::format_time},
    stats::mean,
};

const HEIGHT: usize = 12;
const PAST_COLUMNS: i64 = 40;
const FUTURE_COLUMNS: i64 = 24;

/// The times that a forecast covers.
fn span_ms(estimates: &[Estimate]) -> std::ops::Range<i64> {
    let start = |estimate: &Estimate| estimate.start.map_or(0, timestamp_ms);
    let end = |estimate: &Estimate| start(estimate) + estimate.length.map_or(0, duration_ms);
    estimates.first().map_or(0, start)..estimates.last().map_or(0, end)
}

/// The past that is drawn before a forecast, on the same scale of time.
pub fn past_ms(estimates: &[Estimate]) -> std::ops::Range<i64> {
    let future = span_ms(estimates);
    future.start - (future.end - future.start) * PAST_COLUMNS / FUTURE_COLUMNS..future.start
}

/// The band runs from each estimate's lowest quantile to its highest.
pub fn draw(history: &[Sample], estimates: &[Estimate]) -> String {
    let future_ms = span_ms(estimates);
    let edge =
        |column: i64| future_ms.start + (future_ms.end - future_ms.start) * column / FUTURE_COLUMNS;
    let past: Vec<f64> = (-PAST_COLUMNS..0)
        .map(|column| {
            mean(
                between(history, edge(column)..edge(column + 1))
                    .iter()
                    .map(|sample| sample.value),
            )
        })
        .collect();
    let begun = |time_ms: i64| {
        estimates.partition_point(|estimate| estimate.start.map_or(0, timestamp_ms) <= time_ms)
    };
    let column = |column: i64| {
        let covered = &estimates[begun(edge(column)).saturating_sub(1)
            ..begun((edge(column + 1) - 1).max(edge(column)))];
        let band = Extent::over(
            covered
                .iter()
                .flat_map(|estimate| estimate.quantiles.iter().copied()),
        );
        (mean(covered.iter().map(|estimate| estimate.value)), band)
    };
    let future: Vec<(f64, Extent)> = (0..FUTURE_COLUMNS).map(column).collect();
    let drawn = past.iter().copied().chain(
        future
            .iter()
            .flat_map(|(value, band)| [*value, band.low, band.high]),
    );
    let Extent { low, high } = Extent::over(drawn.filter(|value| value.is_finite()));
    let height = if high > low { HEIGHT } else { 1 };
    let row_of = |value: f64| ((value - low) / (high - low) * (height - 1) as f64).round() as usize;
    let labelled = |row: usize| row == 0 || row == height - 1 || row == height / 2;
    let label =
        |row: usize| format_number(low + (high - low) * row as f64 / (height - 1).max(1) as f64);
    let margin = (0..height)
        .filter(|row| labelled(*row))
        .map(|row| label(row).len())
        .max()
        .unwrap_or(0);

    let mut chart = String::new();
    for row in (0..height).rev() {
        chart += &if labelled(row) {
            format!("{:>margin$} ┤", label(row))
        } else {
            format!("{:margin$} │", "")
        };
        chart.extend(past.iter().map(|value| {
            if !value.is_nan() && row_of(*value) == row {
                '•'
            } else {
                ' '
            }
        }));
        let mark = |(value, band): &(f64, Extent)| match row {
            _ if row_of(*value) == row => '●',
            _ if (row_of(band.low)..=row_of(band.high)).contains(&row) => '░',
            _ => ' ',
        };
        chart += &format!(
            "┊{}\n",
            style(future.iter().map(mark).collect::<String>().trim_end()).cyan()
        );
    }
    let [before, after] = [PAST_COLUMNS, FUTURE_COLUMNS].map(|columns| columns as usize);
    chart += &format!(
        "{:margin$} └{}┴{}\n",
        "",
        "─".repeat(before),
        "─".repeat(after)
    );
    chart
        + &format!(
            "{:margin$}  {:before$}{} UTC",
            "",
            format_time(edge(-PAST_COLUMNS)),
            format_time(future_ms.start)
        )
}
