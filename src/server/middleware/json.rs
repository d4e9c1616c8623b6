//! The API as canonical protobuf JSON: `POST /loadcast.v1.Service/Method`.

use std::{convert::Infallible, time::Duration};

use bytes::{Buf, Bytes};
use futures_util::{StreamExt, stream};
use http::{
    HeaderValue, Method, Request, Response, StatusCode,
    header::{CONTENT_LENGTH, CONTENT_TYPE},
};
use http_body::Frame;
use http_body_util::{BodyExt, Limited, StreamBody};
use prost::Message;
use prost_reflect::{DynamicMessage, MessageDescriptor, MethodDescriptor};
use serde_json::{Value, json};
use tonic::{
    Code, Status, Streaming,
    body::Body,
    codec::{DecodeBuf, Decoder},
};

use super::budget::{Budget, STALL_TIME};
use crate::{
    engine::{Error, Purpose, Room},
    proto::json::{API, of_dynamic},
    server::refusal::{self, http_status},
};

/// Parsed JSON takes many times its size in memory.
const MAX_REQUEST_BYTES: usize = 1 << 20;
/// The estimate for turning an encoded reply into JSON.
const TIME_FOR_A_BYTE: Duration = Duration::from_nanos(20);
const JSON: &str = "application/json";

pub fn method_of<B>(request: &Request<B>) -> Option<MethodDescriptor> {
    if request.method() != Method::POST
        || !request
            .headers()
            .get(CONTENT_TYPE)?
            .as_bytes()
            .starts_with(JSON.as_bytes())
    {
        return None;
    }
    let (service, name) = request.uri().path().strip_prefix('/')?.split_once('/')?;
    API.get_service_by_name(service)?
        .methods()
        .find(|method| method.name() == name)
}

async fn framed(
    body: Body,
    announced_bytes: Option<usize>,
    message: MessageDescriptor,
    budget: Budget,
) -> Result<Frame<Bytes>, Status> {
    let limit = MAX_REQUEST_BYTES.min(budget.max_message_bytes);
    let too_large = || {
        refusal::too_large(format!(
            "a JSON request is limited to {limit} bytes; send smaller ones, or use gRPC"
        ))
    };
    let bytes = Some(announced_bytes.unwrap_or(limit))
        .filter(|bytes| *bytes <= limit)
        .ok_or_else(too_large)?;
    let _room = budget.reserve(bytes).await?;
    let text = tokio::time::timeout(STALL_TIME, Limited::new(body, bytes).collect()).await;
    let text = text
        .map_err(|_| Status::deadline_exceeded("the body stalled"))?
        .map_err(|_| too_large())?
        .to_bytes();
    let mut parser =
        serde_json::Deserializer::from_slice(if text.is_empty() { b"{}" } else { &text });
    let parsed = DynamicMessage::deserialize(message.clone(), &mut parser)
        .and_then(|parsed| parser.end().map(|()| parsed));
    let encoded = parsed
        .map_err(|error| {
            Status::invalid_argument(format!("the body is no {}: {error:.300}", message.name()))
        })?
        .encode_to_vec();
    Ok(Frame::data(
        [&[0][..], &(encoded.len() as u32).to_be_bytes(), &encoded]
            .concat()
            .into(),
    ))
}

/// The body is read only once the guard has let the request in.
pub fn to_grpc(request: Request<Body>, method: &MethodDescriptor, budget: Budget) -> Request<Body> {
    let (mut head, body) = request.into_parts();
    let announced_bytes = head
        .headers
        .remove(CONTENT_LENGTH)
        .and_then(|length| length.to_str().ok()?.parse().ok());
    head.headers
        .insert(CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
    Request::from_parts(
        head,
        Body::new(StreamBody::new(stream::once(framed(
            body,
            announced_bytes,
            method.input(),
            budget,
        )))),
    )
}

/// Gives each message as it is encoded.
struct Undecoded;

impl Decoder for Undecoded {
    type Item = Bytes;
    type Error = Status;

    fn decode(&mut self, bytes: &mut DecodeBuf<'_>) -> Result<Option<Bytes>, Status> {
        Ok(Some(bytes.copy_to_bytes(bytes.remaining())))
    }
}

fn to_json(message: MessageDescriptor, encoded: Bytes) -> Result<Value, Error> {
    DynamicMessage::decode(message, encoded)
        .map_err(anyhow::Error::from)
        .and_then(|message| of_dynamic(&message))
        .map_err(|error| Error::Internal(format!("the reply cannot be put as JSON: {error}")))
}

/// The code is named as in gRPC's specification, such as `NOT_FOUND`.
fn failure(status: &Status) -> Value {
    let words = format!("{:?}", status.code());
    let code: String = words
        .char_indices()
        .flat_map(|(index, letter)| {
            (index > 0 && letter.is_uppercase())
                .then_some('_')
                .into_iter()
                .chain([letter.to_ascii_uppercase()])
        })
        .collect();
    json!({"error": {"code": code, "message": status.message()}})
}

fn reply(status: StatusCode, media_type: &'static str, body: Body) -> Response<Body> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static(media_type));
    response
}

pub fn refusal(status: &Status) -> Response<Body> {
    reply(
        http_status(status),
        JSON,
        Body::new(format!("{}\n", failure(status))),
    )
}

/// A stream becomes lines, each `{"result": …}` or, at its end, `{"error": …}`.
pub async fn from_grpc(response: Response<Body>, method: MethodDescriptor) -> Response<Body> {
    if let Some(status) =
        Status::from_header_map(response.headers()).filter(|status| status.code() != Code::Ok)
    {
        return refusal(&status);
    }
    let room = response.extensions().get::<Room>().cloned();
    let output = method.output();
    let mut messages = Streaming::new_response(
        Undecoded,
        response.into_body(),
        StatusCode::OK,
        None,
        Some(usize::MAX),
    );
    if method.is_server_streaming() {
        let lines = messages.map(move |encoded| {
            let message = encoded.and_then(|encoded| Ok(to_json(output.clone(), encoded)?));
            let line = message.map_or_else(
                |status| failure(&status),
                |result| json!({"result": result}),
            );
            Ok::<_, Infallible>(Frame::data(Bytes::from(format!("{line}\n"))))
        });
        return reply(
            StatusCode::OK,
            "application/x-ndjson",
            Body::new(StreamBody::new(lines)),
        );
    }
    let encoded = match messages.message().await {
        Ok(encoded) => encoded.unwrap_or_default(),
        Err(status) => return refusal(&status),
    };
    let estimate = TIME_FOR_A_BYTE * encoded.len() as u32;
    let write = move || Ok(format!("{}\n", to_json(output, encoded)?));
    let text = match &room {
        Some(room) => room.lanes.run(Purpose::Informing, estimate, write).await,
        None => write(),
    };
    let mut response = match text {
        Ok(text) => reply(StatusCode::OK, JSON, Body::new(text)),
        Err(error) => return refusal(&error.into()),
    };
    if let Some(room) = room {
        response.extensions_mut().insert(room);
    }
    response
}
