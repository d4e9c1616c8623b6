//! Numbers with either decimal mark, and with or without marks between thousands.

use std::collections::BTreeSet;

use anyhow::{Result, bail};

use super::{fields::Row, options::Decimal};
use crate::series::unit::{Measure, parse_unit, split_unit};

/// A number's value if the decimal mark is a point, and if it is a comma.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Readings {
    point: Option<f64>,
    comma: Option<f64>,
    /// What its unit has been converted to.
    measure: Option<Measure>,
}

fn read_with(text: &str, mark: char, other_mark: char) -> Option<f64> {
    let groups_thousands = |c: char| {
        c == other_mark || matches!(c, ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '’')
    };
    let (whole, fraction) = text.split_at(text.find([mark, 'e', 'E']).unwrap_or(text.len()));
    if mark == '.' && !whole.contains(groups_thousands) {
        return text.parse().ok();
    }
    let groups: Vec<&str> = whole
        .trim_start_matches(['-', '+'])
        .split(groups_thousands)
        .collect();
    if let [first, middle @ .., last] = groups.as_slice() {
        // Indian grouping has pairs in the middle.
        let regular = (1..=3).contains(&first.len())
            && middle.iter().all(|group| matches!(group.len(), 2 | 3))
            && last.len() == 3;
        if !regular || first.starts_with('0') {
            return None;
        }
    }
    if fraction.contains(other_mark) {
        return None;
    }
    format!(
        "{}{}",
        whole.replace(groups_thousands, ""),
        fraction.replace(mark, ".")
    )
    .parse()
    .ok()
}

impl Readings {
    /// A percent sign is dropped, so `12%` is 12, and a unit is converted. `None` if it is no number
    /// either way.
    pub fn of(text: &str) -> Option<Self> {
        if let Some(rest) = text.strip_prefix(['\u{2212}', '\u{2013}']) {
            return Self::of(&format!("-{rest}"));
        }
        let text = text.strip_suffix('%').map_or(text, str::trim_end);
        // A leading apostrophe is how spreadsheets mark text.
        if text.starts_with('\'') || !text.bytes().any(|byte| byte.is_ascii_digit()) {
            return None;
        }
        if let (number, unit) = split_unit(text)
            && !unit.is_empty()
            && let Some((measure, factor)) = parse_unit(unit)
        {
            return Self::of(number).map(|plain| Self {
                point: plain.point.map(|value| value * factor),
                comma: plain.comma.map(|value| value * factor),
                measure: Some(measure),
            });
        }
        let point = read_with(text, '.', ',');
        let comma = if text.contains(['.', ',']) {
            read_with(text, ',', '.')
        } else {
            point
        };
        point.or(comma).map(|_| Self {
            point,
            comma,
            measure: None,
        })
    }

    /// The decimal mark that this number proves, if any.
    fn evidence(self) -> Option<Decimal> {
        match (self.point, self.comma) {
            (Some(_), None) => Some(Decimal::Point),
            (None, Some(_)) => Some(Decimal::Comma),
            _ => None,
        }
    }

    /// For a number whose mark cannot be in doubt, such as a time.
    pub fn likeliest(self) -> f64 {
        self.point.or(self.comma).unwrap_or(f64::NAN)
    }
}

/// What is known of one column's decimal mark and unit.
#[derive(Clone, Copy)]
struct Mark {
    known: Option<Decimal>,
    /// The line on which `1.234` was taken as a fraction for want of evidence. A later decimal
    /// comma disproves it.
    assumed_point: Option<u64>,
    measure: Option<Measure>,
}

pub struct Numbers {
    /// One for each value column.
    marks: Vec<Mark>,
    saw_percent: bool,
}

