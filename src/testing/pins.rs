//! Holds stored types and cluster messages to their encodings.
//!
//! Postcard writes no names, so the order of fields and variants is the format. A pin is an encoded
//! value beside the fields that it decodes to. A rename changes only the fields; bytes that a
//! release wrote never change.

use std::sync::LazyLock;

use base64::{Engine as _, prelude::BASE64_STANDARD};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

struct Pin {
    name: String,
    bytes: Vec<u8>,
    fields: String,
}

static PINS: LazyLock<Vec<Pin>> = LazyLock::new(|| {
    let parse = |line: &str| {
        let pin: Value = serde_json::from_str(line).unwrap();
        Pin {
            name: pin["name"].as_str().unwrap().to_owned(),
            bytes: BASE64_STANDARD
                .decode(pin["bytes"].as_str().unwrap())
                .unwrap(),
            fields: pin["fields"].to_string(),
        }
    };
    include_str!("../../tests/released/encodings.jsonl")
        .lines()
        .map(parse)
        .collect()
});

/// The line of `encodings.jsonl` that pins `value`. Print it once for a new type or model.
#[allow(dead_code, reason = "it is only called while a pin is being added")]
pub fn line(name: &str, value: &impl Serialize) -> String {
    let bytes = BASE64_STANDARD.encode(postcard::to_stdvec(value).unwrap());
    json!({"name": name, "bytes": bytes, "fields": value}).to_string()
}

/// The bytes of the pins that `keep` picks by name.
pub fn bytes(keep: impl Fn(&str) -> bool) -> Vec<&'static [u8]> {
    PINS.iter()
        .filter(|pin| keep(&pin.name))
        .map(|pin| pin.bytes.as_slice())
        .collect()
}

/// The bytes and the fields of the pins called `name`, of which there is at least one.
pub fn with_fields(name: &str) -> Vec<(&'static [u8], Value)> {
    assert!(exists(name));
    let pins = PINS.iter().filter(|pin| pin.name == name);
    pins.map(|pin| {
        (
            pin.bytes.as_slice(),
            serde_json::from_str(&pin.fields).unwrap(),
        )
    })
    .collect()
}

fn exists(name: &str) -> bool {
    PINS.iter().any(|pin| pin.name == name)
}

/// Every pin called `name` decodes as `T` to its fields, and encodes to its bytes again.
#[track_caller]
pub fn check<T: Serialize + Deserialize<'static>>(name: &str) {
    assert!(
        exists(name),
        "{name} has no pin; add what `pins::line` gives to tests/released/encodings.jsonl"
    );
    for pin in PINS.iter().filter(|pin| pin.name == name) {
        let value: T =
            postcard::from_bytes(&pin.bytes).unwrap_or_else(|error| panic!("{name}: {error}"));
        assert_eq!(
            serde_json::to_value(&value).unwrap().to_string(),
            pin.fields,
            "{name}"
        );
        assert_eq!(postcard::to_stdvec(&value).unwrap(), pin.bytes, "{name}");
    }
}
