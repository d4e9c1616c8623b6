//! Finds the records in JSON, one at a time: the lines of JSON lines, the items of an array, or
//! those of an array within a reply.

use std::{
    cell::Cell,
    fmt,
    io::{self, BufReader, Read},
};

use anyhow::{Context, Result, bail};
use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

/// The fields under which replies keep their records.
const ENVELOPES: [&str; 8] = [
    "data",
    "result",
    "results",
    "MetricDataResults",
    "Datapoints",
    "records",
    "rows",
    "items",
];
/// Those of Datadog and Azure Monitor. Plain records have fields of these names too, so such a reply is
/// read as a whole.
const LISTS: [&str; 2] = ["series", "value"];
const MAX_RECORD_BYTES: usize = 16 << 20;

pub type Record = Map<String, Value>;
type Sink<'a> = &'a mut dyn FnMut(Record) -> Result<()>;

/// Fails once too much has been read since the last record.
struct Metered<'a, R> {
    inner: R,
    bytes: &'a Cell<usize>,
}

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.bytes.get() > MAX_RECORD_BYTES {
            return Err(io::Error::other("one record is larger than 16 MiB"));
        }
        let count = self.inner.read(buffer)?;
        self.bytes.set(self.bytes.get() + count);
        Ok(count)
    }
}

/// Hands the objects in arrays to its sink, and gives back what is left of a value.
struct Walk<'a>(Sink<'a>);

impl<'de> DeserializeSeed<'de> for Walk<'_> {
    /// Unset for a value that held records.
    type Value = Option<Value>;

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<Self::Value, D::Error> {
        json.deserialize_any(self)
    }
}

macro_rules! plain_values {
    ($($visit:ident: $kind:ty),*) => {
        $(fn $visit<E>(self, value: $kind) -> Result<Self::Value, E> {
            Ok(Some(value.into()))
        })*
    };
}

impl<'de> Visitor<'de> for Walk<'_> {
    type Value = Option<Value>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    plain_values!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

    fn visit_unit<E>(self) -> Result<Self::Value, E> {
        Ok(Some(Value::Null))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self::Value, A::Error> {
        while let Some(record) = items.next_element()? {
            (self.0)(record).map_err(Error::custom)?;
        }
        Ok(None)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<Self::Value, A::Error> {
        let mut record = Record::new();
        let mut is_envelope = false;
        while let Some(name) = fields.next_key::<String>()? {
            let value = if ENVELOPES.contains(&name.as_str()) {
                fields.next_value_seed(Walk(&mut *self.0))?
            } else {
                Some(fields.next_value()?)
            };
            is_envelope |= value.is_none();
            record.extend(value.map(|value| (name, value)));
        }
        Ok((!is_envelope).then_some(Value::Object(record)))
    }
}

/// The records under one of [`LISTS`], if the field holds records.
fn take_listed(reply: &mut Record) -> Option<Vec<Record>> {
    let holds_records = |name: &&str| reply.get(*name).is_some_and(|own| own[0].is_object());
    let listed = reply.remove(LISTS.into_iter().find(holds_records)?)?;
    serde_json::from_value(listed).ok()
}

pub fn records(json: impl Read, sink: Sink<'_>) -> Result<()> {
    let bytes = Cell::new(0);
    let mut take = |record: Record| {
        bytes.set(0);
        sink(record)
    };
    let metered = Metered {
        inner: json,
        bytes: &bytes,
    };
    let mut json = serde_json::Deserializer::from_reader(BufReader::new(metered));
    while json.end().is_err() {
        match Walk(&mut take)
            .deserialize(&mut json)
            .context("its JSON cannot be used")?
        {
            Some(Value::Object(reply)) if reply.contains_key("errorType") => {
                bail!(
                    "it is Prometheus' report of an error: {}",
                    Value::Object(reply)
                )
            }
            Some(Value::Object(mut record)) => match take_listed(&mut record) {
                Some(listed) => listed.into_iter().try_for_each(&mut take)?,
                None => take(record)?,
            },
            Some(other) => bail!("its JSON has {other} where a record should be"),
            None => {}
        }
    }
    Ok(())
}
