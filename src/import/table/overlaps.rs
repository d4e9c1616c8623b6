//! Notices a column that tells series apart only after the rows that settled the layout.
//!
//! In a file that is sorted by series, such a column holds one value for a long run of rows. Then it
//! changes, and the times start over. A column of notes, such as a version, changes too, but its rows
//! go on in time.

use std::{ops::Range, rc::Rc};

use super::{
    columns::Columns,
    fields::Row,
    layout::{Kind, Layout},
};
use crate::series::Extent;

/// A shorter run is no series. The first rows are enough to tell series of that length apart.
const LEAST_RUN_ROWS: usize = 50;
/// A column that changes more often than this within one series holds notes or measurements.
const MOST_RUNS: usize = 64;
/// So many rows in a row among the times of another run are a second series, even if each series is
/// read at its own second and no value is replaced.
const OVERLAPPING_ROWS: usize = 20;
/// The times that are remembered of all series together. Beyond them, any time within a run counts as
/// one of its own.
const MOST_TIMES: usize = 16 << 20;

/// A row's fields in the watched columns.
pub type Labels = Rc<[String]>;

/// Consecutive rows of a series that agree in one column.
struct Run {
    label: String,
    rows: Range<usize>,
    times_ms: Extent,
    rises: usize,
}

impl Run {
    /// Whether it is long, and its times go one way as those of a series do.
    fn could_be_a_series(&self) -> bool {
        let rows = self.rows.len();
        rows >= LEAST_RUN_ROWS && 10 * self.rises.max(rows - self.rises) >= 9 * rows
    }
}

#[derive(Default)]
struct Watched {
    runs: Vec<Run>,
    overlapping_rows: usize,
}

/// What one series has been given so far.
#[derive(Default)]
struct Past {
    rows: usize,
    previous: Option<(i64, Labels)>,
    times_ms: Vec<i64>,
    /// It has had two rows of one time and the same labels, so a repeated time says nothing.
    repeats_times: bool,
    columns: Vec<Watched>,
}

pub struct Overlaps {
    columns: Vec<usize>,
    latest: Labels,
    by_series: Vec<Past>,
    remembered: usize,
}

impl Overlaps {
    /// Watches the columns that have no role, and those of whole numbers among several of values.
    pub fn new(columns: &Columns, layout: &Layout, sample: &[Row]) -> Self {
        let could_name = |column: &usize| {
            let cells = || sample.iter().map(|row| row.get(*column));
            let is_whole =
                cells().all(|cell| cell.parse::<f64>().is_err() || cell.parse::<i64>().is_ok());
            let is_value = columns.values.contains(column);
            let is_free = !columns.identifying().any(|own| own == *column)
                && !(is_value && (columns.values.len() == 1 || columns.hosts.is_some()));
            is_free && (layout.kinds[*column] != Kind::Number || is_whole)
        };
        let all = 0..layout.kinds.len();
        Self {
            columns: all
                .filter(|_| columns.time.is_some())
                .filter(could_name)
                .collect(),
            latest: Rc::new([]),
            by_series: Vec::new(),
            remembered: 0,
        }
    }

    pub fn labels(&mut self, row: &Row) -> Labels {
        let fields = self.columns.iter().map(|column| row.get(*column));
        if !fields.clone().eq(self.latest.iter().map(String::as_str)) {
            self.latest = fields.map(str::to_owned).collect();
        }
        Rc::clone(&self.latest)
    }

    /// Takes note of an observation, or gives the column by which it belongs to another series.
    pub fn check(&mut self, series: usize, time_ms: i64, labels: &Labels) -> Result<(), usize> {
        if self.columns.is_empty() {
            return Ok(());
        }
        if self.by_series.len() <= series {
            self.by_series.resize_with(series + 1, Past::default);
        }
        let past = &mut self.by_series[series];
        past.columns
            .resize_with(self.columns.len(), Watched::default);
        let previous = past.previous.replace((time_ms, Rc::clone(labels)));
        past.repeats_times |= previous
            .as_ref()
            .is_some_and(|own| own.0 == time_ms && own.1 == *labels);
        let rises = previous.is_none_or(|(previous_ms, _)| time_ms > previous_ms);
        for (index, label) in labels.iter().enumerate() {
            if past.belongs_elsewhere(index, label, time_ms) {
                return Err(self.columns[index]);
            }
            past.columns[index].extend(label, past.rows, time_ms, rises);
        }
        if self.remembered < MOST_TIMES {
            past.times_ms.push(time_ms);
            self.remembered += 1;
        }
        past.rows += 1;
        Ok(())
    }
}

impl Past {
    fn belongs_elsewhere(&mut self, column: usize, label: &str, time_ms: i64) -> bool {
        let Watched {
            runs,
            overlapping_rows,
        } = &mut self.columns[column];
        if runs.len() > MOST_RUNS {
            return false;
        }
        let is_around = |run: &&Run| {
            (run.times_ms.low..=run.times_ms.high).contains(&(time_ms as f64))
                && run.label != label
                && run.could_be_a_series()
        };
        let Some(other) = runs.iter().find(is_around) else {
            *overlapping_rows = 0;
            return false;
        };
        *overlapping_rows += 1;
        let replaces = self
            .times_ms
            .get(other.rows.clone())
            .is_none_or(|times_ms| times_ms.contains(&time_ms));
        (replaces && !self.repeats_times) || *overlapping_rows >= OVERLAPPING_ROWS
    }
}

impl Watched {
    fn extend(&mut self, label: &str, row: usize, time_ms: i64, rises: bool) {
        if self.runs.len() <= MOST_RUNS && self.runs.last().is_none_or(|run| run.label != label) {
            self.runs.push(Run {
                label: label.to_owned(),
                rows: row..row,
                times_ms: Extent::EMPTY,
                rises: 0,
            });
        }
        if let Some(run) = self.runs.last_mut() {
            run.rows.end = row + 1;
            run.times_ms = run.times_ms.with(time_ms as f64);
            run.rises += usize::from(rises);
        }
    }
}
