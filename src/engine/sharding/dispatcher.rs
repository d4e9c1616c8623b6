//! Hands another node's query to the part that answers it.

use std::{collections::HashMap, sync::Arc};

use futures_util::{FutureExt, future::BoxFuture};

use super::{
    Query, Router, encode,
    query::unreadable,
    versions::{AskVersion, UNKNOWN_QUERY},
};
use crate::{
    engine::{Error, Result},
    series::Shard,
};

/// Takes an encoded query, and gives its encoded answer.
type Handler = Box<dyn Fn(Shard, &[u8]) -> BoxFuture<'static, Result<Vec<u8>>> + Send + Sync>;

pub struct Dispatcher {
    router: Arc<Router>,
    handlers: HashMap<&'static str, Handler>,
}

impl Dispatcher {
    pub fn new(router: &Arc<Router>) -> Self {
        let mut dispatcher = Self {
            router: Arc::clone(router),
            handlers: HashMap::new(),
        };
        dispatcher.add::<AskVersion>(&Arc::new(()));
        dispatcher
    }

    pub fn add<Q: Query>(&mut self, part: &Arc<Q::Part>) {
        let router = Arc::clone(&self.router);
        let part = Arc::clone(part);
        let handler = move |shard: Shard, encoded: &[u8]| {
            let query = postcard::from_bytes::<Q>(encoded).map_err(unreadable);
            let router = Arc::clone(&router);
            let part = Arc::clone(&part);
            async move {
                let answer = router.answer_here(&part, shard, query?).await?;
                encode(&Ok::<_, Error>(answer))
            }
            .boxed()
        };
        self.handlers.insert(Q::NAME, Box::new(handler));
    }

    async fn dispatch(&self, request: &[u8]) -> Result<Vec<u8>> {
        let ((name, shard), query): ((&str, Shard), _) =
            postcard::take_from_bytes(request).map_err(unreadable)?;
        let handler = self
            .handlers
            .get(name)
            .ok_or_else(|| unreadable(format!("{name} {UNKNOWN_QUERY}")))?;
        handler(shard, query).await
    }

    pub async fn answer(&self, request: &[u8]) -> Vec<u8> {
        let outcome = self.dispatch(request).await;
        outcome
            .or_else(|error| encode(&Err::<(), _>(error)))
            .unwrap_or_default()
    }
}
