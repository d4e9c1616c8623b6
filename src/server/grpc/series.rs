//! SeriesService.

use std::sync::Arc;

use base64::{Engine as _, prelude::BASE64_URL_SAFE_NO_PAD};
use futures_util::{StreamExt, stream};
use tonic::{Request, Response, Status};

use super::{
    Api, Replies, Reply, convert,
    generated::series_service_server::SeriesService,
    paging::{next_token, page_size, paging},
};
use crate::{
    engine::{self, Error, List, Order, SortedList},
    proto::{
        DeleteSeriesRequest, DeleteSeriesResponse, GetSeriesRequest, GetSeriesResponse,
        ListSeriesRequest, ListSeriesResponse, ReadHistoryRequest, ReadHistoryResponse,
        SeriesOrder, SeriesSummary, SubjectKind, TrainRequest, TrainResponse,
        time::{duration, timestamp_ms},
    },
    series::{Sample, SeriesKey},
};

/// Unset for the order of the keys.
fn order(order: i32) -> engine::Result<Option<Order>> {
    match SeriesOrder::try_from(order) {
        Ok(SeriesOrder::Unspecified) => Ok(None),
        Ok(SeriesOrder::Metric) => Ok(Some(Order::Metric)),
        Ok(SeriesOrder::StalestFirst) => Ok(Some(Order::StalestFirst)),
        Ok(SeriesOrder::FreshestFirst) => Ok(Some(Order::FreshestFirst)),
        Ok(SeriesOrder::HighestFirst) => Ok(Some(Order::HighestFirst)),
        Ok(SeriesOrder::LowestFirst) => Ok(Some(Order::LowestFirst)),
        Err(_) => Err(Error::Invalid(format!("order {order} is unknown"))),
    }
}

fn key_prefix(kind: i32) -> engine::Result<&'static str> {
    match SubjectKind::try_from(kind) {
        Ok(SubjectKind::Unspecified) => Ok(""),
        Ok(SubjectKind::Host) => Ok(SeriesKey::HOST_PREFIX),
        Ok(SubjectKind::Pair) => Ok(SeriesKey::PAIR_PREFIX),
        Ok(SubjectKind::Cache) => Ok(SeriesKey::CACHE_PREFIX),
        Err(_) => Err(Error::Invalid(format!("subject_kind {kind} is unknown"))),
    }
}

fn history_page(samples: &[Sample], bucket_ms: Option<i64>) -> ReadHistoryResponse {
    let (times_ms, values) = samples
        .iter()
        .map(|sample| (sample.time_ms, sample.value))
        .unzip();
    ReadHistoryResponse {
        times_ms,
        values,
        bucket: bucket_ms.map(duration),
    }
}

/// A page token is the packed key that the page before it ended with.
fn key_in(token: &str) -> engine::Result<String> {
    let key = BASE64_URL_SAFE_NO_PAD
        .decode(token)
        .ok()
        .and_then(|bytes| String::from_utf8(bytes).ok());
    key.filter(|key| key.is_empty() || key.contains('\0'))
        .ok_or_else(|| {
            Error::Invalid(
                "page_token is not one that ListSeries gave; leave it empty to start over"
                    .to_owned(),
            )
        })
}

impl Api {
    async fn with_scales(&self, summaries: Vec<crate::engine::Summary>) -> Vec<SeriesSummary> {
        let scales = self.engine.catalog.full_scales(&summaries).await;
        let with_scale = |summary: crate::engine::Summary| SeriesSummary {
            full_scale: scales.get(&summary.key).copied(),
            ..convert::summary(summary)
        };
        summaries.into_iter().map(with_scale).collect()
    }
}

#[tonic::async_trait]
impl SeriesService for Api {
    type ReadHistoryStream = Replies<ReadHistoryResponse>;

