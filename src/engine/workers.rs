//! The engine's threads, and the signal that ends them.

use std::{sync::Arc, thread::JoinHandle, time::Duration};

use parking_lot::{Condvar, Mutex};

use super::{Error, Result};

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
    pub fn spawn(&self, name: &str, work: impl FnOnce() + Send + 'static) -> Result<()> {
        let handle = std::thread::Builder::new()
            .name(name.to_owned())
            .spawn(work)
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

/// Runs work that may wait for the disk away from the async threads.
pub async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let failed = |error| Err(Error::Internal(format!("the work failed: {error}")));
    tokio::task::spawn_blocking(work)
        .await
        .unwrap_or_else(failed)
}
