//! Gives each row its time: from a date, an epoch number, a number relative to `--start`, or its
//! position.

use anyhow::{Context, Result, bail};
use jiff::{SignedDuration, civil::date, tz::TimeZone};

use super::{
    Options,
    columns::Columns,
    dates::{DateOrder, EPOCH_FROM, Written},
    fields::Row,
    layout::{Kind, Layout},
    numbers::Readings,
    options::TimeUnit,
};
use crate::series::time::{DAY_MS, format_duration, format_time};

/// A row's time as far as the row alone can tell it.
#[derive(Clone, Debug)]
pub enum Stamp {
    Known(i64),
    Written(Written),
    Position(i64),
}

enum Style {
    Written(Calendar),
    Numbers {
        unit: TimeUnit,
        start_ms: Option<i64>,
    },
    Positions {
        step_ms: i64,
        start_ms: Option<i64>,
        next: i64,
    },
}

/// What the dates so far have shown about the order of day and month.
#[derive(Default)]
struct Calendar {
    order: Option<DateOrder>,
    reason: &'static str,
    /// The first date that reads both ways, with its line.
    doubt: Option<(u64, String)>,
    previous: Option<Written>,
    saw_zoneless: bool,
}

impl Calendar {
    fn learn(&mut self, written: Written, line: u64, text: &str) {
        self.saw_zoneless |= written.offset.is_none();
        let previous = self.previous.replace(written);
        if self.order.is_some() {
            return;
        }
        // Rows run on across midnight in one reading, and jump by a month in the other.
        let crosses_midnight = |order: DateOrder| {
            let days =
                |previous: Written| Some((written.date(order)? - previous.date(order)?).get_days());
            previous.is_some_and(|previous| match days(previous) {
                Some(1) => written.time < previous.time,
                Some(-1) => written.time > previous.time,
                _ => false,
            })
        };
        (self.order, self.reason) = match (written.day_first, written.month_first) {
            (Some(_), None) => (Some(DateOrder::DayFirst), ""),
            (None, Some(_)) => (Some(DateOrder::MonthFirst), ""),
            (day_first, month_first) if day_first == month_first && self.doubt.is_none() => return,
            _ if written.dotted => (Some(DateOrder::DayFirst), ", as dotted dates are"),
            _ => {
                self.doubt.get_or_insert_with(|| (line, text.to_owned()));
                let order = [DateOrder::DayFirst, DateOrder::MonthFirst]
                    .into_iter()
                    .find(|order| crosses_midnight(*order));
                (order, ", since the rows then run on across midnight")
            }
        };
    }
}

pub struct Times {
    style: Style,
    column: Option<usize>,
    clock: Option<usize>,
    zone: TimeZone,
    zone_is_stated: bool,
    ignored_flags: bool,
}

fn unit_by_size(number: f64) -> TimeUnit {
    match number {
        ..1e11 => TimeUnit::S,
        ..1e14 => TimeUnit::Ms,
        ..1e17 => TimeUnit::Us,
        _ => TimeUnit::Ns,
    }
}

fn numeric_style(
    column: usize,
    layout: &Layout,
    sample: &[Row],
    options: &Options,
) -> Result<Style> {
    let mut numbers: Vec<f64> = sample
        .iter()
        .filter_map(|row| Readings::of(row.get(column)))
        .map(Readings::likeliest)
        .collect();
    let typical = crate::stats::median(&mut numbers);
    let label = layout.label(column);
    let is_rounded = |row: &&Row| {
        row.get(column)
            .split_once(['e', 'E'])
            .is_some_and(|(digits, _)| digits.len() < 9)
    };
    if typical >= EPOCH_FROM && 2 * sample.iter().filter(is_rounded).count() > sample.len() {
        bail!(
            "the times in {label} are in a scientific notation that has lost their \
             digits; save them as whole numbers"
        );
    }
    match (options.time_unit, options.start) {
        (Some(TimeUnit::Spreadsheet), _) => Ok(Style::Numbers {
            unit: TimeUnit::Spreadsheet,
            start_ms: None,
        }),
        (None, _) if typical >= EPOCH_FROM => Ok(Style::Numbers {
            unit: unit_by_size(typical),
            start_ms: None,
        }),
        (unit, Some(start_ms)) => Ok(Style::Numbers {
            unit: unit.unwrap_or(TimeUnit::S),
            start_ms: Some(start_ms),
        }),
        (Some(unit), None) if typical >= EPOCH_FROM => Ok(Style::Numbers {
            unit,
            start_ms: None,
        }),
        _ => bail!(
            "the times in {label}, such as {typical}, are too small to count from 1970; \
             give the time that they count \
             from with --start, or set --time-unit spreadsheet if they are a spreadsheet's day numbers"
        ),
    }
}

