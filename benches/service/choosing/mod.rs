//! Choosing providers in a closed loop, on real measurements: each choice reveals only that provider's value.
//!
//! Time is cut into rounds. In each, a client chooses among the providers that were measured in it, and
//! a provider's value is its first measurement there, so none is used twice. A policy gives shares. It
//! is scored on all values by those shares, which takes the luck of the draw out of the score, and then
//! learns the value of one provider that is drawn by them.

mod rivals;

use std::{
    collections::BTreeMap,
    io::{BufRead, BufReader},
};

use loadcast::proto::*;

use self::rivals::{Memory, Rival};
use crate::harness::*;

/// The runs with different draws. Ours take far longer.
const OUR_RUNS: u64 = 4;
const RIVALS_RUNS: u64 = 20;

struct DataSet {
    name: &'static str,
    metric: &'static str,
    round_ms: i64,
    /// Values times this are costs.
    sign: f64,
}

const SETS: [DataSet; 3] = [
    DataSet {
        name: "llm_latency",
        metric: "latency",
        round_ms: HOUR,
        sign: 1.0,
    },
    DataSet {
        name: "ufrj_throughput",
        metric: "throughput",
        round_ms: 8 * HOUR,
        sign: -1.0,
    },
    DataSet {
        name: "rnp_throughput",
        metric: "throughput",
        round_ms: 12 * HOUR,
        sign: -1.0,
    },
];

struct Offer {
    provider: String,
    time_ms: i64,
    value: f64,
}

struct Round {
    start_ms: i64,
    client: String,
    offers: Vec<Offer>,
}

/// In order of time. Those without a choice are left out.
fn rounds(set: &DataSet) -> Vec<Round> {
    let file = std::fs::File::open(shared(&format!("data/pairs/{}.csv.gz", set.name))).unwrap();
    let mut by_round: BTreeMap<(i64, String), Vec<Offer>> = BTreeMap::new();
    for row in BufReader::new(flate2::read::GzDecoder::new(file))
        .lines()
        .skip(1)
    {
        let row = row.unwrap();
        let [client, provider, seconds, value] = row.split(',').collect::<Vec<_>>()[..] else {
            panic!("{row}")
        };
        let time_ms = 1000 * seconds.parse::<i64>().unwrap();
        let offer = Offer {
            provider: provider.into(),
            time_ms,
            value: value.parse().unwrap(),
        };
        by_round
            .entry((time_ms / set.round_ms, client.into()))
            .or_default()
            .push(offer);
    }
    let round = |((number, client), mut offers): ((i64, String), Vec<Offer>)| {
        offers.sort_by(|a, b| (&a.provider, a.time_ms).cmp(&(&b.provider, b.time_ms)));
        offers.dedup_by(|later, first| later.provider == first.provider);
        (offers.len() > 1).then_some(Round {
            start_ms: number * set.round_ms,
            client,
            offers,
        })
    };
    by_round.into_iter().filter_map(round).collect()
}

/// The costs that a policy met, each with its share.
#[derive(Default)]
struct Score(Vec<(f64, f64)>);

impl Score {
    /// Returns the offer that is drawn.
    fn take<'a>(
        &mut self,
        set: &DataSet,
        round: &'a Round,
        shares: &[f64],
        random: &mut fastrand::Rng,
    ) -> &'a Offer {
        let offers = || round.offers.iter().zip(shares);
        self.0
            .extend(offers().map(|(offer, share)| (set.sign * offer.value, *share)));
        let mut left = random.f64();
        let drawn = offers().find(|(_, share)| {
            left -= *share;
            left < 0.0
        });
        drawn.map_or(&round.offers[0], |(offer, _)| offer)
    }

    /// The mean cost, and its 95th percentile.
    fn figures(mut self) -> [f64; 2] {
        let total: f64 = self.0.iter().map(|(_, share)| share).sum();
        let mean = self.0.iter().map(|(cost, share)| cost * share).sum::<f64>() / total;
        self.0.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut left = 0.95 * total;
        let high = self.0.iter().find(|(_, share)| {
            left -= share;
            left <= 0.0
        });
        [mean, high.unwrap().0]
    }
}

