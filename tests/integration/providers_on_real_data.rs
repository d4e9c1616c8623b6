//! RecommendProviders on the real throughput sets.

use std::collections::BTreeMap;

use loadcast::proto::*;

use crate::{harness::*, providers::request};

/// Prints the figures in docs/accuracy.md.
#[tokio::test]
#[ignore = "needs the evaluation data"]
async fn hidden_pairs_are_estimated_better_than_by_the_providers_mean() {
    for name in ["ufrj_throughput", "rnp_throughput"] {
        let server = Server::with(&["--retention", "200d"]).await;
        server
            .run(&[
                "import",
                &shared(&format!("data/pairs/{name}.csv.gz")),
                "--metric",
                "throughput",
            ])
            .ok();
        let mut pairs = BTreeMap::new();
        for key in server
            .list()
            .await
            .into_iter()
            .filter_map(|summary| summary.key)
        {
            let Some(series_key::Subject::Pair(pair)) = key.subject.clone() else {
                continue;
            };
            pairs.insert(
                (pair.client, pair.provider),
                (server.history(&key).await, key),
            );
        }
        let mean = |values: &mut dyn Iterator<Item = f64>| {
            values.fold((0.0, 0.0), |(sum, n), value| (sum + value, n + 1.0))
        };
        let level = |history: &[(i64, f64)]| {
            Some(mean(&mut history.iter().map(|sample| sample.1)))
                .map(|(sum, n)| sum / n)
                .unwrap()
        };
        let mut ours = 0.0;
        let mut plain = 0.0;
        let mut inside = 0;
        let mut count = 0;
        for ((client, provider), (history, key)) in &pairs {
            let (sum, n) = mean(
                &mut pairs
                    .iter()
                    .filter(|(other, _)| other.1 == *provider && other.0 != *client)
                    .map(|pair| level(&pair.1.0)),
            );
            server
                .client
                .series()
                .delete_series(DeleteSeriesRequest {
                    key: Some(key.clone()),
                })
                .await
                .unwrap();
            if let Some(estimate) = server
                .recommend(request(client, &[provider]))
                .await
                .ok()
                .and_then(|mut ranking| ranking.remove(0).estimate)
            {
                let truth = level(history);
                ours += (estimate.value - truth).abs();
                plain += (sum / n - truth).abs();
                count += 1;
                inside +=
                    usize::from((estimate.quantiles[0]..=estimate.quantiles[2]).contains(&truth));
            }
            let (times_ms, values) = history.iter().copied().unzip();
            server
                .record(vec![Observations {
                    key: Some(key.clone()),
                    times_ms,
                    values,
                }])
                .await;
            server
                .client
                .series()
                .train(TrainRequest {
                    keys: vec![key.clone()],
                })
                .await
                .unwrap();
        }
        let [ours, plain, inside] = [ours, plain, inside as f64].map(|sum| sum / f64::from(count));
        println!(
            "{name}: {count} pairs, mean absolute error {ours:.1} against {plain:.1} \
             Mbit/s, 80% interval holds {inside:.2}"
        );
        assert!(count > 50 && ours < plain);
    }
}

/// Prints the figures in docs/accuracy.md.
#[tokio::test]
#[ignore = "needs the evaluation data"]
async fn chances_of_being_best_come_true_about_as_often_as_they_say() {
    let mut bins = [(0.0, 0.0, 0.0); 4];
    for name in ["ufrj_throughput", "rnp_throughput"] {
        let archive = Server::with(&["--retention", "200d"]).await;
        let server = Server::start().await;
        archive
            .run(&[
                "import",
                &shared(&format!("data/pairs/{name}.csv.gz")),
                "--metric",
                "throughput",
            ])
            .ok();
        let mut by_client: BTreeMap<String, Vec<_>> = BTreeMap::new();
        for key in archive
            .list()
            .await
            .into_iter()
            .filter_map(|summary| summary.key)
        {
            let Some(series_key::Subject::Pair(pair)) = key.subject.clone() else {
                continue;
            };
            by_client
                .entry(pair.client)
                .or_default()
                .push((pair.provider, archive.history(&key).await));
        }
        for (client, providers) in &by_client {
            let first = providers
                .iter()
                .map(|provider| provider.1[0].0)
                .min()
                .unwrap();
            for origin in (14..105).step_by(6).map(|days| first + days * DAY) {
                let mut truths = BTreeMap::new();
                let mut series = Vec::new();
                for (provider, history) in providers {
                    let within = |from: i64, to: i64| {
                        history
                            .iter()
                            .copied()
                            .filter(move |sample| (from..to).contains(&sample.0))
                    };
                    let coming: Vec<f64> = within(origin, origin + 3 * DAY)
                        .map(|sample| sample.1)
                        .collect();
                    if coming.len() >= 5 && within(origin - 3 * DAY, origin).count() > 0 {
                        truths.insert(
                            provider.as_str(),
                            coming.iter().sum::<f64>() / coming.len() as f64,
                        );
                        let (times_ms, values) = within(0, origin).unzip();
                        series.push(Observations {
                            key: Some(SeriesKey::pair(client, provider, "throughput")),
                            times_ms,
                            values,
                        });
                    }
                }
                if truths.len() < 2 {
                    continue;
                }
                let keys = series.iter().filter_map(|one| one.key.clone()).collect();
                server.record(series).await;
                server
                    .client
                    .series()
                    .train(TrainRequest { keys })
                    .await
                    .unwrap();
                let names: Vec<&str> = truths.keys().copied().collect();
                let best: f64 = truths.values().copied().fold(0.0, f64::max);
                let asked = RecommendProvidersRequest {
                    start: at(origin),
                    usage_duration: span(3 * DAY),
                    ..request(client, &names)
                };
                for candidate in server.recommend(asked).await.unwrap() {
                    let bin = &mut bins[[0.1, 0.4, 0.7]
                        .partition_point(|edge| *edge <= candidate.probability_best)];
                    *bin = (
                        bin.0 + 1.0,
                        bin.1 + candidate.probability_best,
                        bin.2 + f64::from(truths[candidate.name.as_str()] == best),
                    );
                }
            }
        }
    }
    bins.iter().for_each(|(count, said, won)| {
        println!(
            "{count} candidates: said {:.3}, came true {:.3}",
            said / count,
            won / count
        )
    });
    for (count, said, won) in bins {
        assert_near(won / count, said / count, 0.15);
    }
}
