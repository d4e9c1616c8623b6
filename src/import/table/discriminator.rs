//! Finds a column that tells series apart under a title that is not known.

use std::collections::{HashMap, HashSet};

use super::{
    fields::Row,
    layout::{Kind, Layout},
};

/// A column of numbers names series only if each of its values has at least so many rows.
const ROWS_OF_A_SERIES: usize = 3;

fn distinct(rows: &[&Row], columns: &[usize]) -> usize {
    let identity = |row: &&Row| {
        columns
            .iter()
            .map(|column| row.get(*column).to_owned())
            .collect()
    };
    rows.iter()
        .map(identity)
        .collect::<HashSet<Vec<String>>>()
        .len()
}

/// Whether the values of `column` recur, and two of them span the same times. Times are compared as
/// text, which suits numbers and ISO dates.
fn run_side_by_side(rows: &[&Row], column: usize, time: usize) -> bool {
    let mut spans: HashMap<&str, (&str, &str)> = HashMap::new();
    for row in rows {
        let time = row.get(time);
        let span = spans.entry(row.get(column)).or_insert((time, time));
        *span = (span.0.min(time), span.1.max(time));
    }
    let mut spans: Vec<(&str, &str)> = spans.into_values().collect();
    spans.sort_unstable();
    spans.len() * ROWS_OF_A_SERIES <= rows.len()
        && spans.windows(2).any(|pair| pair[1].0 < pair[0].1)
}

/// `identifying` are the columns of the time, which comes first, and of the names.
pub fn find(layout: &Layout, sample: &[Row], identifying: &[usize]) -> Option<usize> {
    let rows: Vec<&Row> = sample
        .iter()
        .filter(|row| !row.is_blank() && !layout.is_header(row))
        .collect();
    let unused: Vec<usize> = (0..layout.kinds.len())
        .filter(|own| !identifying.contains(own))
        .collect();
    let numeric_count = unused
        .iter()
        .filter(|own| layout.kinds[**own] == Kind::Number)
        .count();
    let without = distinct(&rows, identifying);
    let with = |column: usize| distinct(&rows, &[identifying, &[column]].concat());
    let shares_times = without + without / 10 < rows.len();
    // A footer, such as a count of the rows, has no number there.
    let is_whole = |column: usize| {
        let cells = rows.iter().map(|row| row.get(column));
        cells
            .filter(|cell| cell.parse::<f64>().is_ok())
            .all(|cell| cell.parse::<i64>().is_ok())
    };
    let separates_shared_times = |column: &usize| match layout.kinds[*column] {
        Kind::Text => with(*column) > without + without / 10,
        Kind::Number => {
            numeric_count > 1
                && is_whole(*column)
                && distinct(&rows, &[*column]) * ROWS_OF_A_SERIES <= rows.len()
                && 10 * with(*column) >= 9 * rows.len()
        }
        _ => false,
    };
    // Each item of a monitoring system is read at its own second.
    let is_interleaved_id = |column: &usize| {
        let title = layout.title(*column).to_lowercase();
        identifying.len() == 1
            && (["id", "itemid", "hostid"].contains(&title.as_str())
                || title.ends_with("_id")
                || title.ends_with(" id"))
            && run_side_by_side(&rows, *column, identifying[0])
    };
    let by_times = unused
        .iter()
        .copied()
        .filter(|_| shares_times)
        .find(separates_shared_times);
    by_times.or_else(|| unused.iter().copied().find(is_interleaved_id))
}
