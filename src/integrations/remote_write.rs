//! Prometheus remote write 1.0.

use std::sync::Arc;

use prost::Message;

use super::{
    Adapters,
    mapping::{Reading, SourceSeries},
    rules::Labelled,
};
use crate::engine::{Error, Receipt, Result, now_ms, off_thread};

mod wire {
    include!(concat!(env!("OUT_DIR"), "/foreign/prometheus.rs"));
}

/// The NaN with which Prometheus marks the end of a series.
const END_BITS: u64 = 0x7ff0_0000_0000_0002;

fn source(series: wire::TimeSeries) -> SourceSeries {
    let mut labels: Vec<(String, String)> = series
        .labels
        .into_iter()
        .map(|label| (label.name, label.value))
        .collect();
    labels.sort_unstable();
    let name = labels
        .iter()
        .position(|label| label.0 == "__name__")
        .map(|index| labels.remove(index).1)
        .unwrap_or_default();
    let reading = |sample: &wire::Sample| {
        if sample.value.to_bits() == END_BITS {
            Reading::End
        } else {
            Reading::Plain(sample.value)
        }
    };
    SourceSeries {
        identity: Labelled { name, labels },
        readings: series
            .samples
            .iter()
            .map(|sample| (sample.timestamp, reading(sample)))
            .collect(),
    }
}

impl Adapters {
    /// The size of a request's body once it is decompressed.
    pub fn remote_write_bytes(body: &[u8]) -> Result<usize> {
        snap::raw::decompress_len(body)
            .map_err(|error| Error::Invalid(format!("the body is not snappy: {error}")))
    }

    /// The caller has checked [`Self::remote_write_bytes`] against the limit.
    pub async fn remote_write(self: &Arc<Self>, body: bytes::Bytes) -> Result<Receipt> {
        let adapters = Arc::clone(self);
        let map = move || {
            let invalid = |error: &dyn std::fmt::Display| {
                Error::Invalid(format!(
                    "the body is not a snappy-compressed WriteRequest: {error}"
                ))
            };
            let bytes = snap::raw::Decoder::new()
                .decompress_vec(&body)
                .map_err(|error| invalid(&error))?;
            let request =
                wire::WriteRequest::decode(bytes.as_slice()).map_err(|error| invalid(&error))?;
            Ok(adapters.mapper.map(
                &request
                    .timeseries
                    .into_iter()
                    .map(source)
                    .collect::<Vec<_>>(),
                now_ms(),
            ))
        };
        self.engine.ingest.record(off_thread(map).await?).await
    }
}
