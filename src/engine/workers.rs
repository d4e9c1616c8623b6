//! The engine's threads, the signal that ends them, and what happens when one panics.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, OnceLock},
    thread::JoinHandle,
    time::Duration,
};

use parking_lot::{Condvar, Mutex};

use super::{Error, Result};

/// A worker that has panicked starts again after this long, so that a lasting fault does not spin.
const RESTART_PAUSE: Duration = Duration::from_secs(1);

/// Whether work that the server cannot go on without has panicked. Memory may then disagree with the
/// journal, so nothing more is written or sealed, and a restart recovers from the journal.
#[derive(Default)]
pub struct Vitals {
    failed: OnceLock<&'static str>,
}

/// Marks its work as failed if it is dropped by a panic.
pub struct Vital<'a> {
    vitals: &'a Vitals,
    work: &'static str,
}

impl Vitals {
    pub fn watch(&self, work: &'static str) -> Vital<'_> {
        Vital { vitals: self, work }
    }

    pub fn ensure_sound(&self) -> Result<()> {
        self.failed.get().map_or(Ok(()), |work| {
            Err(Error::Unavailable(format!(
                "{work} has failed, and the log says why; restart the server, which loses nothing"
            )))
        })
    }
}

impl Drop for Vital<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.vitals.failed.get_or_init(|| self.work);
            tracing::error!(
                work = self.work,
                "it has panicked; the server must be restarted"
            );
        }
    }
}

#[derive(Default)]
pub struct StopSignal {
    stopping: Mutex<bool>,
    raised: Condvar,
}

impl StopSignal {
    /// Waits for `pause`, or less if the engine is closing. Returns whether to carry on.
    pub fn rest(&self, pause: Duration) -> bool {
        let mut stopping = self.stopping.lock();
        self.raised
            .wait_while_for(&mut stopping, |stopping| !*stopping, pause);
        !*stopping
    }
}

#[derive(Default)]
pub struct Workers {
    handles: Mutex<Vec<JoinHandle<()>>>,
    stop: Arc<StopSignal>,
}

impl Workers {
    /// After a panic, `work` is started again.
    pub fn spawn(&self, name: &'static str, mut work: impl FnMut() + Send + 'static) -> Result<()> {
        let stop = self.stop_signal();
        let supervised = move || {
            while catch_unwind(AssertUnwindSafe(&mut work)).is_err() && stop.rest(RESTART_PAUSE) {
                tracing::error!(worker = name, "it had panicked, and starts again");
            }
        };
        let handle = std::thread::Builder::new()
            .name(name.to_owned())
            .spawn(supervised)
            .map_err(|error| Error::Internal(format!("cannot start a thread: {error}")))?;
        self.handles.lock().push(handle);
        Ok(())
    }

    pub fn stop_signal(&self) -> Arc<StopSignal> {
        Arc::clone(&self.stop)
    }

    pub fn ask_to_stop(&self) {
        *self.stop.stopping.lock() = true;
        self.stop.raised.notify_all();
    }

    pub fn join(&self) {
        for handle in std::mem::take(&mut *self.handles.lock()) {
            if handle.join().is_err() {
                tracing::error!("a worker thread had panicked");
            }
        }
    }
}

/// Lets the kernel prefer the threads that serve over the calling one. Only Linux has a priority
/// for each thread.
pub fn yield_to_serving() {
    #[cfg(target_os = "linux")]
    if let Err(error) = rustix::process::setpriority_process(Some(rustix::thread::gettid()), 10) {
        tracing::debug!(%error, "cannot lower a thread's priority");
    }
}

/// Runs work that may wait for the disk away from the async threads. It is for ingest and backups,
/// which have bounds of their own. Other calls go through the lanes.
pub async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let failed = |error| Err(Error::Internal(format!("the work failed: {error}")));
    tokio::task::spawn_blocking(work)
        .await
        .unwrap_or_else(failed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn worker_that_panics_starts_again() {
        let workers = Workers::default();
        let (report, reports) = std::sync::mpsc::channel();
        let mut starts = 0;
        let work = move || {
            starts += 1;
            assert!(starts > 1, "the first start fails");
            report.send(starts).unwrap();
        };
        workers.spawn("flaky", work).unwrap();
        assert_eq!(reports.recv(), Ok(2));
    }
}
