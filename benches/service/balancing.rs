//! A real HAProxy in front of unequal backends, with and without loadcast's weights.
//!
//! A backend is a queue with two workers, slowed by a background load that plays a real CPU trace
//! at one step a second. It reports its whole CPU use, the requests' share included. Each policy
//! has its own four backends, and all policies run at once on the same traces, arrivals and request
//! sizes.

use std::{fmt::Write, process::Command, sync::Arc, time::Duration};

use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream},
    task::JoinSet,
    time::{Instant, sleep_until},
};

use crate::{chart, harness::*, traces::*};

/// The mean time of a request on each backend when it has no background load.
const SERVICE_S: [f64; 4] = [0.010, 0.010, 0.015, 0.020];
const WORKERS: usize = 2;
/// Each stretch of a trace is scaled to run from 0 to this.
const MOST_BACKGROUND: f64 = 0.7;
/// The arrival rate, as a share of the capacity that the background leaves on average.
const OFFERED: f64 = 0.4;
const HISTORY: usize = 600;
const WARM_UP: usize = 10;
const SECONDS: usize = 50;
const REPEATS: usize = 5;

#[derive(Clone, Copy, PartialEq)]
enum Weights {
    Equal,
    LastMeasurement,
    Loadcast,
}

const POLICIES: [(&str, &str, Weights); 5] = [
    ("roundrobin", "roundrobin", Weights::Equal),
    (
        "roundrobin, last measurement",
        "roundrobin",
        Weights::LastMeasurement,
    ),
    ("roundrobin, loadcast", "roundrobin", Weights::Loadcast),
    ("leastconn", "leastconn", Weights::Equal),
    ("leastconn, loadcast", "leastconn", Weights::Loadcast),
];

struct Backend {
    name: String,
    port: u16,
    service_s: f64,
    background: Vec<f64>,
    started: Instant,
    /// When each worker is free, and the workers' busy seconds that no measurement has counted yet.
    queue: Mutex<([Instant; WORKERS], f64)>,
    last_cpu: Mutex<f64>,
}

impl Backend {
    fn background_at(&self, second: usize) -> f64 {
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
        let seconds = size * self.service_s
            / (1.0 - self.background_at(self.started.elapsed().as_secs() as usize));
        let done = {
            let (workers, busy_s) = &mut *self.queue.lock();
            let worker = workers.iter_mut().min()?;
            *worker = (*worker).max(Instant::now()) + Duration::from_secs_f64(seconds);
            *busy_s += seconds;
            *worker
        };
        sleep_until(done).await;
        lines
            .get_mut()
            .write_all(b"HTTP/1.0 200 OK\r\nContent-Length: 0\r\n\r\n")
            .await
            .ok()
    }

    fn measure(&self, second: usize) -> f64 {
        let busy_s = &mut self.queue.lock().1;
        let counted = busy_s.min(WORKERS as f64);
        *busy_s -= counted;
        let cpu = cpu_use(self.background_at(second), counted / WORKERS as f64);
        *self.last_cpu.lock() = cpu;
        cpu
    }
}

fn cpu_use(background: f64, busy: f64) -> f64 {
    background + (1.0 - background) * busy.min(1.0)
}

/// An agent that weighs by spare CPU as loadcast does, from the last measurement alone.
async fn last_measurement_agent(listener: TcpListener, pool: Vec<Arc<Backend>>) {
    while let Ok((stream, _)) = listener.accept().await {
        let mut stream = BufReader::new(stream);
        let mut line = String::new();
        stream.read_line(&mut line).await.ok();
        let spare = |backend: &Arc<Backend>| (1.0 - *backend.last_cpu.lock()).max(1e-9);
        if let Some(own) = pool
            .iter()
            .find(|backend| line.trim().ends_with(&backend.name))
        {
            let weight = (100.0 * spare(own) / pool.iter().map(spare).fold(0.0, f64::max)).max(5.0);
            stream
                .write_all(format!("{weight:.0}%\n").as_bytes())
                .await
                .ok();
        }
    }
}

