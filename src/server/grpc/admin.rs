//! AdminService.

use std::io::Read;

use futures_util::{StreamExt, stream};
use tonic::{Request, Response, Streaming};

use super::{Api, Replies, Reply, generated::admin_service_server::AdminService};
use crate::{
    engine::{Error, off_thread},
    proto::{BackupRequest, BackupResponse, MergeRequest, MergeResponse},
};

const PART_BYTES: u64 = 1 << 20;

#[tonic::async_trait]
impl AdminService for Api {
    type BackupStream = Replies<BackupResponse>;

    async fn merge(&self, request: Request<Streaming<MergeRequest>>) -> Reply<MergeResponse> {
        let mut parts = request.into_inner();
        let scratch = self.engine.backups.scratch().await?;
        while let Some(MergeRequest { part }) = parts.message().await? {
            self.engine.backups.append_upload(&scratch, part).await?;
        }
        let merged = self.engine.backups.merge(scratch).await?;
        Ok(Response::new(MergeResponse {
            series_count: merged.series,
            observation_count: merged.observations,
        }))
    }

    async fn backup(&self, _request: Request<BackupRequest>) -> Reply<Self::BackupStream> {
        let parts = stream::try_unfold(self.engine.backups.backup().await?, async |file| {
            let read = move || {
                let mut part = Vec::new();
                let size = (&file)
                    .take(PART_BYTES)
                    .read_to_end(&mut part)
                    .and_then(|_| file.metadata());
                let total_bytes = size
                    .map_err(|error| Error::Internal(format!("cannot read the backup: {error}")))?
                    .len();
                Ok((!part.is_empty()).then_some((BackupResponse { part, total_bytes }, file)))
            };
            Ok(off_thread(read).await?)
        });
        Ok(Response::new(parts.boxed()))
    }
}
