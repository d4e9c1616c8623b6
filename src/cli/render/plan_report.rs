//! A capacity plan as one web page, without scripts or anything to fetch.

use super::{
    plan::{Plan, date, has_spare, is_short},
    svg::{escaped, opening, text},
};
use crate::{
    proto::{DailyPeak, Need, time::timestamp_ms},
    series::{Extent, number::counted, time::DAY_MS},
};

const STYLE: &str = include_str!("plan_report.css");
/// A longer list says nothing more to a reader. `--csv` has them all.
const MOST_ROWS: usize = 25;
const WIDTH: f64 = 860.0;
const HEIGHT: f64 = 270.0;
const LEFT: f64 = 70.0;
const RIGHT: f64 = WIDTH - 10.0;
const TOP: f64 = 34.0;
const BOTTOM: f64 = HEIGHT - 26.0;
const GRID_LINES: f64 = 4.0;

fn paragraph(words: &str) -> String {
    format!("<p>{}</p>\n", escaped(words))
}

fn list(items: &[String]) -> String {
    let items: String = items
        .iter()
        .map(|item| format!("<li>{}</li>", escaped(item)))
        .collect();
    format!("<ul>{items}</ul>\n")
}

fn table(plan: &Plan<'_>, needs: &[&Need]) -> String {
    let rows: Vec<Vec<String>> = needs
        .iter()
        .take(MOST_ROWS)
        .map(|need| plan.row(need))
        .collect();
    let is_used = |column: &usize| rows.iter().any(|row| !row[*column].is_empty());
    let columns: Vec<usize> = (0..Plan::HEADER.len()).filter(is_used).collect();
    let line = |tag: &str, cell: &dyn Fn(usize) -> String| {
        let cells = columns.iter().map(|column| {
            let class = if *column < 2 { " class=\"words\"" } else { "" };
            format!("<{tag}{class}>{}</{tag}>", escaped(&cell(*column)))
        });
        format!("<tr>{}</tr>\n", cells.collect::<String>())
    };
    let head = line("th", &|column| Plan::HEADER[column].to_owned());
    let body: String = rows
        .iter()
        .map(|row| line("td", &|column| row[column].clone()))
        .collect();
    let more = match needs.len() - rows.len() {
        0 => String::new(),
        more => paragraph(&format!("There are {more} more.")),
    };
    format!("<table><thead>{head}</thead><tbody>{body}</tbody></table>\n{more}")
}

/// The distance between grid lines: 1, 2 or 5 times a power of ten.
fn grid_step(range: f64) -> f64 {
    let power = 10f64.powf((range / GRID_LINES).log10().floor());
    let steps = [1.0, 2.0, 5.0].map(|multiple| multiple * power);
    steps
        .into_iter()
        .find(|step| range / step <= GRID_LINES + 1.0)
        .unwrap_or(10.0 * power)
}

