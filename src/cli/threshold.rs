//! Settles what a threshold with a unit means for a series.

use anyhow::Result;

use crate::{
    client::Client,
    proto::{GetSeriesRequest, ReadHistoryRequest, SeriesKey},
    series::unit::Threshold,
};

/// 90% is 0.9 for a series of fractions, and 90 for one in percent.
pub async fn value_for(
    threshold: Threshold,
    client: &Client,
    key: Option<SeriesKey>,
) -> Result<f64> {
    let mut highest = 0.0_f64;
    let mut unit = String::new();
    if threshold.has_unit() && key.is_some() {
        let asked = GetSeriesRequest { key: key.clone() };
        let series = client.series().get_series(asked).await?.into_inner().series;
        unit = series.unwrap_or_default().unit;
        let extremes = ReadHistoryRequest {
            key,
            max_points: 2,
            ..ReadHistoryRequest::default()
        };
        let mut pages = client.series().read_history(extremes).await?.into_inner();
        while let Some(page) = pages.message().await? {
            highest = page.values.into_iter().fold(highest, f64::max);
        }
    }
    Ok(threshold.value_in(&unit, highest))
}
