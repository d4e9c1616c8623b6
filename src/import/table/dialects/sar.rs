//! What `sar` prints: a banner with the host and the date, and tables whose rows have only the time of day.

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use jiff::civil::{Date, Time};

use super::{dialect::Dialect, reports::Report};
use crate::import::table::{
    Options,
    dates::{DateOrder, Written, time_of_day},
};

const MAX_TABLES: usize = 1000;

pub struct Sar {
    report: Report,
    stated_order: Option<DateOrder>,
    host: String,
    date: Option<Written>,
    /// The newest day and time of each table since the banner. A time that goes back starts a new day.
    reached: HashMap<Vec<String>, (Date, Time)>,
}

/// The host and the date of `Linux 6.1.0 (db1) 09/10/2026 _x86_64_ (2 CPU)`.
fn banner(text: &str) -> Option<(&str, Written)> {
    let (_, rest) = text.strip_prefix("Linux ")?.split_once('(')?;
    let (host, rest) = rest.split_once(')')?;
    Some((host, Written::parse(rest.split_whitespace().next()?)?))
}

pub fn recognize(start: &[String], options: &Options) -> Option<Box<dyn Dialect>> {
    (Sar::recognizes(start.first()?) && !options.names_columns())
        .then(|| Box::new(Sar::new(options)) as _)
}

impl Sar {
    pub fn recognizes(first: &str) -> bool {
        banner(first).is_some()
    }

    pub fn new(options: &Options) -> Self {
        Self {
            report: Report::new(options, 1),
            stated_order: options.date_order,
            host: String::new(),
            date: None,
            reached: HashMap::new(),
        }
    }

    /// AM and PM come with the American order.
    fn first_day(&self, has_am_or_pm: bool) -> Result<Date> {
        let written = self.date.context("there is no date")?;
        let order = self
            .stated_order
            .or(written.dotted.then_some(DateOrder::DayFirst))
            .or(has_am_or_pm.then_some(DateOrder::MonthFirst));
        let day = match (written.day_first, written.month_first) {
            (Some(one), Some(other)) if one != other => order.and_then(|order| written.date(order)),
            (one, other) => one.or(other),
        };
        day.context(
            "the date in its first line could have the day or the month first; \
             set --date-order day-first or month-first",
        )
    }

    fn day_of(&mut self, time: Time, has_am_or_pm: bool) -> Result<Date> {
        ensure!(
            self.reached.len() < MAX_TABLES,
            "it has over {MAX_TABLES} tables"
        );
        let day = match self.reached.get(&self.report.titles) {
            Some((day, earlier)) if time < *earlier => day.tomorrow()?,
            Some((day, _)) => *day,
            None => self.first_day(has_am_or_pm)?,
        };
        self.reached.insert(self.report.titles.clone(), (day, time));
        Ok(day)
    }
}

impl Dialect for Sar {
    fn name(&self) -> &'static str {
        "reports of sar, without their averages"
    }

    fn adjust(&self, options: &mut Options) {
        Report::adjust(options);
    }

    fn rewrite(&mut self, text: String) -> Result<Vec<String>> {
        if let Some((host, date)) = banner(&text) {
            host.clone_into(&mut self.host);
            self.date = Some(date);
            self.reached.clear();
            return Ok(Vec::new());
        }
        let fields: Vec<&str> = text.split_whitespace().collect();
        let has_am_or_pm = matches!(fields.get(1), Some(&("AM" | "PM")));
        let (clock, cells) = fields.split_at(fields.len().min(1 + usize::from(has_am_or_pm)));
        // Summaries start with a word of the locale, and a colon.
        if clock.first().is_none_or(|first| first.ends_with(':')) || cells.contains(&"RESTART") {
            return Ok(Vec::new());
        }
        let Some(time) = time_of_day(&clock.join(" ")) else {
            return Ok(vec![text]);
        };
        if !cells
            .iter()
            .any(|cell| cell.starts_with(|first: char| first.is_ascii_digit()))
        {
            self.report.retitle(cells);
            return Ok(Vec::new());
        }
        let when = format!("{} {time}", self.day_of(time, has_am_or_pm)?);
        let rows = self.report.rows(&when, Some(&self.host), cells);
        Ok(rows.unwrap_or(vec![text]))
    }
}
