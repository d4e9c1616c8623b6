//! Draws a replay: the load, and what the ready replicas could take under each kind of scaling.

use std::ops::Range;

use console::style;

use super::svg::text;
use crate::{
    decide::scaling::replay::{Report, Timeline},
    series::{Extent, number::format_brief, time::format_time},
};

const ROWS: usize = 12;
/// The close-up has a column for each tick.
const CLOSE_UP_TICKS: usize = 72;
const WIDTH: f64 = 960.0;
const LEFT: f64 = 70.0;
const RIGHT: f64 = WIDTH - 16.0;
const PANEL_HEIGHT: f64 = 190.0;
/// From the top of one panel to the top of the next.
const PANEL_PITCH: f64 = PANEL_HEIGHT + 70.0;
const MAX_POINTS: usize = 900;

/// The ticks in which the two are short most often together, or else those around the highest load.
fn hardest(timeline: &Timeline) -> Range<usize> {
    let Timeline {
        loads,
        predictive,
        reactive,
        ..
    } = timeline;
    let length = CLOSE_UP_TICKS.min(loads.len());
    let hardness = |start: &usize| {
        let short = |tick: usize| {
            usize::from(loads[tick] > predictive[tick]) + usize::from(loads[tick] > reactive[tick])
        };
        (
            (*start..start + length).map(short).sum::<usize>(),
            loads[start + length / 2].max(0.0).to_bits(),
        )
    };
    let start = (0..=loads.len() - length).max_by_key(hardness).unwrap_or(0);
    start..start + length
}

fn extent(timeline: &Timeline, ticks: &Range<usize>) -> Extent {
    let lines = [&timeline.loads, &timeline.predictive, &timeline.reactive];
    Extent::over(
        lines
            .into_iter()
            .flat_map(|line| line[ticks.clone()].iter().copied()),
    )
}

fn time_of(report: &Report, tick: usize) -> String {
    format_time(report.judged_on_ms.start + tick as i64 * report.timeline.tick_ms)
}

pub fn for_terminal(report: &Report) -> String {
    let timeline = &report.timeline;
    let ticks = hardest(timeline);
    let Extent { low, high } = extent(timeline, &ticks);
    let row_height = (high - low).max(f64::MIN_POSITIVE) / (ROWS - 1) as f64;
    let labels = [low, high].map(format_brief);
    let margin = labels[0].len().max(labels[1].len());
    let mut chart = String::new();
    for row in (0..ROWS).rev() {
        let is_here = |value: f64| ((value - low) / row_height).round() == row as f64;
        chart += &match row {
            0 => format!("{:>margin$} ┤", labels[0]),
            _ if row == ROWS - 1 => format!("{:>margin$} ┤", labels[1]),
            _ => format!("{:margin$} │", ""),
        };
        let mark = |tick: usize| match () {
            () if is_here(timeline.loads[tick]) => style('•'),
            () if is_here(timeline.predictive[tick]) => style('━').cyan(),
            () if is_here(timeline.reactive[tick]) => style('┄').yellow(),
            () => style(' '),
        };
        chart += ticks
            .clone()
            .map(|tick| mark(tick).to_string())
            .collect::<String>()
            .trim_end();
        chart.push('\n');
    }
    let columns = ticks.len();
    format!(
        "{chart}{0:margin$} └{1}\n{0:margin$}  The hardest stretch, from {2} UTC\n\
         {0:margin$}  • load   {3} capacity with loadcast   {4} reactive, at equal cost",
        "",
        "─".repeat(columns),
        time_of(report, ticks.start),
        style('━').cyan(),
        style('┄').yellow()
    )
}

fn panel(report: &Report, title: &str, ticks: Range<usize>, top: f64) -> String {
    let timeline = &report.timeline;
    let high = extent(timeline, &ticks).high.max(f64::MIN_POSITIVE);
    let y = |value: f64| top + PANEL_HEIGHT * (1.0 - value.max(0.0) / high);
    let x = |index: usize| LEFT + (RIGHT - LEFT) * index as f64 / ticks.len() as f64;
    let mut svg = text(LEFT, top - 10.0, "font-weight=\"bold\"", title);
    for value in [0.0, high / 2.0, high] {
        svg += &format!(
            "<path d=\"M{LEFT},{:.1}H{RIGHT}\" stroke=\"#e4e4e4\"/>\n",
            y(value)
        );
        svg += &text(
            LEFT - 6.0,
            y(value) + 4.0,
            "text-anchor=\"end\"",
            &format_brief(value),
        );
    }
    let stride = ticks.len().div_ceil(MAX_POINTS);
    for (line, colour) in [
        (&timeline.loads, "#777"),
        (&timeline.reactive, "#dd8800"),
        (&timeline.predictive, "#2266cc"),
    ] {
        let step = |(index, values): (usize, &[f64])| {
            let highest = values
                .iter()
                .copied()
                .filter(|value| !value.is_nan())
                .reduce(f64::max)?;
            Some(format!(
                "{:.1},{2:.1} {:.1},{2:.1} ",
                x(index * stride),
                x((index + 1) * stride),
                y(highest)
            ))
        };
        let points: String = line[ticks.clone()]
            .chunks(stride)
            .enumerate()
            .filter_map(step)
            .collect();
        svg += &format!("<polyline points=\"{points}\" fill=\"none\" stroke=\"{colour}\"/>\n");
    }
    let below = top + PANEL_HEIGHT + 18.0;
    svg += &text(LEFT, below, "", &time_of(report, ticks.start));
    svg + &text(
        RIGHT,
        below,
        "text-anchor=\"end\"",
        &format!("{} UTC", time_of(report, ticks.end)),
    )
}

pub fn as_svg(title: &str, report: &Report) -> String {
    let top = 70.0;
    let legend = "grey: load; blue: capacity with loadcast; orange: reactive, at equal cost";
    [
        super::svg::opening(WIDTH, top + 2.0 * PANEL_PITCH - 40.0),
        text(LEFT, 24.0, "font-size=\"15\" font-weight=\"bold\"", title),
        text(RIGHT, 24.0, "text-anchor=\"end\"", legend),
        panel(
            report,
            "The judged time",
            0..report.timeline.loads.len(),
            top,
        ),
        panel(
            report,
            "Its hardest stretch",
            hardest(&report.timeline),
            top + PANEL_PITCH,
        ),
        "</svg>\n".to_owned(),
    ]
    .concat()
}