fn backgrounds(repeat: usize) -> Vec<Vec<f64>> {
    let traces = values("azure_vms");
    let scaled = |backend: usize| {
        let stretch = &traces[(repeat * SERVICE_S.len() + backend) % traces.len()][1000..]
            [..HISTORY + WARM_UP + SECONDS];
        let (low, high) = stretch
            .iter()
            .fold((f64::MAX, f64::MIN), |(low, high), value| {
                (low.min(*value), high.max(*value))
            });
        stretch
            .iter()
            .map(|value| MOST_BACKGROUND * (value - low) / (high - low))
            .collect()
    };
    (0..SERVICE_S.len()).map(scaled).collect()
}

async fn start_pool(
    policy: usize,
    backgrounds: &[Vec<f64>],
    started: Instant,
    tasks: &mut JoinSet<()>,
) -> Vec<Arc<Backend>> {
    let mut pool = Vec::new();
    for (index, service_s) in SERVICE_S.into_iter().enumerate() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let backend = Arc::new(Backend {
            name: format!("p{policy}-{index}"),
            port: listener.local_addr().unwrap().port(),
            service_s,
            background: backgrounds[index].clone(),
            started,
            queue: Mutex::new(([started; WORKERS], 0.0)),
            last_cpu: Mutex::new(0.0),
        });
        pool.push(Arc::clone(&backend));
        tasks.spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(Arc::clone(&backend).serve(stream));
            }
        });
    }
    pool
}

