//! A real HAProxy in front of unequal backends, with and without loadcast's weights.
//!
//! Each policy has its own backends, and all policies run at once on the same traces, arrivals and
//! request sizes. A balancer is a `listen` section, which counts only its own connections.

mod backend;

use std::{fmt::Write, process::Command, sync::Arc, time::Duration};

use futures_util::future::join_all;
use loadcast::proto::SeriesKey;
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::TcpListener,
    task::JoinSet,
    time::{Instant, sleep_until},
};

use self::backend::{Backend, HISTORY, Machine, cpu_use};
use crate::{chart, harness::*, traces::*};

/// Each stretch of a trace is scaled to run from 0 to this.
const MOST_BACKGROUND: f64 = 0.7;
const WARM_UP: usize = 10;
const SECONDS: usize = 50;
const REPEATS: usize = 5;

struct Setup {
    name: &'static str,
    balancers: usize,
    machines: [Machine; 4],
    /// The arrival rate, as a share of the capacity that the background leaves on average.
    offered: f64,
}

const fn machine(workers: usize, service_s: f64) -> Machine {
    Machine { workers, service_s }
}

const SETUPS: [Setup; 2] = [
    Setup {
        name: "balancing-8",
        balancers: 8,
        machines: [
            machine(1, 0.02),
            machine(2, 0.02),
            machine(2, 0.02),
            machine(4, 0.02),
        ],
        offered: 0.5,
    },
    Setup {
        name: "balancing-1",
        balancers: 1,
        machines: [
            machine(2, 0.01),
            machine(2, 0.01),
            machine(2, 0.015),
            machine(2, 0.02),
        ],
        offered: 0.4,
    },
];

#[derive(Clone, Copy, PartialEq)]
enum Weights {
    Equal,
    /// The last second's requests over its CPU use, as in Envoy's client-side weighted round robin.
    LastUtilization,
    Loadcast,
}

const POLICIES: [(&str, &str, Weights); 5] = [
    ("roundrobin", "roundrobin", Weights::Equal),
    (
        "roundrobin, Envoy's formula",
        "roundrobin",
        Weights::LastUtilization,
    ),
    ("roundrobin, loadcast", "roundrobin", Weights::Loadcast),
    ("leastconn", "leastconn", Weights::Equal),
    ("leastconn, loadcast", "leastconn", Weights::Loadcast),
];

type Pool = Vec<Arc<Backend>>;

async fn last_utilization_agent(listener: TcpListener, pool: Pool) {
    while let Ok((stream, _)) = listener.accept().await {
        let mut stream = BufReader::new(stream);
        let mut line = String::new();
        stream.read_line(&mut line).await.ok();
        let capacity = |backend: &Arc<Backend>| {
            let last = *backend.last.lock();
            last.requests.max(1.0) / last.cpu.max(0.01)
        };
        if let Some(own) = pool
            .iter()
            .find(|backend| line.trim().ends_with(&backend.name))
        {
            let weight =
                (100.0 * capacity(own) / pool.iter().map(capacity).fold(0.0, f64::max)).max(1.0);
            stream
                .write_all(format!("{weight:.0}%\n").as_bytes())
                .await
                .ok();
        }
    }
}

fn background(traces: &[Vec<f64>], index: usize) -> Vec<f64> {
    let stretch = &traces[index % traces.len()][1000..][..HISTORY + WARM_UP + SECONDS];
    let low = stretch.iter().copied().fold(f64::MAX, f64::min);
    let high = stretch.iter().copied().fold(f64::MIN, f64::max);
    stretch
        .iter()
        .map(|value| MOST_BACKGROUND * (value - low) / (high - low))
        .collect()
}

