//! Draws forecasts and their bands over what happened: one forecast, or a backtest with a panel for each
//! model.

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

fn estimates(forecast: &PastForecast) -> impl Iterator<Item = &Estimate> {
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

/// A panel's title, and the estimates of each of its forecasts.
type Panel<'a> = (String, Vec<Vec<&'a Estimate>>);

/// The outcomes as means over `shortest_ms`, or longer if there would be too many. NaN is a gap.
fn outcomes(samples: &[Sample], shortest_ms: i64, span_ms: &Range<i64>) -> Vec<(i64, f64)> {
    let length_ms = shortest_ms
        .max((span_ms.end - span_ms.start) / POINTS)
        .max(1);
    let point = |start: i64| {
        let values = between(samples, start..start + length_ms)
            .iter()
            .map(|sample| sample.value);
        (start + length_ms / 2, mean(values))
    };
    span_ms
        .clone()
        .step_by(length_ms as usize)
        .map(point)
        .collect()
}

fn band_of(estimate: &Estimate) -> Extent {
    Extent::over(estimate.quantiles.iter().copied())
}

/// The vertical scale shows the outcomes, and what `shown` gives of each estimate.
fn draw_panels(
    [title, legend]: [&str; 2],
    samples: &[Sample],
    span_ms: Range<i64>,
    panels: &[Panel<'_>],
    shown: fn(&Estimate) -> [f64; 2],
) -> String {
    let all = || panels.iter().flat_map(|(_, forecasts)| forecasts).flatten();
    let shortest_ms = all().map(|own| own.length.map_or(1, duration_ms)).min();
    let actual = outcomes(samples, shortest_ms.unwrap_or(1), &span_ms);
    let values = actual
        .iter()
        .map(|point| point.1)
        .chain(all().flat_map(|own| shown(own)));
    let Extent { low, high } = Extent::over(values);
    let x = |time_ms: i64| {
        LEFT + (RIGHT - LEFT) * (time_ms - span_ms.start) as f64
            / (span_ms.end - span_ms.start).max(1) as f64
    };
    let height = GAP + panels.len() as f64 * (GAP + PANEL_HEIGHT) + 28.0;
    let mut svg = opening(WIDTH, height);
    svg += &text(LEFT, 24.0, "font-size=\"15\" font-weight=\"bold\"", title);
    svg += &text(RIGHT, 24.0, "text-anchor=\"end\"", legend);
    for (index, (name, forecasts)) in panels.iter().enumerate() {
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
        svg += &text(LEFT, top - 10.0, "font-weight=\"bold\"", name);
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
        for forecast in forecasts {
            let line = |pick: fn(&Estimate) -> f64| {
                forecast.iter().flat_map(move |estimate| {
                    let interval = interval_ms(estimate);
                    [interval.start, interval.end].map(|time_ms| point(time_ms, pick(estimate)))
                })
            };
            let band: String = line(|own| band_of(own).low)
                .chain(line(|own| band_of(own).high).rev())
                .collect();
            svg +=
                &format!("<polygon points=\"{band}\" fill=\"#2266cc\" fill-opacity=\"0.18\"/>\n");
            let path: String = line(|estimate| estimate.value).collect();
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

pub fn draw(title: &str, samples: &[Sample], report: &BacktestReport) -> String {
    let panels = report.scores.iter().enumerate().map(|(index, score)| {
        let own = report
            .forecasts
            .iter()
            .skip(index)
            .step_by(report.scores.len());
        let name = format!("{}: RMSE {}", score.model, format_number(score.rmse()));
        (
            name,
            own.map(|forecast| estimates(forecast).collect()).collect(),
        )
    });
    let titles = [
        title,
        "grey: what happened; blue: forecasts with their 80% intervals",
    ];
    draw_panels(
        titles,
        samples,
        span_ms(report),
        &Vec::from_iter(panels),
        |own| [own.value; 2],
    )
}

/// The estimates' quantiles are at `levels`.
pub fn of_forecast(title: &str, past: &[Sample], path: &[Estimate], levels: &[f64]) -> String {
    let Extent { low, high } = Extent::over(levels.iter().copied());
    let legend =
        format!("grey: what happened; blue: the expected value, and from q{low} to q{high}");
    let starts_ms = past.first().map(|first| first.time_ms).into_iter();
    let start_ms = starts_ms
        .chain(path.first().map(|own| interval_ms(own).start))
        .min();
    let span_ms = start_ms.unwrap_or(0)..path.last().map_or(1, |own| interval_ms(own).end);
    let panel = (String::new(), vec![path.iter().collect()]);
    let with_band = |own: &Estimate| {
        let Extent { low, high } = band_of(own).with(own.value);
        [low, high]
    };
    draw_panels([title, &legend], past, span_ms, &[panel], with_band)
}
