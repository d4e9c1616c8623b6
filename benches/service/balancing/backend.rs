//! A simulated backend: a queue with some workers, slowed by a background load that plays a real CPU
//! trace at one step a second. It reports its whole CPU use, the requests' share included.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream},
    task::JoinSet,
    time::{Instant, sleep_until},
};

/// The seconds of a background that lie before the experiment.
pub const HISTORY: usize = 600;

#[derive(Clone, Copy)]
pub struct Machine {
    pub workers: usize,
    /// The mean time of a request without background load.
    pub service_s: f64,
}

impl Machine {
    /// In requests a second.
    pub fn capacity(self, background: f64) -> f64 {
        self.workers as f64 * (1.0 - background) / self.service_s
    }
}

#[derive(Clone, Copy, Default)]
pub struct Measurement {
    pub cpu: f64,
    pub requests: f64,
}

struct Queue {
    free_at: Vec<Instant>,
    /// What no measurement has counted yet.
    busy_s: f64,
    requests: f64,
}

pub struct Backend {
    pub name: String,
    pub port: u16,
    pub machine: Machine,
    pub background: Vec<f64>,
    pub last: Mutex<Measurement>,
    started: Instant,
    queue: Mutex<Queue>,
}

pub fn cpu_use(background: f64, busy: f64) -> f64 {
    background + (1.0 - background) * busy.min(1.0)
}

impl Backend {
    pub async fn start(
        name: String,
        machine: Machine,
        background: Vec<f64>,
        started: Instant,
        tasks: &mut JoinSet<()>,
    ) -> Arc<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let backend = Arc::new(Self {
            name,
            port: listener.local_addr().unwrap().port(),
            machine,
            background,
            last: Mutex::default(),
            started,
            queue: Mutex::new(Queue {
                free_at: vec![started; machine.workers],
                busy_s: 0.0,
                requests: 0.0,
            }),
        });
        let serving = Arc::clone(&backend);
        tasks.spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(Arc::clone(&serving).serve(stream));
            }
        });
        backend
    }

    pub fn background_at(&self, second: usize) -> f64 {
        self.background[(HISTORY + second).min(self.background.len() - 1)]
    }

    /// The path is the request's size, in units of the mean.
    async fn serve(self: Arc<Self>, stream: TcpStream) -> Option<()> {
        let mut lines = BufReader::new(stream).lines();
        let size: f64 = lines
            .next_line()
            .await
            .ok()??
            .split(['/', ' '])
            .nth(2)?
            .parse()
            .ok()?;
        while !lines.next_line().await.ok()??.is_empty() {}
        let background = self.background_at(self.started.elapsed().as_secs() as usize);
        let seconds = size * self.machine.service_s / (1.0 - background);
        let done = {
            let mut queue = self.queue.lock();
            queue.busy_s += seconds;
            queue.requests += 1.0;
            let worker = queue.free_at.iter_mut().min()?;
            *worker = (*worker).max(Instant::now()) + Duration::from_secs_f64(seconds);
            *worker
        };
        sleep_until(done).await;
        lines
            .get_mut()
            .write_all(b"HTTP/1.0 200 OK\r\nContent-Length: 0\r\n\r\n")
            .await
            .ok()
    }

    pub fn measure(&self, second: usize) -> Measurement {
        let mut queue = self.queue.lock();
        let workers = self.machine.workers as f64;
        let counted_s = queue.busy_s.min(workers);
        queue.busy_s -= counted_s;
        let measurement = Measurement {
            cpu: cpu_use(self.background_at(second), counted_s / workers),
            requests: std::mem::take(&mut queue.requests),
        };
        *self.last.lock() = measurement;
        measurement
    }
}