/// The settings of loadcast and of HAProxy. `agents` are the ports of Envoy's formula and of loadcast.
fn settings(pools: &[Pool], fronts: &[Vec<u16>], agents: [u16; 2]) -> (String, String) {
    let mut loadcast = format!(
        "haproxy_listen = '127.0.0.1:{}'\nshare_smoothing = '2s'\n",
        agents[1]
    );
    let mut haproxy =
        "defaults\n mode http\n timeout connect 5s\n timeout client 600s\n timeout server 600s\n"
            .to_owned();
    for (policy, (_, balance, weights)) in POLICIES.into_iter().enumerate() {
        writeln!(
            loadcast,
            "[pools.p{policy}]\nmetric = 'cpu'\ntraffic_metric = 'requests'\nhorizon = '2s'"
        )
        .unwrap();
        for Backend { name, port, .. } in pools[policy].iter().map(Arc::as_ref) {
            writeln!(loadcast, "hosts.{name} = '127.0.0.1:{port}'").unwrap();
        }
        for front in &fronts[policy] {
            writeln!(
                haproxy,
                "listen f{front}\n bind 127.0.0.1:{front}\n balance {balance}"
            )
            .unwrap();
            for Backend { name, port, .. } in pools[policy].iter().map(Arc::as_ref) {
                write!(haproxy, " server {name} 127.0.0.1:{port} weight 100").unwrap();
                if weights != Weights::Equal {
                    let agent = agents[usize::from(weights == Weights::Loadcast)];
                    write!(haproxy, " agent-check agent-port {agent} agent-inter 1s").unwrap();
                    write!(haproxy, r#" agent-send "p{policy} {name}\n""#).unwrap();
                }
                haproxy.push('\n');
            }
        }
    }
    (loadcast, haproxy)
}

/// Sends each request to a random balancer at its time, whatever became of the others. Gives the mean
/// and the 99th percentile in ms.
async fn drive(fronts: &[u16], rate: f64, seed: u64, started: Instant) -> [f64; 2] {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut at_s = 0.0;
    let mut requests = JoinSet::new();
    while at_s < (WARM_UP + SECONDS) as f64 {
        let due = started + Duration::from_secs_f64(at_s);
        let size = -(1.0 - random.f64()).ln();
        let front = fronts[random.usize(..fronts.len())];
        sleep_until(due).await;
        requests.spawn(async move {
            assert_eq!(http(front, &format!("GET /{size}"), &[], b"").await.0, 200);
            (at_s >= WARM_UP as f64).then(|| 1000.0 * due.elapsed().as_secs_f64())
        });
        at_s -= (1.0 - random.f64()).ln() / rate;
    }
    let mut times: Vec<f64> = requests.join_all().await.into_iter().flatten().collect();
    times.sort_by(f64::total_cmp);
    [
        times.iter().sum::<f64>() / times.len() as f64,
        times[times.len() * 99 / 100],
    ]
}

fn requests(backend: &Backend) -> SeriesKey {
    SeriesKey::host(&backend.name, "requests")
}

/// The history is what a split by the number of workers would have measured, with Poisson arrivals.
async fn send_history(server: &Server, pool: &Pool, rate: f64, start_ms: i64) {
    let workers: usize = pool.iter().map(|backend| backend.machine.workers).sum();
    let mut noise = noise(1);
    for backend in pool {
        let usual = rate * backend.machine.workers as f64 / workers as f64;
        let counts: Vec<f64> = (0..HISTORY)
            .map(|_| usual + (3.0 * usual).sqrt() * noise())
            .collect();
        let loads = counts
            .iter()
            .zip(&backend.background)
            .map(|(count, background)| {
                let work = count + (3.0 * count).sqrt() * noise();
                cpu_use(
                    *background,
                    work.max(0.0) / backend.machine.capacity(*background),
                )
            });
        let first_ms = start_ms - 1000 * HISTORY as i64;
        server
            .send(&cpu(&backend.name), first_ms, 1000, loads)
            .await;
        server
            .send(&requests(backend), first_ms, 1000, counts)
            .await;
    }
}

async fn once(setup: &Setup, traces: &[Vec<f64>], repeat: usize) -> Vec<[f64; 2]> {
    let mut tasks = JoinSet::new();
    let start_ms = (now() / 1000 + 3) * 1000;
    let started = Instant::now() + Duration::from_millis((start_ms - now()) as u64);
    let mut pools = vec![Pool::new(); POLICIES.len()];
    for (policy, pool) in pools.iter_mut().enumerate() {
        for (index, machine) in setup.machines.into_iter().enumerate() {
            let background = background(traces, repeat * setup.machines.len() + index);
            pool.push(
                Backend::start(
                    format!("p{policy}-{index}"),
                    machine,
                    background,
                    started,
                    &mut tasks,
                )
                .await,
            );
        }
    }
    let spare = pools[0].iter().flat_map(|backend| {
        (WARM_UP..WARM_UP + SECONDS)
            .map(|second| backend.machine.capacity(backend.background_at(second)))
    });
    let rate = setup.offered * spare.sum::<f64>() / SECONDS as f64;

    let fronts = POLICIES.map(|_| {
        (0..setup.balancers)
            .map(|_| free_port())
            .collect::<Vec<u16>>()
    });
    let agents = [free_port(), free_port()];
    let (loadcast, haproxy) = settings(&pools, &fronts, agents);
    let server = Server::with_settings(&loadcast).await;
    let listener = TcpListener::bind(("127.0.0.1", agents[0])).await.unwrap();
    tasks.spawn(last_utilization_agent(listener, pools[1].clone()));
    for pool in &pools {
        send_history(&server, pool, rate, start_ms).await;
    }
    server.train().await;
    std::fs::write(server.path("haproxy.cfg"), haproxy).unwrap();
    let _haproxy = Process::spawn(
        Command::new("haproxy")
            .args(["-db", "-f"])
            .arg(server.path("haproxy.cfg")),
        &server.path("haproxy.log"),
    );
    wait_for_port(fronts[0][0]).await;

    let report = async {
        for second in 0..WARM_UP + SECONDS {
            sleep_until(started + Duration::from_secs(second as u64 + 1)).await;
            let time_ms = start_ms + 1000 * second as i64;
            let observed = |backend: &Arc<Backend>| {
                let measured = backend.measure(second);
                [
                    regular(&cpu(&backend.name), time_ms, 1000, [measured.cpu]),
                    regular(&requests(backend), time_ms, 1000, [measured.requests]),
                ]
            };
            server
                .record(pools.iter().flatten().flat_map(observed).collect())
                .await;
        }
    };
    let drivers = fronts
        .iter()
        .map(|fronts| drive(fronts, rate, repeat as u64, started));
    tokio::join!(report, join_all(drivers)).1
}

pub async fn run() {
    let traces = values("azure_vms");
    for setup in &SETUPS {
        // The repeats mostly sleep, and two at a time leave the cores idle enough.
        let mut runs = Vec::new();
        for repeats in (0..REPEATS).collect::<Vec<_>>().chunks(2) {
            runs.extend(join_all(repeats.iter().map(|repeat| once(setup, &traces, *repeat))).await);
        }
        println!(
            "{}: mean and 99th percentile in ms, for each of {REPEATS} sets of traces",
            setup.name
        );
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
            setup.name,
            &["Mean latency, ms", "99th percentile, ms"],
            &rows,
        );
    }
}