impl Numbers {
    /// A column that does not show its mark takes that of the other columns. Where commas separate
    /// the fields, a decimal comma elsewhere proves nothing, since the file already mixes two
    /// conventions.
    pub fn new(
        sample: &[Row],
        value_columns: &[usize],
        separator: char,
        stated: Option<Decimal>,
    ) -> Self {
        let evidence = |text: &str| Readings::of(text.trim())?.evidence();
        let anywhere = sample
            .iter()
            .flat_map(|row| &row.fields)
            .find_map(|field| evidence(field));
        let elsewhere = anywhere.filter(|mark| *mark == Decimal::Point || separator != ',');
        let own = |column: usize| sample.iter().find_map(|row| evidence(row.get(column)));
        let mark = |column: &usize| Mark {
            known: stated.or_else(|| own(*column)).or(elsewhere),
            assumed_point: None,
            measure: None,
        };
        Self {
            marks: value_columns.iter().map(mark).collect(),
            saw_percent: false,
        }
    }

    /// The outer error is an ambiguity that stops the import, and the inner one costs only this
    /// value.
    pub fn read(
        &mut self,
        value_index: usize,
        text: &str,
        line: u64,
    ) -> Result<Result<f64, String>> {
        let Some(readings) = Readings::of(text) else {
            return Ok(Err(format!("{text:?} is not a number")));
        };
        self.saw_percent |= text.ends_with('%');
        let mark = &mut self.marks[value_index];
        mark.measure = mark.measure.or(readings.measure);
        if let Some(usual) = mark
            .measure
            .filter(|usual| readings.measure.is_some_and(|own| own != *usual))
        {
            return Ok(Err(format!(
                "{text:?} cannot be converted to {}",
                usual.name()
            )));
        }
        if let (None, Some(Decimal::Comma), Some(earlier)) =
            (mark.known, readings.evidence(), mark.assumed_point)
        {
            bail!(
                "line {line} has a decimal comma ({text}), but line {earlier} was read \
                 with a point; set --decimal"
            );
        }
        mark.known = mark.known.or(readings.evidence());
        Ok(Ok(match (readings.point, readings.comma, mark.known) {
            (Some(point), Some(comma), None) if point != comma => {
                if text.contains(',') {
                    bail!(
                        "line {line}: {text} could be {comma} or {point}; \
                         set --decimal comma or --decimal point"
                    );
                }
                mark.assumed_point.get_or_insert(line);
                point
            }
            (_, Some(comma), Some(Decimal::Comma)) => comma,
            _ => readings.likeliest(),
        }))
    }

    pub fn describe(&self) -> impl Iterator<Item = String> {
        let assumed = self
            .marks
            .iter()
            .any(|mark| mark.known.is_none() && mark.assumed_point.is_some());
        let notes = [
            (
                self.marks
                    .iter()
                    .any(|mark| mark.known == Some(Decimal::Comma)),
                "decimal commas",
            ),
            (
                assumed,
                "points taken as decimal marks (--decimal comma if they mark thousands)",
            ),
            (self.saw_percent, "percent signs dropped, so 12% is 12"),
        ];
        let measures: BTreeSet<&str> = self
            .marks
            .iter()
            .filter_map(|mark| mark.measure)
            .map(Measure::name)
            .collect();
        notes
            .into_iter()
            .filter(|note| note.0)
            .map(|note| note.1.to_owned())
            .chain(
                measures
                    .into_iter()
                    .map(|name| format!("units converted to {name}")),
            )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_has_its_readings() {
        let readings = |text| Readings::of(text).map(|readings| (readings.point, readings.comma));
        assert_eq!(readings("2,51"), Some((None, Some(2.51))));
        assert_eq!(readings("1,234"), Some((Some(1234.0), Some(1.234))));
        assert_eq!(readings("0.123"), Some((Some(0.123), None)));
        assert_eq!(readings("−1.234,5"), Some((None, Some(-1234.5))));
        assert_eq!(
            readings("1\u{a0}234\u{a0}567"),
            Some((Some(1_234_567.0), Some(1_234_567.0)))
        );
        assert_eq!(readings("1,5E-03"), Some((None, Some(0.0015))));
        for text in [
            "1,2,3",
            "10.0.0.1",
            "2024-01-02",
            "inf",
            "12 34",
            "m_12",
            "04.01.2016",
        ] {
            assert_eq!(readings(text), None, "{text}");
        }
    }
}
