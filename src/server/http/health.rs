//! What the health checks say, over gRPC and over plain HTTP. They answer while the store is still
//! being recovered.
//!
//! A server that refuses writes stays ready. Otherwise a balancer would also take away its forecasts,
//! and the deletions that make room again.

use std::{sync::Arc, time::Duration};

use axum::routing::get;
use http::StatusCode;
use parking_lot::Mutex;
use tonic::service::Routes;
use tonic_health::{ServingStatus, server::HealthReporter};

use crate::{
    engine::{Engine, Error, off_thread},
    proto::json::API,
};

const ALIVE: &str = "/healthz";
const READY: &str = "/readyz";
const WRITABLE: &str = "/readyz/writes";
/// The health services that say only that the process need not be restarted, and that it takes
/// writes. The others say whether it is ready.
const LIVENESS: &str = "liveness";
const WRITES: &str = "writes";
const POLL: Duration = Duration::from_millis(250);

/// Whether it is a check of either protocol, which takes no token and no place among the calls.
pub fn is_check(path: &str) -> bool {
    matches!(
        path,
        ALIVE | READY | WRITABLE | "/grpc.health.v1.Health/Check"
    )
}

#[derive(Clone, Default, PartialEq)]
struct Condition {
    is_serving: bool,
    /// Why the server must be restarted.
    fault: Option<Error>,
    refusal_of_writes: Option<Error>,
}

type Verdict = (StatusCode, String);

fn passed(words: &str) -> Verdict {
    (StatusCode::OK, format!("{words}\n"))
}

fn failed(words: &str) -> Verdict {
    (StatusCode::SERVICE_UNAVAILABLE, format!("{words}\n"))
}

impl Condition {
    fn liveness(&self) -> Verdict {
        match &self.fault {
            Some(fault) => failed(&fault.to_string()),
            None => passed("alive"),
        }
    }

    fn readiness(&self) -> Verdict {
        match &self.refusal_of_writes {
            _ if !self.is_serving || self.fault.is_some() => failed("not ready"),
            Some(cause) => passed(&format!(
                "ready for reads and deletions, but writes are refused: {cause}"
            )),
            None => passed("ready"),
        }
    }

    fn writability(&self) -> Verdict {
        match &self.refusal_of_writes {
            Some(cause) => failed(&format!("writes are refused: {cause}")),
            None => self.readiness(),
        }
    }
}

pub struct Health {
    condition: Mutex<Condition>,
    /// Held through a change, so that the statuses end as the condition does.
    reporter: tokio::sync::Mutex<HealthReporter>,
}

impl Health {
    /// It is alive, and not ready yet.
    pub async fn with_routes() -> (Arc<Self>, Routes) {
        let (reporter, service) = tonic_health::server::health_reporter();
        let health = Arc::new(Self {
            condition: Mutex::default(),
            reporter: reporter.into(),
        });
        health.set_serving(false).await;
        let check = |verdict: fn(&Condition) -> Verdict| {
            let health = Arc::clone(&health);
            get(async move || verdict(&health.condition.lock()))
        };
        let router = Routes::new(service)
            .into_axum_router()
            .route(ALIVE, check(Condition::liveness))
            .route(READY, check(Condition::readiness))
            .route(WRITABLE, check(Condition::writability));
        (health, Routes::from(router).prepare())
    }

    async fn change(&self, change: impl FnOnce(&mut Condition)) {
        let reporter = self.reporter.lock().await;
        let condition = {
            let mut condition = self.condition.lock();
            change(&mut condition);
            condition.clone()
        };
        let mut verdicts = vec![
            (LIVENESS.to_owned(), condition.liveness()),
            (WRITES.to_owned(), condition.writability()),
            (String::new(), condition.readiness()),
        ];
        verdicts.extend(
            API.services()
                .map(|service| (service.full_name().to_owned(), condition.readiness())),
        );
        for (service, (code, _)) in verdicts {
            let status = if code.is_success() {
                ServingStatus::Serving
            } else {
                ServingStatus::NotServing
            };
            reporter.set_service_status(service, status).await;
        }
    }

    pub async fn set_serving(&self, is_serving: bool) {
        self.change(|condition| condition.is_serving = is_serving)
            .await;
    }

    /// Keeps up with the engine, for as long as it is polled.
    pub async fn follow(self: Arc<Self>, engine: Arc<Engine>) {
        let mut known = (None, None);
        loop {
            let writing = Arc::clone(&engine);
            let refusal = off_thread(move || writing.ensure_writable()).await.err();
            let found = (engine.ensure_alive().err(), refusal);
            if found != known {
                known = found.clone();
                self.change(|own| (own.fault, own.refusal_of_writes) = found)
                    .await;
            }
            tokio::time::sleep(POLL).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fault_fails_every_check_and_a_full_disk_only_that_of_writes() {
        let codes = |fault: Option<Error>| {
            let own = Condition {
                is_serving: true,
                fault,
                refusal_of_writes: Some(Error::Exhausted("the disk is full".into())),
            };
            [own.liveness(), own.readiness(), own.writability()].map(|(code, _)| code.as_u16())
        };
        assert_eq!(codes(None), [200, 200, 503]);
        assert_eq!(
            codes(Some(Error::Unavailable("it panicked".into()))),
            [503; 3]
        );
    }
}
