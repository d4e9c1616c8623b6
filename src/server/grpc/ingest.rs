//! IngestService.

use std::sync::Arc;

use futures_util::{FutureExt, StreamExt, TryFutureExt, future};
use tonic::{Request, Response, Status, Streaming};

use super::{Api, Replies, Reply, generated::ingest_service_server::IngestService};
use crate::{
    engine::{self, Batch},
    proto::{
        self, ObserveRequest, ObserveResponse, RecordCacheRequestsRequest,
        RecordCacheRequestsResponse, RecordRequest, RecordResponse,
    },
};

/// How many batches of one stream may await the same sync of the journal.
const BATCHES_IN_FLIGHT: usize = 64;

fn batch(series: Vec<proto::Observations>) -> Batch {
    let mut batch = Batch::new(engine::now_ms());
    for observations in series {
        let key = observations.key.unwrap_or_default();
        batch.add(
            key.borrowed_subject(),
            &key.metric,
            &observations.times_ms,
            &observations.values,
        );
    }
    batch
}

fn receipt(receipt: engine::Receipt) -> Option<proto::Receipt> {
    Some(proto::Receipt {
        accepted: receipt.accepted,
        rejected: receipt.rejected,
        reasons: receipt.reasons,
    })
}

#[tonic::async_trait]
impl IngestService for Api {
    type ObserveStream = Replies<ObserveResponse>;

    async fn observe(
        &self,
        request: Request<Streaming<ObserveRequest>>,
    ) -> Reply<Self::ObserveStream> {
        let engine = Arc::clone(&self.engine);
        let draining = self.draining.clone();
        let submit = move |request: Result<ObserveRequest, Status>| {
            let engine = Arc::clone(&engine);
            async move {
                match request {
                    Ok(request) => engine
                        .ingest
                        .submit(batch(request.series))
                        .await
                        .err_into()
                        .left_future(),
                    Err(status) => future::err(status).right_future(),
                }
            }
        };
        let receipts = request
            .into_inner()
            .take_until(draining.cancelled_owned())
            .then(submit)
            .buffered(BATCHES_IN_FLIGHT);
        let replies = receipts.map(|outcome| {
            outcome.map(|done| ObserveResponse {
                receipt: receipt(done),
            })
        });
        Ok(Response::new(self.ended_by_draining(replies)))
    }

    async fn record_cache_requests(
        &self,
        request: Request<RecordCacheRequestsRequest>,
    ) -> Reply<RecordCacheRequestsResponse> {
        let request = request.into_inner();
        let key = engine::cache_key(&request.cache)?;
        let requests = request
            .requests
            .iter()
            .map(|one| (one.time_ms, one.object.as_str(), one.size_bytes, one.hit));
        let done = self
            .engine
            .ingest
            .record(Batch::of_requests(
                engine::now_ms(),
                key.clone(),
                &request.batch_id,
                requests,
            ))
            .await?;
        let newest_time = self
            .engine
            .catalog
            .newest_request_ms(&key)
            .await?
            .map(proto::time::timestamp);
        Ok(Response::new(RecordCacheRequestsResponse {
            receipt: receipt(done),
            newest_time,
        }))
    }

    async fn record(&self, request: Request<RecordRequest>) -> Reply<RecordResponse> {
        let done = self
            .engine
            .ingest
            .record(batch(request.into_inner().series))
            .await?;
        Ok(Response::new(RecordResponse {
            receipt: receipt(done),
        }))
    }
}