/// Whole numbers are divided exactly, since nanoseconds do not fit in a float.
fn to_ms(text: &str, unit: TimeUnit) -> Option<i64> {
    let (times, per) = match unit {
        TimeUnit::S => (1000, 1),
        TimeUnit::Ms => (1, 1),
        TimeUnit::Us => (1, 1000),
        TimeUnit::Ns => (1, 1_000_000),
        TimeUnit::Spreadsheet => (DAY_MS, 1),
    };
    let scaled = text.parse::<i64>().map_or_else(
        |_| {
            Readings::of(text)
                .map(|number| (number.likeliest() * times as f64 / per as f64).round() as i64)
        },
        |whole| Some(whole.saturating_mul(times) / per),
    );
    scaled.filter(|ms| ms.unsigned_abs() < 1 << 60)
}

impl Times {
    pub fn new(
        columns: &Columns,
        layout: &Layout,
        sample: &[Row],
        options: &Options,
    ) -> Result<Self> {
        let is_written = |column: usize| {
            let dates = sample
                .iter()
                .filter(|row| Written::parse(row.get(column)).is_some())
                .count();
            layout.kinds[column] != Kind::Number
                || (options.time_unit.is_none()
                    && 2 * dates > sample.iter().filter(|row| !row.is_blank()).count())
        };
        let style = match columns.time {
            Some(column) if is_written(column) => Style::Written(Calendar {
                order: options.date_order,
                ..Calendar::default()
            }),
            Some(column) => numeric_style(column, layout, sample, options)?,
            None => {
                let step_ms = options.step.context(
                    "no column holds times; give the time between rows with --step, or \
                         set --time-column",
                )?;
                if columns.series.is_some() || columns.names.iter().any(Option::is_some) {
                    bail!("its rows name their series but have no times; set --time-column");
                }
                Style::Positions {
                    step_ms,
                    start_ms: options.start,
                    next: 0,
                }
            }
        };
        let uses_start = matches!(
            style,
            Style::Positions { .. }
                | Style::Numbers {
                    start_ms: Some(_),
                    ..
                }
        );
        Ok(Self {
            style,
            column: columns.time,
            clock: columns.clock,
            zone: options.time_zone.clone().unwrap_or_default().rules(),
            zone_is_stated: options.time_zone.is_some(),
            ignored_flags: (options.start.is_some() && !uses_start)
                || (options.step.is_some() && columns.time.is_some()),
        })
    }

    /// The outer error stops the import, and the inner one costs only this row.
    pub fn stamp(&mut self, row: &Row) -> Result<Result<Stamp, String>> {
        let text = self.column.map_or("", |column| row.get(column));
        let not_a_time = |text: &str| match text {
            "" => format!("no time in {:?}", row.fields.join(" ")),
            _ => format!("{text:?} is not a time"),
        };
        Ok(match &mut self.style {
            Style::Positions { next, .. } => {
                let position = *next;
                *next += i64::from(!row.is_blank());
                Ok(Stamp::Position(position))
            }
            Style::Numbers {
                unit: TimeUnit::Spreadsheet,
                ..
            } => {
                let civil = |ms: i64| {
                    date(1899, 12, 30)
                        .at(0, 0, 0, 0)
                        .checked_add(SignedDuration::from_secs((ms + 500) / 1000))
                        .ok()
                };
                let instant = to_ms(text, TimeUnit::Spreadsheet)
                    .and_then(|ms| self.zone.to_timestamp(civil(ms)?).ok());
                instant
                    .map(|instant| Stamp::Known(instant.as_millisecond()))
                    .ok_or_else(|| not_a_time(text))
            }
            Style::Numbers { unit, start_ms } => to_ms(text, *unit)
                .map(|ms| Stamp::Known(ms + start_ms.unwrap_or(0)))
                .ok_or_else(|| not_a_time(text)),
            Style::Written(calendar) => {
                let joined = self.clock.map(|clock| format!("{text} {}", row.get(clock)));
                let text = joined.as_deref().map_or(text, str::trim);
                let Some(written) = Written::parse(text) else {
                    return Ok(Err(not_a_time(text)));
                };
                if written.unclear_zone && !self.zone_is_stated {
                    bail!(
                        "line {}: the zone in {text:?} is an abbreviation, which can \
                         mean several; set --time-zone",
                        row.line
                    );
                }
                calendar.learn(written, row.line, text);
                Ok(Stamp::Written(written))
            }
        })
    }