async fn our_shares(server: &Server, set: &DataSet, round: &Round) -> Vec<f64> {
    let request = RecommendProvidersRequest {
        client: round.client.clone(),
        metric: set.metric.into(),
        providers: round
            .offers
            .iter()
            .map(|offer| offer.provider.clone())
            .collect(),
        start: at(round.start_ms),
        usage_duration: span(set.round_ms),
        ..Default::default()
    };
    let ranking = match server.recommend(request).await {
        Err(status) if status.code() == tonic::Code::NotFound => {
            return vec![1.0 / round.offers.len() as f64; round.offers.len()];
        }
        ranking => ranking.unwrap(),
    };
    let share = |offer: &Offer| {
        ranking
            .iter()
            .find(|own| own.name == offer.provider)
            .unwrap()
            .weight
    };
    round.offers.iter().map(share).collect()
}

async fn our_run(set: &DataSet, rounds: &[Round], seed: u64) -> Score {
    let server = Server::with(&["--retention", "200d"]).await;
    let mut random = fastrand::Rng::with_seed(seed);
    let mut score = Score::default();
    // All clients choose before any learns, so that none sees another's value of the same round.
    for together in rounds.chunk_by(|a, b| a.start_ms == b.start_ms) {
        let mut series = Vec::new();
        for round in together {
            let drawn = score.take(
                set,
                round,
                &our_shares(&server, set, round).await,
                &mut random,
            );
            let key = SeriesKey::pair(&round.client, &drawn.provider, set.metric);
            series.push(regular(&key, drawn.time_ms, 1, [drawn.value]));
        }
        let keys = series.iter().filter_map(|own| own.key.clone()).collect();
        server.record(series).await;
        server
            .client
            .series()
            .train(TrainRequest { keys })
            .await
            .unwrap();
    }
    score
}

fn rivals_score(rival: Rival, set: &DataSet, rounds: &[Round]) -> Score {
    let mut score = Score::default();
    for seed in 0..RIVALS_RUNS {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut memories: BTreeMap<(&str, &str), Memory> = BTreeMap::new();
        for round in rounds {
            let memory_of =
                |offer: &Offer| memories.get(&(&round.client, &offer.provider)).copied();
            let known: Vec<Option<Memory>> = round.offers.iter().map(memory_of).collect();
            let shares = rival.shares(&known, set.sign, &mut random);
            let drawn = score.take(set, round, &shares, &mut random);
            memories
                .entry((&round.client, &drawn.provider))
                .or_default()
                .learn(drawn.value);
        }
    }
    score
}

pub async fn run() {
    for set in &SETS {
        let rounds = rounds(set);
        let best_of = |round: &Round| {
            let costs = round.offers.iter().map(|offer| set.sign * offer.value);
            (costs.fold(f64::MAX, f64::min), 1.0)
        };
        let hindsight = Score(rounds.iter().map(best_of).collect()).figures();
        let show = |policy: &str, [mean, high]: [f64; 2]| {
            println!(
                "choosing: {:16} {policy:18} mean {:9.1}, 95th percentile {:9.1}, regret {:9.1}",
                set.name,
                set.sign * mean,
                set.sign * high,
                mean - hindsight[0]
            );
        };
        show("hindsight", hindsight);
        for rival in Rival::ALL {
            show(
                &format!("{rival:?}"),
                rivals_score(rival, set, &rounds).figures(),
            );
        }
        let runs =
            futures_util::future::join_all((0..OUR_RUNS).map(|seed| our_run(set, &rounds, seed)))
                .await;
        show(
            "loadcast",
            Score(runs.into_iter().flat_map(|run| run.0).collect()).figures(),
        );
    }
}