fn chart(plan: &Plan<'_>, total: &Need) -> Option<String> {
    let (past, coming) = (&plan.reply.past_peaks, &plan.reply.coming_peaks);
    let (first, today, last) = (
        past.first()?.start?,
        coming.first()?.start?,
        coming.last()?.start?,
    );
    let span_ms = timestamp_ms(first)..timestamp_ms(last) + DAY_MS;
    let values = past.iter().chain(coming).map(|day| day.value);
    let extent = Extent::over(values.chain(total.limit).chain([0.0]));
    let step = grid_step((extent.high - extent.low).max(f64::EPSILON));
    let (low, high) = (
        (extent.low / step).floor(),
        (extent.high / step).floor() + 1.0,
    );
    let x = |time_ms: i64| {
        LEFT + (RIGHT - LEFT) * (time_ms - span_ms.start) as f64
            / (span_ms.end - span_ms.start) as f64
    };
    let y = |value: f64| BOTTOM - (BOTTOM - TOP) * (value / step - low) / (high - low);

    let mut svg = opening(WIDTH, HEIGHT);
    for value in (low as i64..=high as i64).map(|line| line as f64 * step) {
        svg += &format!(
            "<path d=\"M{LEFT},{:.1}H{RIGHT}\" stroke=\"#e4e4e4\"/>\n",
            y(value)
        );
        svg += &text(
            LEFT - 6.0,
            y(value) + 4.0,
            "text-anchor=\"end\"",
            &plan.in_unit(total, value),
        );
    }
    let line = |days: &[DailyPeak], colour: &str| {
        let ends = days.iter().flat_map(|day| {
            let start_ms = day.start.map_or(0, timestamp_ms);
            [start_ms, start_ms + DAY_MS]
                .map(|time_ms| format!("{:.1},{:.1} ", x(time_ms), y(day.value)))
        });
        format!(
            "<polyline points=\"{}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"2\"/>\n",
            ends.collect::<String>()
        )
    };
    let now = x(timestamp_ms(today));
    svg += &format!("<path d=\"M{now:.1},{TOP}V{BOTTOM}\" stroke=\"#bbb\"/>\n");
    svg += &(line(past, "#777") + &line(coming, "#2266cc"));
    if let Some(limit) = total.limit {
        svg += &format!(
            "<path d=\"M{LEFT},{:.1}H{RIGHT}\" stroke=\"#b3261e\" stroke-dasharray=\"6 4\"/>\n",
            y(limit)
        );
        svg += &text(
            LEFT + 4.0,
            y(limit) - 5.0,
            "fill=\"#b3261e\"",
            "the sum of the limits",
        );
    }
    svg += &text(LEFT, 16.0, "fill=\"#666\"", "each day's peak so far");
    svg += &text(
        RIGHT,
        16.0,
        "fill=\"#2266cc\" text-anchor=\"end\"",
        "the peak to plan for, until each day",
    );
    svg += &text(LEFT, HEIGHT - 8.0, "", &date(first));
    svg += &text(RIGHT, HEIGHT - 8.0, "text-anchor=\"end\"", &date(last));
    // Nearer to an end, it would run into that end's date.
    if (LEFT + 110.0..RIGHT - 110.0).contains(&now) {
        svg += &text(now, HEIGHT - 8.0, "text-anchor=\"middle\"", &date(today));
    }
    Some(svg + "</svg>\n")
}

fn verdicts(plan: &Plan<'_>) -> String {
    let those = |keep: fn(&Need) -> bool| -> Vec<&Need> {
        plan.needs
            .iter()
            .copied()
            .filter(|need| keep(need))
            .collect()
    };
    if plan.needs.iter().all(|need| need.limit.is_none()) {
        let note = paragraph(
            "This metric has no limit, so the plan cannot say what runs out or is spare.",
        );
        return format!(
            "<h2>What each host needs</h2>\n{note}{}",
            table(plan, &plan.needs)
        );
    }
    let mut html = "<h2>What runs out, and when</h2>\n".to_owned();
    html += &match &those(is_short)[..] {
        [] => paragraph("Every host has room for its peak."),
        short => {
            paragraph(&format!(
                "The peak reaches the limit on {}.",
                counted(short.len() as u64, "host")
            )) + &table(plan, short)
        }
    };
    html += "<h2>What can be given back</h2>\n";
    html + &match &those(has_spare)[..] {
        [] => paragraph("No host leaves two fifths of its limit unused at its peak."),
        spare => {
            let hosts = counted(spare.len() as u64, "host");
            paragraph(&format!(
                "Two fifths of the limit or more stay unused at the peak on {hosts}."
            )) + &table(plan, spare)
        }
    }
}

pub fn page(plan: &Plan<'_>) -> String {
    let title = escaped(&format!("Capacity plan: {}", plan.title()));
    let mut body = verdicts(plan);
    let mut assumptions = plan.assumptions_in_words();
    if let Some(total) = &plan.reply.total {
        let words = plan
            .total_in_words()
            .map(|own| paragraph(&own))
            .unwrap_or_default();
        body += &format!(
            "<section><h2>The total</h2>\n{words}{}</section>\n",
            chart(plan, total).unwrap_or_default()
        );
        let origin = total.basis.as_ref().and_then(|basis| basis.origin);
        assumptions.extend(origin.map(|own| {
            format!(
                "It is forecast from the measurements until {}. Dates are in UTC.",
                date(own)
            )
        }));
    }
    assumptions.extend(
        plan.hosts
            .map(|pattern| format!("It covers the hosts {pattern}.")),
    );
    assumptions.push(
        "It knows of no change that the past does not show, unless an event declares it."
            .to_owned(),
    );
    body += &format!(
        "<section><h2>Assumptions</h2>\n{}</section>\n",
        list(&assumptions)
    );
    let warnings = plan.warnings();
    if !warnings.is_empty() {
        body += &format!(
            "<section><h2>Warnings</h2>\n{}</section>\n",
            list(&warnings)
        );
    }
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width\">\n<title>{title}</title>\n\
         <style>\n{STYLE}</style>\n<h1>{title}</h1>\n{body}</html>\n"
    )
}
