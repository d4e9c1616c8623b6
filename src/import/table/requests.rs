//! Tables of a cache's requests, with columns for the time, the object, its size and perhaps
//! whether it hit.

use anyhow::Result;

use super::{
    Options,
    columns::{Columns, RequestColumns},
    fields::Row,
    numbers::Numbers,
    opening::{MAX_HELD, open},
    times::{Stamp, Times},
    words::is_missing,
};
use crate::{
    engine::now_ms,
    import::{
        input::Lines,
        request::{Hits, Logged},
        status::outcome,
    },
};

fn hit_in(text: &str) -> Result<Option<bool>, String> {
    match text.to_lowercase().as_str() {
        "1" | "1.0" | "true" | "yes" | "y" => Ok(Some(true)),
        "0" | "0.0" | "false" | "no" | "n" => Ok(Some(false)),
        _ if is_missing(text) => Ok(None),
        _ => outcome(text)
            .map(Some)
            .ok_or_else(|| format!("{text:?} is neither a hit nor a miss")),
    }
}

fn request(
    row: &Row,
    columns: &RequestColumns,
    size: Result<f64, String>,
) -> Result<Logged, String> {
    let object = row.get(columns.object);
    let size = size?;
    if object.is_empty() || size < 0.0 {
        return Err("it has no object, or a negative size".to_owned());
    }
    let hit = columns
        .hit
        .map_or(Ok(None), |column| hit_in(row.get(column)))?;
    Ok(Logged {
        time_ms: 0,
        object: object.to_owned(),
        size_bytes: size as u64,
        hit,
        storable: true,
    })
}

/// Hands each row's request, or its fault, to `take`, and returns how the table was read.
pub fn read_requests(
    lines: &mut Lines,
    options: &Options,
    hits: Hits<'_>,
    take: &mut dyn FnMut(u64, Result<Logged, String>) -> Result<()>,
) -> Result<String> {
    let (layout, sample, rest) = open(lines, options)?;
    let (columns, roles) = Columns::for_requests(&layout, &sample, options, hits)?;
    let mut times = Times::new(&columns, &layout, &sample, options)?;
    let mut sizes = Numbers::new(&sample, &columns.values, layout.separator, options.decimal);
    let mut held: Vec<(u64, Stamp, Logged)> = Vec::new();
    let mut previous_ms: i64 = i64::MIN;
    let mut rows = sample.into_iter().map(Ok).chain(rest).filter(|row| {
        row.as_ref()
            .map_or(true, |row| !row.is_blank() && !layout.is_header(row))
    });
    loop {
        let row = rows.next().transpose()?;
        if let Some(row) = &row {
            let text = row.get(columns.values[0]);
            let size = if is_missing(text) {
                Ok(0.0)
            } else {
                sizes.read(0, text, row.line)?
            };
            match layout
                .check_width(row)
                .and(times.stamp(row)?)
                .and_then(|stamp| Ok((row.line, stamp, request(row, &roles, size)?)))
            {
                Ok(request) => held.push(request),
                Err(cause) => take(row.line, Err(cause))?,
            }
        }
        if row.is_none() || held.len() >= MAX_HELD {
            times.settle(row.is_none(), now_ms())?;
        }
        for (line, stamp, logged) in held.drain(..if times.is_settled() { held.len() } else { 0 }) {
            let time_ms = times
                .resolve(&stamp, previous_ms)
                .inspect(|time_ms| previous_ms = *time_ms);
            take(line, time_ms.map(|time_ms| Logged { time_ms, ..logged }))?;
        }
        if row.is_none() {
            let hits = roles
                .hit
                .map(|column| format!("; hits from {}", layout.label(column)))
                .unwrap_or_default();
            let objects = layout.label(roles.object);
            let sizes = layout.label(columns.values[0]);
            return Ok(format!(
                "{}; {}; objects from {objects}; sizes from {sizes}{hits}",
                layout.describe(),
                times.describe(&layout)
            ));
        }
    }
}
