//! Prometheus' remote read, with which a user's own Prometheus runs any PromQL over the curves.

use prost::Message;

use self::wire::label_matcher::Type;
use super::{Curve, MAX_POINTS, Matcher};
use crate::{
    engine::{Error, Result, Room, off_thread},
    integrations::Adapters,
};

#[allow(clippy::all)]
mod wire {
    include!(concat!(env!("OUT_DIR"), "/foreign/prometheus.rs"));
}

const MAX_REQUEST_BYTES: usize = 64 << 10;
/// Prometheus sends one.
const MAX_QUERIES: usize = 8;

fn decode(body: &[u8]) -> anyhow::Result<wire::ReadRequest> {
    anyhow::ensure!(
        snap::raw::decompress_len(body)? <= MAX_REQUEST_BYTES,
        "it is over 64 KiB"
    );
    let request = wire::ReadRequest::decode(&*snap::raw::Decoder::new().decompress_vec(body)?)?;
    anyhow::ensure!(
        request.queries.len() <= MAX_QUERIES,
        "it has over {MAX_QUERIES} queries"
    );
    Ok(request)
}

fn matcher(own: wire::LabelMatcher) -> Matcher {
    Matcher {
        is_regex: matches!(own.r#type(), Type::Re | Type::Nre),
        is_negated: matches!(own.r#type(), Type::Neq | Type::Nre),
        label: own.name,
        value: own.value,
    }
}

fn time_series(curve: Curve) -> wire::TimeSeries {
    let label = |(name, value): (&str, String)| wire::Label {
        name: name.to_owned(),
        value,
    };
    let samples = curve.samples.into_iter().map(|own| wire::Sample {
        value: own.value,
        timestamp: own.time_ms,
    });
    wire::TimeSeries {
        labels: curve.labels.into_iter().map(label).collect(),
        samples: samples.collect(),
    }
}

impl Adapters {
    /// The room must stay with the answer until it is sent.
    pub async fn remote_read(&self, body: &[u8]) -> Result<(Vec<u8>, Option<Room>)> {
        let request = decode(body).map_err(|error| {
            Error::Invalid(format!(
                "the body is not a snappy-compressed ReadRequest: {error}"
            ))
        })?;
        let most_points = MAX_POINTS / request.queries.len().max(1);
        let (mut results, mut room) = (Vec::new(), None);
        for query in request.queries {
            let matchers: Vec<Matcher> = query.matchers.into_iter().map(matcher).collect();
            let selection = self.select_to_draw(&matchers).await?;
            // Prometheus may ask about all its own series too, which must cost nothing.
            if room.is_none() && !selection.keys.is_empty() {
                room = self.engine.forecasting.room_for_points(MAX_POINTS).await?;
            }
            let range_ms = query.start_timestamp_ms..=query.end_timestamp_ms;
            let curves = self.curves(selection, range_ms, None, most_points).await?;
            let timeseries = curves.into_iter().map(time_series).collect();
            results.push(wire::QueryResult { timeseries });
        }
        let encode = move || {
            let response = wire::ReadResponse { results }.encode_to_vec();
            let compressed = snap::raw::Encoder::new().compress_vec(&response);
            compressed.map_err(|error| Error::Invalid(format!("the answer is too large: {error}")))
        };
        Ok((off_thread(encode).await?, room))
    }
}
