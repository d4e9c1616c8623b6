//! Durable ingest beside Prometheus and VictoriaMetrics. Every sender has its messages encoded
//! beforehand.

use std::{process::Command, time::Instant};

use futures_util::{StreamExt, stream};
use prost::{
    Message,
    bytes::{BufMut, Bytes},
    encoding,
};
use tonic::codec::{Codec, EncodeBuf, Encoder};

use crate::{harness::*, traces::*};

const SERIES: usize = 10_000;
/// The first rounds create the series, and are not timed.
const WARM_UP: usize = 20;
const ROUNDS: usize = 1000;
const STEP: i64 = 1000;
const REPEATS: usize = 3;
/// The summing rule adds so many series up to each of its own.
const PODS: usize = 50;
const SUMMING_RULE: &str = r#"ingest = [{ host_label = "service", combine = "sum" }]"#;

/// Sends bytes as they are.
struct Encoded;

impl Encoder for Encoded {
    type Item = Bytes;
    type Error = tonic::Status;

    fn encode(&mut self, item: Bytes, out: &mut EncodeBuf<'_>) -> Result<(), tonic::Status> {
        out.put(item);
        Ok(())
    }
}

impl Codec for Encoded {
    type Encode = Bytes;
    type Decode = loadcast::proto::ObserveResponse;
    type Encoder = Self;
    type Decoder = tonic_prost::ProstDecoder<Self::Decode>;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self::Decoder {
        tonic_prost::ProstDecoder::new(Default::default())
    }
}

pub async fn observe(
    server: &Server,
    messages: impl futures_util::Stream<Item = Bytes> + Send + 'static,
) {
    let mut grpc = tonic::client::Grpc::new(channel(&server.address));
    grpc.ready().await.unwrap();
    let path = "/loadcast.v1.IngestService/Observe".parse().unwrap();
    let mut replies = grpc
        .streaming(tonic::Request::new(messages), path, Encoded)
        .await
        .unwrap()
        .into_inner();
    while let Some(reply) = replies.message().await.unwrap() {
        assert_eq!(reply.receipt.unwrap().rejected, 0);
    }
}

pub fn remote_write(
    fleet: &Fleet,
    hosts: std::ops::Range<usize>,
    round: usize,
    time: i64,
) -> Bytes {
    let mut request = Vec::new();
    for host in hosts {
        let mut series = Vec::new();
        let mut sample = Vec::new();
        for pair in [
            ["__name__".to_owned(), "cpu".to_owned()],
            ["instance".to_owned(), Fleet::name(host)],
            ["service".to_owned(), format!("service-{}", host / PODS)],
        ] {
            let mut label = Vec::new();
            (1..)
                .zip(&pair)
                .for_each(|(tag, text)| encoding::string::encode(tag, text, &mut label));
            encoding::bytes::encode(1, &label, &mut series);
        }
        encoding::double::encode(1, &fleet.value(host, round), &mut sample);
        encoding::int64::encode(2, &time, &mut sample);
        encoding::bytes::encode(2, &sample, &mut series);
        encoding::bytes::encode(1, &series, &mut request);
    }
    snap::raw::Encoder::new()
        .compress_vec(&request)
        .unwrap()
        .into()
}

/// Gives its address too.
pub async fn start_peer(program: &str, folder: &tempfile::TempDir) -> (Process, String) {
    let port = free_port();
    std::fs::write(folder.path().join("empty.yml"), "").unwrap();
    let listen = format!("127.0.0.1:{port}");
    let flags = match program {
        "prometheus" => [
            "--config.file=empty.yml",
            "--storage.tsdb.path=data",
            "--web.enable-remote-write-receiver",
            "--web.listen-address",
        ]
        .to_vec(),
        _ => ["-storageDataPath=data", "-httpListenAddr"].to_vec(),
    };
    let peer = Process::spawn(
        Command::new(program)
            .args(flags)
            .arg(&listen)
            .current_dir(folder),
        &folder.path().join("log"),
    );
    eventually("the peer is ready", async || {
        (http(port, "GET /-/ready", &[], b"").await.0 == 200
            || program != "prometheus" && http(port, "GET /health", &[], b"").await.0 == 200)
            .then_some(())
    })
    .await;
    (peer, listen)
}

