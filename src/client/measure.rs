//! A tower layer that measures a service's calls.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::{Duration, Instant},
};

use tower::{Layer, Service};

use super::Reporter;
use crate::proto::SeriesKey;

/// Tells a response that reports a failure, such as an HTTP 500, from one that does not.
pub trait Classify<Response> {
    fn is_failure(&self, response: &Response) -> bool;
}

/// Takes every response for a success, so that only errors are failures.
#[derive(Clone, Copy, Debug, Default)]
pub struct ErrorsOnly;

impl<Response> Classify<Response> for ErrorsOnly {
    fn is_failure(&self, _response: &Response) -> bool {
        false
    }
}

impl<Response, F: Fn(&Response) -> bool> Classify<Response> for F {
    fn is_failure(&self, response: &Response) -> bool {
        self(response)
    }
}

#[derive(Clone, Debug)]
struct Target {
    reporter: Reporter,
    latency: Arc<SeriesKey>,
    availability: Arc<SeriesKey>,
    failure_latency: Duration,
}

/// Reports `latency` in milliseconds and `availability` from 0 to 1, each averaged over a quarter
/// of a second. It never delays a call and never changes its outcome.
///
/// A failed call counts as at least [`Self::failure_latency`] slow, so that failing quickly does
/// not look good. A call that is abandoned counts with the time that it had taken.
#[derive(Clone, Debug)]
pub struct MeasureLayer<C = ErrorsOnly> {
    target: Arc<Target>,
    classify: C,
}

impl MeasureLayer {
    /// For the calls that `client` makes to `provider`.
    pub fn pair(reporter: Reporter, client: &str, provider: &str) -> Self {
        Self::keyed(reporter, |metric| SeriesKey::pair(client, provider, metric))
    }

    /// For the calls that `host` serves.
    pub fn host(reporter: Reporter, host: &str) -> Self {
        Self::keyed(reporter, |metric| SeriesKey::host(host, metric))
    }

    fn keyed(reporter: Reporter, key: impl Fn(&str) -> SeriesKey) -> Self {
        let [latency, availability] =
            ["latency", "availability"].map(|metric| Arc::new(key(metric)));
        let target = Target {
            reporter,
            latency,
            availability,
            failure_latency: Duration::from_secs(10),
        };
        Self {
            target: Arc::new(target),
            classify: ErrorsOnly,
        }
    }
}

impl<C> MeasureLayer<C> {
    /// The least latency that a failure is recorded with. The default is 10 seconds.
    pub fn failure_latency(mut self, latency: Duration) -> Self {
        Arc::make_mut(&mut self.target).failure_latency = latency;
        self
    }

    /// Also counts as failures the responses for which `classify` holds.
    pub fn failing_when<D>(self, classify: D) -> MeasureLayer<D> {
        MeasureLayer {
            target: self.target,
            classify,
        }
    }
}

impl<S, C: Clone> Layer<S> for MeasureLayer<C> {
    type Service = Measure<S, C>;

    fn layer(&self, inner: S) -> Self::Service {
        Measure {
            inner,
            layer: self.clone(),
        }
    }
}

/// A service inside a [`MeasureLayer`].
#[derive(Clone, Debug)]
pub struct Measure<S, C = ErrorsOnly> {
    inner: S,
    layer: MeasureLayer<C>,
}

/// Reports when it is dropped, so that an abandoned call is measured too.
struct Stopwatch {
    target: Arc<Target>,
    started_at: Instant,
    failed: Option<bool>,
}

impl Drop for Stopwatch {
    fn drop(&mut self) {
        let Target {
            reporter,
            latency,
            availability,
            failure_latency,
        } = &*self.target;
        let least = if self.failed == Some(true) {
            *failure_latency
        } else {
            Duration::ZERO
        };
        reporter.average(
            latency,
            1000.0 * self.started_at.elapsed().max(least).as_secs_f64(),
        );
        if let Some(failed) = self.failed {
            reporter.average(availability, f64::from(u8::from(!failed)));
        }
    }
}

pin_project_lite::pin_project! {
    /// A call through a [`Measure`].
    pub struct Measured<F, C> {
        #[pin]
        call: F,
        classify: C,
        stopwatch: Option<Stopwatch>,
    }
}

impl<F: Future<Output = Result<T, E>>, T, E, C: Classify<T>> Future for Measured<F, C> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let outcome = ready!(this.call.poll(context));
        if let Some(mut stopwatch) = this.stopwatch.take() {
            stopwatch.failed = Some(
                outcome
                    .as_ref()
                    .map_or(true, |response| this.classify.is_failure(response)),
            );
        }
        Poll::Ready(outcome)
    }
}

impl<S: Service<Request>, Request, C: Classify<S::Response> + Clone> Service<Request>
    for Measure<S, C>
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = Measured<S::Future, C>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request) -> Self::Future {
        let stopwatch = Stopwatch {
            target: Arc::clone(&self.layer.target),
            started_at: Instant::now(),
            failed: None,
        };
        Measured {
            call: self.inner.call(request),
            classify: self.layer.classify.clone(),
            stopwatch: Some(stopwatch),
        }
    }
}
