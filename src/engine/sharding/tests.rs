//! Two routers, joined in memory.

use std::sync::Arc;

use futures_util::{
    FutureExt,
    future::{BoxFuture, ready},
};
use serde::{Deserialize, Serialize};

use super::*;
use crate::{
    engine::{Error, Result},
    series::Shard,
};

#[derive(Clone, Serialize, Deserialize)]
struct NodeName;

impl Query for NodeName {
    type Part = &'static str;
    type Answer = String;
    const NAME: &'static str = "node name";
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, name: Arc<&'static str>, _: Shard) -> Result<String> {
        Ok((*name).to_owned())
    }

    fn caution(name: &mut String) {
        name.push('?');
    }
}

/// Node 0 of two.
struct Pair {
    is_whole: bool,
    is_up_to_date: bool,
    other: Dispatcher,
}

impl Peers for Pair {
    fn index(&self) -> u16 {
        0
    }

    fn count(&self) -> u16 {
        2
    }

    fn holders(&self, _: Shard) -> [u16; 2] {
        [0, 1]
    }

    fn is_whole(&self, _: Shard) -> bool {
        self.is_whole
    }

    fn catch_up(&self, _: Shard, _: Consistency) -> BoxFuture<'_, bool> {
        ready(self.is_up_to_date).boxed()
    }

    fn call(&self, _: u16, request: Vec<u8>) -> BoxFuture<'_, Result<Vec<u8>>> {
        async move { Ok(self.other.answer(&request).await) }.boxed()
    }

    fn append(
        &self,
        _: Shard,
        _: Vec<u8>,
    ) -> BoxFuture<'_, Result<BoxFuture<'static, Result<()>>>> {
        ready(Err(Error::shutting_down())).boxed()
    }

    fn log_health(&self) -> LogHealth {
        LogHealth {
            lag: 0,
            unreachable: false,
        }
    }
}

fn second_node() -> Dispatcher {
    let mut dispatcher = Dispatcher::new(&Arc::default());
    dispatcher.add::<NodeName>(&Arc::new("second"));
    dispatcher
}

async fn ask(pair: Pair) -> Result<String> {
    let router = Router::default();
    router.join(Arc::new(pair));
    router
        .ask(&Arc::new("first"), Shard { index: 0, count: 2 }, NodeName)
        .await
}

#[tokio::test]
async fn node_that_is_catching_up_passes_the_query_on_and_one_that_lags_says_so() {
    for (is_whole, is_up_to_date, expected) in [
        (true, true, "first"),
        (true, false, "first?"),
        (false, true, "second"),
    ] {
        assert_eq!(
            ask(Pair {
                is_whole,
                is_up_to_date,
                other: second_node()
            })
            .await
            .unwrap(),
            expected
        );
    }
}

#[tokio::test]
async fn query_that_the_other_release_lacks_is_unavailable() {
    let other = Dispatcher::new(&Arc::default());
    let outcome = ask(Pair {
        is_whole: false,
        is_up_to_date: true,
        other,
    })
    .await;
    assert!(
        matches!(outcome, Err(Error::Unavailable(cause)) if cause.contains("node name is no known query"))
    );
}

#[test]
fn errors_keep_their_encoding() {
    crate::testing::pins::check::<Error>("error");
    super::check_pins::<super::versions::AskVersion>();
}