async fn peer_rate(program: &str, lanes: &[Vec<Bytes>]) -> f64 {
    let folder = tempfile::tempdir().unwrap();
    let (_peer, listen) = start_peer(program, &folder).await;
    remote_write_rate(&listen, lanes).await
}

/// Each lane is a connection with its own series, in order, as Prometheus' own shards send them.
async fn remote_write_rate(listen: &str, lanes: &[Vec<Bytes>]) -> f64 {
    #[allow(deprecated)]
    rustls::crypto::ring::default_provider()
        .install_default()
        .ok();
    let web = reqwest::Client::builder().no_proxy().build().unwrap();
    let send = async |messages: &[Bytes]| {
        for message in messages {
            let request = web
                .post(format!("http://{listen}/api/v1/write"))
                .header("content-encoding", "snappy")
                .body(message.clone());
            request.send().await.unwrap().error_for_status().unwrap();
        }
    };
    futures_util::future::join_all(lanes.iter().map(|lane| send(&lane[..WARM_UP]))).await;
    let started = Instant::now();
    futures_util::future::join_all(lanes.iter().map(|lane| send(&lane[WARM_UP..]))).await;
    (SERIES * ROUNDS) as f64 / started.elapsed().as_secs_f64()
}

/// Until the last acknowledgement, and until the journal is sealed too, which the shutdown does.
async fn our_rates(messages: &[Bytes]) -> [f64; 2] {
    let mut server = Server::start().await;
    observe(&server, stream::iter(messages[..WARM_UP].to_vec())).await;
    let started = Instant::now();
    observe(&server, stream::iter(messages[WARM_UP..].to_vec()).boxed()).await;
    let acknowledged = started.elapsed();
    server.stop().await;
    [acknowledged, started.elapsed()].map(|time| (SERIES * ROUNDS) as f64 / time.as_secs_f64())
}

pub async fn run() {
    let fleet = Fleet::new();
    let rounds = 0..WARM_UP + ROUNDS;
    let start = now() - rounds.len() as i64 * STEP;
    let ours: Vec<Bytes> = rounds
        .clone()
        .map(|round| {
            fleet
                .batch(0..SERIES, round..round + 1, start, STEP)
                .encode_to_vec()
                .into()
        })
        .collect();
    let lanes = [0..SERIES / 2, SERIES / 2..SERIES].map(|hosts| {
        rounds
            .clone()
            .map(|round| remote_write(&fleet, hosts.clone(), round, start + round as i64 * STEP))
            .collect()
    });
    let with_settings = async |settings: &str| {
        let server = Server::with_settings(settings).await;
        remote_write_rate(&server.address, &lanes).await
    };
    let mut rates: Vec<[f64; 6]> = Vec::new();
    for _ in 0..REPEATS {
        let [acknowledged, sealed] = our_rates(&ours).await;
        rates.push([
            peer_rate("prometheus", &lanes).await,
            peer_rate("victoria-metrics", &lanes).await,
            with_settings("").await,
            with_settings(SUMMING_RULE).await,
            acknowledged,
            sealed,
        ]);
    }
    let rate = |column: usize| median(rates.iter().map(|run| run[column] / 1e6).collect());
    println!("ingest, million observations a second");
    let names = [
        "Prometheus, remote write",
        "VictoriaMetrics, remote write",
        "loadcast, remote write",
        "loadcast, remote write with a summing rule",
        "loadcast, gRPC",
        "loadcast, gRPC with sealing",
    ];
    for (column, name) in names.into_iter().enumerate() {
        println!(
            "  {name}: {:.2}, {:.2}x Prometheus, {:.2}x VictoriaMetrics",
            rate(column),
            rate(column) / rate(0),
            rate(column) / rate(1)
        );
    }
}
