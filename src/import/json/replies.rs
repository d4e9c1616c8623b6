//! Monitoring systems' replies, in which one record holds whole series.

use std::collections::BTreeMap;

use serde_json::Value;

use super::walk::Record;
use crate::import::labels::Labelled;

type Reader = fn(&Record) -> Option<Vec<Series<'_>>>;

/// The first that knows a record reads it.
const READERS: [Reader; 5] = [prometheus, cloudwatch, graphite, datadog, azure_monitor];
/// Of those that a reply of Azure Monitor has, the first is read.
const AGGREGATIONS: [&str; 5] = ["average", "total", "maximum", "minimum", "count"];

pub fn text_of(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Null => String::new(),
        other => other.to_string(),
    }
}

pub struct Series<'a> {
    /// Empty if the reply names none.
    pub host: String,
    /// The first that no other series of the host has is taken.
    pub metrics: [String; 2],
    /// Each a time and a value.
    pub points: Vec<(&'a Value, &'a Value)>,
}

pub fn series_in(record: &Record) -> Option<Vec<Series<'_>>> {
    READERS.into_iter().find_map(|read| read(record))
}

fn prometheus(record: &Record) -> Option<Vec<Series<'_>>> {
    let labels = record.get("metric")?.as_object()?;
    let pairs = match record.get("values") {
        Some(values) => values.as_array()?.as_slice(),
        None => std::slice::from_ref(record.get("value")?),
    };
    let labels = labels
        .iter()
        .map(|(label, value)| (label.clone(), text_of(value)));
    let labelled = Labelled::new("", labels.collect());
    Some(vec![Series {
        metrics: [
            labelled.metric(|label| label != "job"),
            labelled.metric(|_| true),
        ],
        host: labelled.host,
        points: pairs.iter().map(|pair| (&pair[0], &pair[1])).collect(),
    }])
}

fn cloudwatch(record: &Record) -> Option<Vec<Series<'_>>> {
    let times = record.get("Timestamps")?.as_array()?;
    let values = record.get("Values")?.as_array()?;
    let id = record.get("Id").map(text_of).unwrap_or_default();
    let label = record.get("Label").map_or(id.clone(), text_of);
    Some(vec![Series {
        host: String::new(),
        metrics: [label.clone(), format!("{label} {id}")],
        points: times.iter().zip(values).collect(),
    }])
}

fn labelled<'a>(
    name: &str,
    labels: BTreeMap<String, String>,
    points: Vec<(&'a Value, &'a Value)>,
) -> Series<'a> {
    let labelled = Labelled::new(name, labels);
    Series {
        metrics: [labelled.metric(|_| true), labelled.metric(|_| true)],
        host: labelled.host,
        points,
    }
}

/// The last part of a target such as `servers.web-1.cpu` is the metric, and the rest the host.
fn graphite(record: &Record) -> Option<Vec<Series<'_>>> {
    let target = record.get("target")?.as_str()?;
    let pairs = record.get("datapoints")?.as_array()?;
    let points = pairs.iter().map(|pair| (&pair[1], &pair[0])).collect();
    let mut parts = target.split(';');
    let path = parts.next()?;
    let tags = parts.filter_map(|tag| tag.split_once('='));
    let mut labels: BTreeMap<String, String> = tags
        .map(|(name, value)| (name.to_owned(), value.to_owned()))
        .collect();
    let is_plain = labels.is_empty() && !path.contains('(');
    let (host, name) = path
        .rsplit_once('.')
        .filter(|_| is_plain)
        .unwrap_or(("", path));
    labels.extend((!host.is_empty()).then(|| ("host".to_owned(), host.to_owned())));
    Some(vec![labelled(name, labels, points)])
}

fn datadog(record: &Record) -> Option<Vec<Series<'_>>> {
    let pairs = record.get("pointlist")?.as_array()?;
    let scope = record.get("scope").map(text_of).unwrap_or_default();
    let tags = scope.split(',').filter_map(|tag| tag.split_once(':'));
    let labels = tags.map(|(name, value)| (name.to_owned(), value.to_owned()));
    let points = pairs.iter().map(|pair| (&pair[0], &pair[1])).collect();
    Some(vec![labelled(
        record.get("metric")?.as_str()?,
        labels.collect(),
        points,
    )])
}

/// The host is the resource in the metric's id.
fn azure_monitor(record: &Record) -> Option<Vec<Series<'_>>> {
    let name = record.get("name")?["value"].as_str()?;
    let id = record.get("id").map(text_of).unwrap_or_default();
    let resource = id
        .rsplit_once("/providers/")
        .and_then(|(resource, _)| resource.rsplit('/').next());
    let all = record.get("timeseries")?.as_array()?.iter().map(|series| {
        let dimensions = series["metadatavalues"].as_array().into_iter().flatten();
        let labels = dimensions.map(|own| (text_of(&own["name"]["value"]), text_of(&own["value"])));
        let host = resource.map(|resource| ("instance".to_owned(), resource.to_owned()));
        let data = || series["data"].as_array().into_iter().flatten();
        let aggregation = AGGREGATIONS
            .into_iter()
            .find(|own| data().any(|point| !point[own].is_null()));
        let points =
            data().map(|point| (&point["timeStamp"], &point[aggregation.unwrap_or_default()]));
        labelled(name, labels.chain(host).collect(), points.collect())
    });
    Some(all.collect())
}