    async fn list_series(&self, request: Request<ListSeriesRequest>) -> Reply<ListSeriesResponse> {
        let request = request.into_inner();
        let prefix = key_prefix(request.subject_kind)?.to_owned();
        let filter = match (request.filter.is_empty(), request.search.is_empty()) {
            (_, true) => request.filter,
            (true, _) => SeriesKey::search_for(&request.search),
            _ => {
                return Err(Status::invalid_argument(
                    "give filter or search, and not both",
                ));
            }
        };
        if let Some(order) = order(request.order)? {
            let list = SortedList {
                prefix,
                filter,
                order,
                paging: paging(request.page_size, &request.page_token)?,
            };
            let page = self.engine.catalog.sorted_list(list).await?;
            let next_page_token = next_token(&page);
            let summaries = page.items.into_iter().filter_map(|(_, summary)| summary);
            return Ok(Response::new(ListSeriesResponse {
                series: self.with_scales(summaries.collect()).await,
                next_page_token,
            }));
        }
        let limit = page_size(request.page_size);
        let after = key_in(&request.page_token)?;
        let page = self
            .engine
            .catalog
            .list(List {
                prefix,
                filter,
                after,
                limit,
            })
            .await?;
        Ok(Response::new(ListSeriesResponse {
            series: self.with_scales(page.summaries).await,
            next_page_token: BASE64_URL_SAFE_NO_PAD
                .encode(page.continues_after.as_ref().map_or("", SeriesKey::packed)),
        }))
    }

    async fn get_series(&self, request: Request<GetSeriesRequest>) -> Reply<GetSeriesResponse> {
        let summary = self
            .engine
            .catalog
            .summary(&convert::key(request.get_ref().key.as_ref())?)
            .await?;
        Ok(Response::new(GetSeriesResponse {
            series: self.with_scales(vec![summary]).await.pop(),
        }))
    }

    async fn read_history(
        &self,
        request: Request<ReadHistoryRequest>,
    ) -> Reply<Self::ReadHistoryStream> {
        let request = request.into_inner();
        let engine = Arc::clone(&self.engine);
        let key = convert::key(request.key.as_ref())?;
        let start_ms = request.start.map_or(0, timestamp_ms);
        let end_ms = request.end.map_or(i64::MAX, timestamp_ms);
        if request.start.is_some() && start_ms > end_ms {
            return Err(Status::invalid_argument(format!(
                "start ({start_ms} ms) is after end ({end_ms} ms); swap them"
            )));
        }
        if request.max_points > 0 {
            let reduced = engine
                .catalog
                .reduced_history(&key, start_ms..end_ms, request.max_points as usize)
                .await?;
            return Ok(Response::new(
                stream::iter([Ok(history_page(&reduced.samples, reduced.bucket_ms))]).boxed(),
            ));
        }
        let mut first = engine.catalog.history(&key, start_ms..end_ms).await?;
        let mut place = None;
        if first.len() == engine::PAGE_SAMPLES {
            place = Arc::clone(&self.long_reads).try_acquire_owned().ok();
            if place.is_none() {
                // It waits without its page.
                drop(first);
                place = Arc::clone(&self.long_reads).acquire_owned().await.ok();
                first = engine.catalog.history(&key, start_ms..end_ms).await?;
            }
        }
        let pages = stream::try_unfold(
            (Some(first), start_ms, place),
            move |(first, from_ms, place)| {
                let engine = Arc::clone(&engine);
                let key = key.clone();
                async move {
                    let samples = match first {
                        Some(first) => first,
                        None => engine.catalog.history(&key, from_ms..end_ms).await?,
                    };
                    let rest = samples.last().map(|last| (None, last.time_ms + 1, place));
                    Ok(rest.map(|rest| (history_page(&samples, None), rest)))
                }
            },
        );
        Ok(Response::new(pages.boxed()))
    }

    async fn train(&self, request: Request<TrainRequest>) -> Reply<TrainResponse> {
        let mut keys = request
            .get_ref()
            .keys
            .iter()
            .map(|key| convert::key(Some(key)))
            .collect::<engine::Result<Vec<_>>>()?;
        keys.sort();
        keys.dedup();
        Ok(Response::new(TrainResponse {
            trained_count: self.engine.trainer.train(keys).await?,
        }))
    }

    async fn delete_series(
        &self,
        request: Request<DeleteSeriesRequest>,
    ) -> Reply<DeleteSeriesResponse> {
        let key = convert::key(request.get_ref().key.as_ref())?;
        self.engine.catalog.ensure_exists(&key).await?;
        self.engine.ingest.delete(&key, None).await?;
        Ok(Response::new(DeleteSeriesResponse {}))
    }
}
