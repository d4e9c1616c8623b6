//! Messages as canonical protobuf JSON, with every field present.

use std::sync::LazyLock;

use anyhow::{Context, Result};
use prost::Message;
use prost_reflect::{DescriptorPool, DynamicMessage, SerializeOptions};

pub static API: LazyLock<DescriptorPool> =
    LazyLock::new(|| DescriptorPool::decode(super::DESCRIPTORS).unwrap_or_default());

pub fn to_value<M: Message>(message: &M) -> Result<serde_json::Value> {
    let name = std::any::type_name::<M>()
        .rsplit("::")
        .next()
        .unwrap_or_default();
    let descriptor = API
        .get_message_by_name(&format!("loadcast.v1.{name}"))
        .context("not a message of the API")?;
    of_dynamic(&DynamicMessage::decode(
        descriptor,
        message.encode_to_vec().as_slice(),
    )?)
}

pub fn of_dynamic(message: &DynamicMessage) -> Result<serde_json::Value> {
    Ok(message.serialize_with_options(
        serde_json::value::Serializer,
        &SerializeOptions::new().skip_default_fields(false),
    )?)
}
