//! Bounds what a request decodes to.
//!
//! An empty entry of a list takes two bytes on the wire and over a hundred in memory. An entry that
//! says anything takes at least eight, so a message with more entries than that allows is refused
//! before it is decoded.

use std::{marker::PhantomData, sync::LazyLock};

use bytes::Buf;
use prost::{Message, Name};
use prost_reflect::{DescriptorPool, Kind, MessageDescriptor};
use tonic::{
    Status,
    codec::{Codec, DecodeBuf, Decoder},
};
use tonic_prost::ProstEncoder;

use super::{
    json::API,
    wire::{Fields, Malformed, Value},
};

const BYTES_FOR_AN_ENTRY: usize = 8;
/// So many entries are allowed at any size.
const FREE_ENTRIES: usize = 16_384;

/// The messages of other programs' protocols.
pub static FOREIGN: LazyLock<DescriptorPool> = LazyLock::new(|| {
    let encoded = include_bytes!(concat!(env!("OUT_DIR"), "/foreign/all.bin"));
    DescriptorPool::decode(encoded.as_slice()).unwrap_or_default()
});

/// A field that is a list of strings or messages, or that holds one.
struct Branch {
    number: u64,
    is_list: bool,
    within: Vec<Branch>,
}

/// No message here contains itself.
fn branches_of(message: &MessageDescriptor) -> Vec<Branch> {
    let branch = |field: prost_reflect::FieldDescriptor| {
        let within = match field.kind() {
            Kind::Message(inner) => branches_of(&inner),
            Kind::String | Kind::Bytes => Vec::new(),
            _ => return None,
        };
        let is_list = field.is_list() || field.is_map();
        (is_list || !within.is_empty()).then(|| Branch {
            number: field.number().into(),
            is_list,
            within,
        })
    };
    message.fields().filter_map(branch).collect()
}

fn count_entries(message: &[u8], branches: &[Branch]) -> Result<usize, Malformed> {
    let mut count = 0;
    for field in Fields::of(message) {
        if let (number, Value::Bytes(inner)) = field?
            && let Some(branch) = branches.iter().find(|branch| branch.number == number)
        {
            count += usize::from(branch.is_list);
            if !branch.within.is_empty() {
                count += count_entries(inner, &branch.within)?;
            }
        }
    }
    Ok(count)
}

pub fn decode<M: Message + Name + Default>(encoded: &[u8]) -> Result<M, Status> {
    let invalid = |cause: &dyn std::fmt::Display| {
        Status::invalid_argument(format!("the message is no {}: {cause}", M::NAME))
    };
    let limit = FREE_ENTRIES + encoded.len() / BYTES_FOR_AN_ENTRY;
    let descriptor = || {
        [&API, &FOREIGN]
            .into_iter()
            .find_map(|pool| pool.get_message_by_name(&M::full_name()))
    };
    if encoded.len() / 2 > limit
        && let Some(descriptor) = descriptor()
    {
        let count =
            count_entries(encoded, &branches_of(&descriptor)).map_err(|error| invalid(&error))?;
        if count > limit {
            return Err(Status::invalid_argument(format!(
                "the message has {count} entries in {} bytes, and the limit for that size is {limit}; \
                 leave the empty ones out",
                encoded.len()
            )));
        }
    }
    M::decode(encoded).map_err(|error| invalid(&error))
}

/// The codec of every service. `R` is the reply, and `Q` the request.
pub struct BoundedCodec<R, Q>(PhantomData<(R, Q)>);

impl<R, Q> Default for BoundedCodec<R, Q> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<R: Message + Send + 'static, Q: Message + Name + Default + Send + 'static> Codec
    for BoundedCodec<R, Q>
{
    type Encode = R;
    type Decode = Q;
    type Encoder = ProstEncoder<R>;
    type Decoder = Self;

    fn encoder(&mut self) -> Self::Encoder {
        ProstEncoder::new(Default::default())
    }

    fn decoder(&mut self) -> Self {
        Self::default()
    }
}

impl<R, Q: Message + Name + Default> Decoder for BoundedCodec<R, Q> {
    type Item = Q;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<Q>, Status> {
        decode(&buffer.copy_to_bytes(buffer.remaining())).map(Some)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::proto::{HostQuery, RankHostsRequest, SeriesKey, TrainRequest};

    #[test]
    fn shortest_real_entries_pass_and_empty_ones_do_not_at_any_depth() {
        let train = |key: SeriesKey| {
            let keys = vec![key; 100_000];
            decode::<TrainRequest>(&TrainRequest { keys }.encode_to_vec())
        };
        assert_eq!(
            train(SeriesKey::host("a", "b")).unwrap().keys.len(),
            100_000
        );
        assert!(
            train(SeriesKey::default())
                .unwrap_err()
                .message()
                .contains("100000 entries")
        );
        let query = Some(HostQuery {
            hosts: vec![String::new(); 100_000],
            ..HostQuery::default()
        });
        assert!(decode::<RankHostsRequest>(&RankHostsRequest { query }.encode_to_vec()).is_err());
    }
}
