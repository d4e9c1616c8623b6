//! Prometheus remote write 1.0 and 2.0. It is read in place, since decoding every label would take most of
//! the time.

use std::sync::Arc;

use xxhash_rust::xxh3::{xxh3_64, xxh3_128, xxh3_128_with_seed};

use super::{
    Adapters,
    labels::Labelled,
    mapping::{Mapping, Point},
};
use crate::{
    engine::{Error, Receipt, Result, now_ms, off_thread},
    proto::wire::{Fields, Malformed, Value},
};

/// The numbers of the fields of `WriteRequest`, `TimeSeries`, `Label` and `Sample`.
const TIMESERIES: u64 = 1;
const LABELS: u64 = 1;
const SAMPLES: u64 = 2;
const LABEL_NAME: u64 = 1;
const LABEL_VALUE: u64 = 2;
const SAMPLE_VALUE: u64 = 1;
const SAMPLE_TIME: u64 = 2;
const HISTOGRAMS: u64 = 4;
/// Those that differ in 2.0, where a series refers to its labels in a table of symbols.
const V2_SYMBOLS: u64 = 4;
const V2_TIMESERIES: u64 = 5;
const V2_HISTOGRAMS: u64 = 3;

/// The NaN with which Prometheus marks the end of a series.
const END_BITS: u64 = 0x7ff0_0000_0000_0002;
/// Far more than Prometheus' own stores accept.
const MAX_LABELS: usize = 1000;
/// A few bytes can refer to a long symbol many times, so labels are bounded apart from the message.
const MAX_SYMBOLS: usize = 1 << 20;
const MAX_LABEL_BYTES: usize = 256 << 20;
/// A series' points are mapped so many at a time.
const POINTS_AT_ONCE: usize = 4096;
/// The routes of so many series stay in the processor's cache together.
const SERIES_AT_ONCE: usize = 1024;

