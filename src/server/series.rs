//! SeriesService.

use std::sync::Arc;

use base64::{Engine as _, prelude::BASE64_URL_SAFE_NO_PAD};
use futures_util::{StreamExt, stream};
use tonic::{Request, Response, Status};

use super::{Api, Replies, Reply, convert, generated::series_service_server::SeriesService};
use crate::{
    engine::{self, Error},
    proto::{
        DeleteSeriesRequest, DeleteSeriesResponse, ListSeriesRequest, ListSeriesResponse, ReadHistoryRequest,
        ReadHistoryResponse, TrainRequest, TrainResponse, time::timestamp_ms,
    },
};

const DEFAULT_PAGE_SIZE: usize = 100;
const MAX_PAGE_SIZE: usize = 1000;
/// The samples in one message of ReadHistory.
const HISTORY_PAGE: usize = 16_384;

/// A page token is the packed key that the page before it ended with.
fn key_in(token: &str) -> engine::Result<String> {
    let key = BASE64_URL_SAFE_NO_PAD.decode(token).ok().and_then(|bytes| String::from_utf8(bytes).ok());
    key.filter(|key| key.is_empty() || key.contains('\0')).ok_or_else(|| {
        Error::Invalid("page_token is not one that ListSeries gave; leave it empty to start over".to_owned())
    })
}

#[tonic::async_trait]
impl SeriesService for Api {
    type ReadHistoryStream = Replies<ReadHistoryResponse>;

    async fn list_series(&self, request: Request<ListSeriesRequest>) -> Reply<ListSeriesResponse> {
        let (request, engine) = (request.into_inner(), Arc::clone(&self.engine));
        let size =
            if request.page_size == 0 { DEFAULT_PAGE_SIZE } else { MAX_PAGE_SIZE.min(request.page_size as usize) };
        let list = move || {
            let found = engine.list(&request.filter, &key_in(&request.page_token)?, size + 1);
            let last = found.get(size).map(|_| found[size - 1].key.packed());
            let summaries = found.iter().take(size).map(|series| engine.summary(series).map(convert::summary));
            Ok(ListSeriesResponse {
                // A series may be deleted while the page is put together.
                series: summaries
                    .filter(|summary| !matches!(summary, Err(Error::NotFound(_))))
                    .collect::<Result<_, _>>()?,
                next_page_token: BASE64_URL_SAFE_NO_PAD.encode(last.unwrap_or_default()),
            })
        };
        Ok(Response::new(engine::off_thread(list).await?))
    }

    async fn read_history(&self, request: Request<ReadHistoryRequest>) -> Reply<Self::ReadHistoryStream> {
        let (request, engine) = (request.into_inner(), Arc::clone(&self.engine));
        let series = engine.series(&convert::key(request.key.as_ref())?)?;
        let (start_ms, end_ms) = (request.start.map_or(0, timestamp_ms), request.end.map_or(i64::MAX, timestamp_ms));
        if request.start.is_some() && start_ms > end_ms {
            return Err(Status::invalid_argument(format!(
                "start ({start_ms} ms) is after end ({end_ms} ms); swap them"
            )));
        }
        let pages = stream::try_unfold(start_ms, move |from_ms| {
            let (engine, series) = (Arc::clone(&engine), Arc::clone(&series));
            async move {
                let samples = engine::off_thread(move || engine.read(&series, from_ms..end_ms, HISTORY_PAGE)).await?;
                let (times_ms, values) = samples.iter().map(|sample| (sample.time_ms, sample.value)).unzip();
                Ok(samples.last().map(|last| (ReadHistoryResponse { times_ms, values }, last.time_ms + 1)))
            }
        });
        Ok(Response::new(pages.boxed()))
    }

    async fn train(&self, request: Request<TrainRequest>) -> Reply<TrainResponse> {
        let mut keys =
            request.get_ref().keys.iter().map(|key| convert::key(Some(key))).collect::<engine::Result<Vec<_>>>()?;
        keys.sort();
        keys.dedup();
        let named = keys.iter().map(|key| self.engine.series(key)).collect::<engine::Result<Vec<_>>>()?;
        let series = if named.is_empty() { self.engine.all_series() } else { named };
        Ok(Response::new(TrainResponse { trained_count: self.engine.train(series).await? }))
    }

    async fn delete_series(&self, request: Request<DeleteSeriesRequest>) -> Reply<DeleteSeriesResponse> {
        let (key, engine) = (convert::key(request.get_ref().key.as_ref())?, Arc::clone(&self.engine));
        engine::off_thread(move || engine.delete(&key)).await?;
        Ok(Response::new(DeleteSeriesResponse {}))
    }
}
