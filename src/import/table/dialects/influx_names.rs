//! Names InfluxDB's series, which are a measurement, tags and a field.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Result, ensure};

use super::dialect::{SERIES_HEADER, series_row};
use crate::import::labels::Labelled;

const MAX_FIELDS: usize = 100_000;

#[derive(Default)]
pub struct Rows {
    /// The measurement that first had each field. The same field of another is `MEASUREMENT_FIELD`.
    owners: HashMap<String, String>,
}

impl Rows {
    /// The row of one value, after the header if it is the first.
    pub fn of(
        &mut self,
        time: &str,
        (measurement, field): (&str, &str),
        tags: BTreeMap<String, String>,
        value: &str,
    ) -> Result<Vec<String>> {
        ensure!(
            self.owners.len() < MAX_FIELDS,
            "it has more than {MAX_FIELDS} fields"
        );
        let header = self.owners.is_empty().then(|| SERIES_HEADER.to_owned());
        let owner = self
            .owners
            .entry(field.to_owned())
            .or_insert_with(|| measurement.to_owned());
        let name = match field {
            "value" => measurement.to_owned(),
            _ if owner == measurement => field.to_owned(),
            _ => format!("{measurement}_{field}"),
        };
        let series = Labelled::new(&name, tags);
        let host = if series.host.is_empty() {
            measurement
        } else {
            &series.host
        };
        let row = series_row([time, host, &series.metric(|_| true), value]);
        Ok(header.into_iter().chain([row]).collect())
    }
}
