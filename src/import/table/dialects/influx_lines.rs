//! InfluxDB's line protocol: `MEASUREMENT,TAG=VALUE FIELD=VALUE,FIELD=VALUE TIME`.

use std::collections::BTreeMap;

use anyhow::Result;

use super::{dialect::Dialect, influx_names::Rows};
use crate::import::table::options::{Decimal, Options};

#[derive(Default)]
struct InfluxLines(Rows);

struct Point<'a> {
    measurement: String,
    tags: BTreeMap<String, String>,
    fields: Vec<(String, &'a str)>,
    time: &'a str,
}

/// Splits at each `mark` that is neither escaped nor within a field's quoted text.
fn parts(text: &str, mark: char) -> Vec<&str> {
    let (mut is_escaped, mut is_quoted, mut previous) = (false, false, ' ');
    let is_mark = move |letter: char| {
        let is_plain = !std::mem::take(&mut is_escaped);
        is_escaped = is_plain && letter == '\\';
        is_quoted ^= is_plain && letter == '"' && (is_quoted || previous == '=');
        previous = letter;
        is_plain && !is_quoted && letter == mark
    };
    text.split(is_mark).collect()
}

fn unescaped(name: &str) -> String {
    name.replace("\\ ", " ")
        .replace("\\,", ",")
        .replace("\\=", "=")
}

fn pair(text: &str) -> Option<(String, &str)> {
    match parts(text, '=')[..] {
        [name, value] => Some((unescaped(name), value)),
        _ => None,
    }
}

fn point(line: &str) -> Option<Point<'_>> {
    let [series, fields, time] = parts(line.trim(), ' ')[..] else {
        return None;
    };
    time.parse::<i64>().ok()?;
    let series = parts(series, ',');
    let tag = |text: &&str| pair(text).map(|(name, value)| (name, unescaped(value)));
    Some(Point {
        measurement: unescaped(series[0]),
        tags: series[1..].iter().map(tag).collect::<Option<_>>()?,
        fields: parts(fields, ',')
            .into_iter()
            .map(pair)
            .collect::<Option<_>>()?,
        time,
    })
}

/// An export of a database starts with the statements that make it.
fn is_remark(line: &str) -> bool {
    line.is_empty() || line.starts_with('#') || line.starts_with("CREATE DATABASE")
}

pub fn recognize(start: &[String], _: &Options) -> Option<Box<dyn Dialect>> {
    point(start.iter().find(|line| !is_remark(line))?)?;
    Some(Box::new(InfluxLines::default()))
}

impl Dialect for InfluxLines {
    fn name(&self) -> &'static str {
        "InfluxDB's line protocol, without its fields of text"
    }

    fn adjust(&self, options: &mut Options) {
        options.separator = Some(',');
        options.decimal = Some(Decimal::Point);
    }

    fn rewrite(&mut self, text: String) -> Result<Vec<String>> {
        let Some(point) = point(&text) else {
            return Ok(Vec::from_iter((!is_remark(&text)).then_some(text)));
        };
        let mut rows = Vec::new();
        for (field, value) in point.fields.iter().filter(|(_, own)| !own.starts_with('"')) {
            let number = match value.to_lowercase().as_str() {
                "t" | "true" => "1",
                "f" | "false" => "0",
                _ => value.trim_end_matches(['i', 'u']),
            };
            rows.extend(self.0.of(
                point.time,
                (&point.measurement, field),
                point.tags.clone(),
                number,
            )?);
        }
        Ok(rows)
    }
}