#[derive(Debug, thiserror::Error)]
enum Unreadable {
    #[error(transparent)]
    Malformed(#[from] Malformed),
    #[error("a label is not UTF-8")]
    Text(#[from] std::str::Utf8Error),
    #[error("a series has over {MAX_LABELS} labels")]
    Labels,
    #[error("it has over {MAX_SYMBOLS} symbols, or its labels come to over 256 MiB")]
    Symbols,
    #[error("a series' labels refer to no pairs of symbols")]
    Reference,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Version {
    One,
    Two,
}

pub struct Written {
    pub receipt: Receipt,
    /// The samples that were not rejected.
    pub samples: u64,
}

fn labels_of(series: &[u8]) -> std::result::Result<Labelled, Unreadable> {
    let mut labels = Vec::new();
    for field in Fields::of(series) {
        let (LABELS, Value::Bytes(label)) = field? else {
            continue;
        };
        let mut name = "";
        let mut value = "";
        for field in Fields::of(label) {
            match field? {
                (LABEL_NAME, Value::Bytes(text)) => name = str::from_utf8(text)?,
                (LABEL_VALUE, Value::Bytes(text)) => value = str::from_utf8(text)?,
                _ => {}
            }
        }
        if labels.len() == MAX_LABELS {
            return Err(Unreadable::Labels);
        }
        labels.push((name.to_owned(), value.to_owned()));
    }
    Ok(Labelled::from_prometheus(labels))
}

#[inline]
fn point_of(sample: &[u8]) -> std::result::Result<(i64, Point), Malformed> {
    let mut time_ms = 0;
    let mut point = Point::Untyped(0.0);
    for field in Fields::of(sample) {
        match field? {
            (SAMPLE_VALUE, Value::Fixed64(END_BITS)) => point = Point::End,
            (SAMPLE_VALUE, Value::Fixed64(bits)) => point = Point::Untyped(f64::from_bits(bits)),
            (SAMPLE_TIME, Value::Varint(time)) => time_ms = time as i64,
            _ => {}
        }
    }
    Ok((time_ms, point))
}

/// A hash of a series' labels. Senders put them side by side, so it is made in one go.
#[inline]
fn fingerprint_of(series: &[u8]) -> std::result::Result<u128, Malformed> {
    let mut fingerprint = 0;
    let mut fields = Fields::of(series);
    let mut run = series;
    loop {
        let run_bytes = run.len() - fields.rest.len();
        let field = fields.next().transpose()?;
        if let Some((LABELS, _)) = field {
            continue;
        }
        if run_bytes > 0 {
            fingerprint = xxh3_128_with_seed(&run[..run_bytes], fingerprint as u64);
        }
        if field.is_none() {
            return Ok(fingerprint);
        }
        run = fields.rest;
    }
}

/// Returns the number of its samples. `points` is only there to save allocations.
#[inline]
fn map_series(
    series: &[u8],
    (fingerprint, labels): (u128, impl Fn() -> std::result::Result<Labelled, Unreadable>),
    histograms_field: u64,
    points: &mut Vec<(i64, Point)>,
    mapping: &mut Mapping<'_>,
) -> std::result::Result<u64, Unreadable> {
    let mut samples = 0;
    points.clear();
    for field in Fields::of(series) {
        match field? {
            (SAMPLES, Value::Bytes(sample)) => {
                points.push(point_of(sample)?);
                samples += 1;
            }
            (number, _) if number == histograms_field => mapping.leave_out(1),
            _ => {}
        }
        if points.len() == POINTS_AT_ONCE {
            mapping.add(fingerprint, points, &labels)?;
            points.clear();
        }
    }
    mapping.add(fingerprint, points, &labels)?;
    Ok(samples)
}

fn map_request(request: &[u8], mapping: &mut Mapping<'_>) -> std::result::Result<u64, Unreadable> {
    let mut points = Vec::new();
    let mut samples = 0;
    let mut fields = Fields::of(request);
    let mut coming: Vec<(u128, &[u8])> = Vec::new();
    while !fields.rest.is_empty() {
        for field in fields.by_ref().take(SERIES_AT_ONCE) {
            if let (TIMESERIES, Value::Bytes(series)) = field? {
                coming.push((fingerprint_of(series)?, series));
            }
        }
        mapping.expect(coming.iter().map(|(fingerprint, _)| *fingerprint));
        for (fingerprint, series) in coming.drain(..) {
            let source = (fingerprint, || labels_of(series));
            samples += map_series(series, source, HISTOGRAMS, &mut points, mapping)?;
        }
    }
    Ok(samples)
}

/// A symbol's text and its hash.
type Symbol<'a> = (&'a str, u64);

/// The names and values of a series' labels, by turns.
fn symbols_of<'a>(
    series: &[u8],
    table: &[Symbol<'a>],
) -> std::result::Result<Vec<Symbol<'a>>, Unreadable> {
    let mut symbols = Vec::new();
    let mut take = |index: Option<u64>| {
        let symbol = index.and_then(|index| table.get(usize::try_from(index).ok()?));
        symbols.push(*symbol.ok_or(Unreadable::Reference)?);
        (symbols.len() <= 2 * MAX_LABELS)
            .then_some(())
            .ok_or(Unreadable::Labels)
    };
    for field in Fields::of(series) {
        match field? {
            (LABELS, Value::Varint(index)) => take(Some(index))?,
            (LABELS, Value::Bytes(packed)) => {
                let mut indices = Fields::of(packed);
                while !indices.rest.is_empty() {
                    take(indices.varint())?;
                }
            }
            _ => {}
        }
    }
    (symbols.len() % 2 == 0)
        .then_some(symbols)
        .ok_or(Unreadable::Reference)
}

fn map_v2_request(
    request: &[u8],
    mapping: &mut Mapping<'_>,
) -> std::result::Result<u64, Unreadable> {
    let mut table = Vec::new();
    for field in Fields::of(request) {
        if let (V2_SYMBOLS, Value::Bytes(text)) = field? {
            table.push((str::from_utf8(text)?, xxh3_64(text)));
        }
        if table.len() > MAX_SYMBOLS {
            return Err(Unreadable::Symbols);
        }
    }
    let mut points = Vec::new();
    let (mut samples, mut label_bytes) = (0, 0);
    for field in Fields::of(request) {
        let (V2_TIMESERIES, Value::Bytes(series)) = field? else {
            continue;
        };
        let symbols = symbols_of(series, &table)?;
        label_bytes += symbols.iter().map(|(text, _)| text.len()).sum::<usize>();
        if label_bytes > MAX_LABEL_BYTES {
            return Err(Unreadable::Symbols);
        }
        let hashes: Vec<u8> = symbols
            .iter()
            .flat_map(|(_, hash)| hash.to_le_bytes())
            .collect();
        let labels = || {
            let (pairs, _) = symbols.as_chunks();
            let owned = |[(name, _), (value, _)]: &[Symbol<'_>; 2]| {
                ((*name).to_owned(), (*value).to_owned())
            };
            Ok(Labelled::from_prometheus(pairs.iter().map(owned).collect()))
        };
        samples += map_series(
            series,
            (xxh3_128(&hashes), labels),
            V2_HISTOGRAMS,
            &mut points,
            mapping,
        )?;
    }
    Ok(samples)
}

impl Adapters {
    /// The size of a request's body once it is decompressed.
    pub fn remote_write_bytes(body: &[u8]) -> Result<usize> {
        snap::raw::decompress_len(body)
            .map_err(|error| Error::Invalid(format!("the body is not snappy: {error}")))
    }