    pub fn is_settled(&self) -> bool {
        match &self.style {
            Style::Written(calendar) => calendar.order.is_some() || calendar.doubt.is_none(),
            Style::Numbers { .. } => true,
            Style::Positions { start_ms, .. } => start_ms.is_some(),
        }
    }

    /// Decides what is still open, because the file has ended or no more can be held back.
    pub fn settle(&mut self, at_end: bool, now_ms: i64) -> Result<()> {
        match &mut self.style {
            Style::Written(Calendar {
                order: None,
                doubt: Some((line, text)),
                ..
            }) => {
                bail!(
                    "line {line}: {text:?} could have the day or the month first; \
                     set --date-order day-first or month-first"
                )
            }
            Style::Positions { start_ms: None, .. } if !at_end => {
                bail!("it is too long to be dated back from now; set --start")
            }
            Style::Positions {
                step_ms,
                start_ms: start_ms @ None,
                next,
                ..
            } => {
                *start_ms = Some((now_ms / *step_ms - (*next - 1)).saturating_mul(*step_ms));
            }
            _ => {}
        }
        Ok(())
    }

    /// In the hour that a clock change repeats, a row that would go back in time belongs to the
    /// second pass.
    pub fn resolve(&self, stamp: &Stamp, previous_ms: i64) -> Result<i64, String> {
        match (stamp, &self.style) {
            (Stamp::Written(written), Style::Written(calendar)) => {
                let instants =
                    written.instants_ms(calendar.order.unwrap_or(DateOrder::DayFirst), &self.zone);
                let [first, second] = instants
                    .ok_or("its day and month are in another order than in the rest of the file")?;
                Ok(if first <= previous_ms && previous_ms < second {
                    second
                } else {
                    first
                })
            }
            (
                Stamp::Position(position),
                Style::Positions {
                    step_ms, start_ms, ..
                },
            ) => Ok(start_ms
                .unwrap_or(0)
                .saturating_add(position.saturating_mul(*step_ms))),
            (Stamp::Known(time_ms), _) => Ok(*time_ms),
            _ => Err("no time".to_owned()),
        }
    }

    pub fn describe(&self, layout: &Layout) -> String {
        let columns = layout.labels(self.column.into_iter().chain(self.clock));
        let from = |start_ms: i64| format!("from {} UTC", format_time(start_ms));
        let description = match &self.style {
            Style::Positions {
                step_ms, start_ms, ..
            } => {
                format!(
                    "a row every {} {}",
                    format_duration(*step_ms),
                    from(start_ms.unwrap_or(0))
                )
            }
            Style::Numbers { unit, start_ms } => {
                let unit = [
                    "seconds",
                    "milliseconds",
                    "microseconds",
                    "nanoseconds",
                    "spreadsheet days",
                ][*unit as usize];
                format!(
                    "times from {columns}, in {unit}{}",
                    start_ms
                        .map(|start_ms| format!(" {}", from(start_ms)))
                        .unwrap_or_default()
                )
            }
            Style::Written(calendar) => {
                let order = calendar.order.map(|order| {
                    if order == DateOrder::DayFirst {
                        ", day first"
                    } else {
                        ", month first"
                    }
                });
                let zone = calendar
                    .saw_zoneless
                    .then(|| format!(", taken as {}", self.zone.iana_name().unwrap_or("UTC")));
                format!(
                    "times from {columns}{}{}{}",
                    order.unwrap_or_default(),
                    calendar.reason,
                    zone.unwrap_or_default()
                )
            }
        };
        if self.ignored_flags {
            description + " (its own times count, not --step or --start)"
        } else {
            description
        }
    }
}