/// The settings of loadcast and of HAProxy. `agents` are the ports of the last measurement's and of
/// loadcast's.
fn settings(pools: &[Vec<Arc<Backend>>], fronts: &[u16], agents: [u16; 2]) -> (String, String) {
    let mut loadcast = String::new();
    let mut haproxy =
        "defaults\n mode http\n timeout connect 5s\n timeout client 60s\n timeout server 60s\n"
            .to_owned();
    for (policy, (_, balance, weights)) in POLICIES.into_iter().enumerate() {
        writeln!(
            loadcast,
            "[pools.p{policy}]\nmetric = 'cpu'\nhorizon = '2s'"
        )
        .unwrap();
        writeln!(
            haproxy,
            "listen p{policy}\n bind 127.0.0.1:{}\n balance {balance}",
            fronts[policy]
        )
        .unwrap();
        for Backend { name, port, .. } in pools[policy].iter().map(Arc::as_ref) {
            writeln!(loadcast, "hosts.{name} = '127.0.0.1:{port}'").unwrap();
            write!(haproxy, " server {name} 127.0.0.1:{port} weight 100").unwrap();
            if weights != Weights::Equal {
                let agent = agents[usize::from(weights == Weights::Loadcast)];
                write!(haproxy, r#" agent-check agent-port {agent} agent-inter 1s agent-send "p{policy} {name}\n""#)
                    .unwrap();
            }
            haproxy.push('\n');
        }
    }
    (loadcast, haproxy)
}

/// Sends each request at its time whatever became of the others, and gives the mean and the 99th
/// percentile in ms.
async fn drive(front: u16, rate: f64, seed: u64, started: Instant) -> [f64; 2] {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut exponential = || -(1.0 - random.f64()).ln();
    let mut at_s = 0.0;
    let mut requests = JoinSet::new();
    while at_s < (WARM_UP + SECONDS) as f64 {
        let due = started + Duration::from_secs_f64(at_s);
        let size = exponential();
        sleep_until(due).await;
        requests.spawn(async move {
            assert_eq!(http(front, &format!("GET /{size}"), &[], b"").await.0, 200);
            (at_s >= WARM_UP as f64).then(|| 1000.0 * due.elapsed().as_secs_f64())
        });
        at_s += exponential() / rate;
    }
    let mut times: Vec<f64> = requests.join_all().await.into_iter().flatten().collect();
    times.sort_by(f64::total_cmp);
    [
        times.iter().sum::<f64>() / times.len() as f64,
        times[times.len() * 99 / 100],
    ]
}

async fn once(repeat: usize) -> Vec<[f64; 2]> {
    let backgrounds = backgrounds(repeat);
    let mut tasks = JoinSet::new();
    let mut pools = Vec::new();
    let start_ms = (now() / 1000 + 3) * 1000;
    let started = Instant::now() + Duration::from_millis((start_ms - now()) as u64);
    for policy in 0..POLICIES.len() {
        pools.push(start_pool(policy, &backgrounds, started, &mut tasks).await);
    }
    let capacity = |backend: &Backend, background: f64| {
        WORKERS as f64 * (1.0 - background) / backend.service_s
    };
    let spare = pools[0].iter().flat_map(|backend| {
        (WARM_UP..WARM_UP + SECONDS).map(|second| capacity(backend, backend.background_at(second)))
    });
    let rate = OFFERED * spare.sum::<f64>() / SECONDS as f64;

    let fronts = POLICIES.map(|_| free_port());
    let agents = [free_port(), free_port()];
    let (loadcast, haproxy) = settings(&pools, &fronts, agents);
    let server = Server::with_settings(&format!(
        "haproxy_listen = '127.0.0.1:{}'\n{loadcast}",
        agents[1]
    ))
    .await;
    tasks.spawn(last_measurement_agent(
        TcpListener::bind(("127.0.0.1", agents[0])).await.unwrap(),
        pools[1].clone(),
    ));
    // The history is what an even split would have measured.
    for backend in pools.iter().flatten() {
        let past = backend.background[..HISTORY].iter().map(|load| {
            cpu_use(
                *load,
                rate / SERVICE_S.len() as f64 / capacity(backend, *load),
            )
        });
        server
            .send(
                &cpu(&backend.name),
                start_ms - 1000 * HISTORY as i64,
                1000,
                past,
            )
            .await;
    }
    server.train().await;
    std::fs::write(server.path("haproxy.cfg"), haproxy).unwrap();
    let _haproxy = Process::spawn(
        Command::new("haproxy")
            .args(["-db", "-f"])
            .arg(server.path("haproxy.cfg")),
        &server.path("haproxy.log"),
    );
    wait_for_port(fronts[0]).await;

    let report = async {
        for second in 0..WARM_UP + SECONDS {
            sleep_until(started + Duration::from_secs(second as u64 + 1)).await;
            let observed = |backend: &Arc<Backend>| {
                regular(
                    &cpu(&backend.name),
                    start_ms + 1000 * second as i64,
                    1000,
                    [backend.measure(second)],
                )
            };
            server
                .record(pools.iter().flatten().map(observed).collect())
                .await;
        }
    };
    tokio::join!(
        report,
        join_all(fronts.map(|front| drive(front, rate, repeat as u64, started)))
    )
    .1
}

pub async fn run() {
    let mut runs = Vec::new();
    for repeat in 0..REPEATS {
        runs.push(once(repeat).await);
    }
    println!("balancing: mean and 99th percentile in ms, for each of {REPEATS} sets of traces");
    let row = |(policy, (label, _, weights)): (usize, (&str, &str, Weights))| -> chart::Row {
        let [means, tails] = [0, 1].map(|figure| {
            runs.iter()
                .map(|run| run[policy][figure])
                .collect::<Vec<f64>>()
        });
        println!("  {label:30} {means:5.1?} {tails:4.0?}");
        (
            label.to_owned(),
            weights == Weights::Loadcast,
            vec![means, tails],
        )
    };
    let rows: Vec<chart::Row> = POLICIES.into_iter().enumerate().map(row).collect();
    chart::draw(
        "balancing",
        &["Mean latency, ms", "99th percentile, ms"],
        &rows,
    );
}