    /// The caller has checked [`Self::remote_write_bytes`] against the limit.
    pub async fn remote_write(
        self: &Arc<Self>,
        body: bytes::Bytes,
        version: Version,
    ) -> Result<Written> {
        let adapters = Arc::clone(self);
        let map = move || {
            let invalid = |error: &dyn std::fmt::Display| {
                Error::Invalid(format!(
                    "the body is not a snappy-compressed WriteRequest: {error}"
                ))
            };
            let request = snap::raw::Decoder::new()
                .decompress_vec(&body)
                .map_err(|error| invalid(&error))?;
            let mut mapping = adapters.mapper.start(now_ms());
            let samples = match version {
                Version::One => map_request(&request, &mut mapping),
                Version::Two => map_v2_request(&request, &mut mapping),
            };
            Ok((samples.map_err(|error| invalid(&error))?, mapping.finish()))
        };
        let (samples, batch) = off_thread(map).await?;
        let receipt = self.engine.ingest.record(batch).await?;
        Ok(Written {
            samples: samples.saturating_sub(receipt.rejected),
            receipt,
        })
    }
}

#[cfg(test)]
pub mod fuzzing {
    use crate::{integrations::mapping::Mapper, series::combine::Combiner};

    pub fn field(number: u8, body: &[u8]) -> Vec<u8> {
        [&[number << 3 | 2, body.len() as u8], body].concat()
    }

    pub fn label(name: &str, value: &str) -> Vec<u8> {
        field(
            1,
            &[field(1, name.as_bytes()), field(2, value.as_bytes())].concat(),
        )
    }

    pub fn sample(value: f64) -> Vec<u8> {
        // The time is 2^40 milliseconds.
        let time = [0x10, 0x80, 0x80, 0x80, 0x80, 0x80, 0x20];
        field(2, &[&[0x09][..], &value.to_le_bytes(), &time].concat())
    }

    pub fn request() -> Vec<u8> {
        let series = [
            label("__name__", "m"),
            label("instance", "a"),
            sample(7.5),
            sample(9.0),
        ];
        field(1, &series.concat()).repeat(2)
    }

    pub fn map(request: &[u8]) {
        let rule = toml::from_str("rate = true\ncombine = 'sum'").unwrap();
        let mapper = Mapper::new(vec![rule], Vec::new(), 9);
        let mut mapping = mapper.start(1 << 41);
        super::map_request(request, &mut mapping).ok();
        super::map_v2_request(request, &mut mapping).ok();
        for (_, feed) in mapping.finish().feeds {
            Combiner::new(feed.recipe, 0).take(&feed, None);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{
        fuzzing::{field, label, sample},
        *,
    };
    use crate::integrations::mapping::Mapper;

    #[test]
    fn fingerprint_depends_on_all_labels_and_on_no_sample() {
        let of = |host, value| {
            let series = [label("instance", host), sample(value), label("job", "j")];
            fingerprint_of(&series.concat()).unwrap()
        };
        assert_eq!(of("a", 1.0), of("a", 2.0));
        assert_ne!(of("a", 1.0), of("b", 1.0));
    }

    #[test]
    fn request_becomes_its_observations() {
        let series = [label("__name__", "m"), label("instance", "a"), sample(7.5)];
        let mapper = Mapper::new(Vec::new(), Vec::new(), 9);
        let mut mapping = mapper.start(1 << 40);
        map_request(&field(1, &series.concat()), &mut mapping).unwrap();
        let batch = mapping.finish();
        let stored = batch.parts().next().unwrap().samples[0];
        assert_eq!((stored.time_ms, stored.value), (1 << 40, 7.5));
    }
}
