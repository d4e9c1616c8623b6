//! The scaler as KEDA calls it, with the trigger of `examples/integrations`.

use loadcast::proto::*;
use tonic::Code;

use crate::{
    access::{READER, WRITER},
    examples::{example, example_server},
    harness::*,
    keda_wire::{self, Figures},
};

pub fn metadata_of(scaled_object: &str) -> Vec<(&str, &str)> {
    scaled_object
        .lines()
        .skip_while(|line| !line.contains("type: external"))
        .filter_map(|line| line.strip_prefix("        ")?.split_once(": "))
        .map(|(key, value)| (key, value.trim_matches('"')))
        .collect()
}

#[tokio::test]
async fn token_in_the_metadata_is_checked_and_never_logged() {
    let server = example_server(&[], &[]).await;
    server
        .send(&cpu("web"), now() - 9 * MINUTE, MINUTE, [0.5; 10])
        .await;
    let keda = channel(&server.address);
    let trigger = [("host", "web"), ("metric", "cpu"), ("target", "1")];
    let with = async |token: &str| {
        keda_wire::get_metrics(&keda, &[&trigger[..], &[("tokenFromEnv", token)]].concat()).await
    };
    assert_eq!(with(READER).await.unwrap().exact, 0.5);
    assert_refused(with(WRITER).await, Code::PermissionDenied, &[]);
    assert_refused(with("wrong").await, Code::Unauthenticated, &[]);
    let without = keda_wire::get_metrics(&keda, &trigger).await;
    assert_refused(without, Code::Unauthenticated, &["tokenFromEnv"]);
    assert!(!server.log().contains(READER));
}

#[tokio::test]
async fn scaler_gives_the_coming_peak_never_less_than_now_and_an_error_without_fresh_data() {
    let server = Server::start().await;
    let scaled_object = example("scaledobject.yaml", &[]);
    let named = [("host", "shop"), ("metric", "requests")];
    let metadata = [&metadata_of(&scaled_object)[..], &named].concat();
    let keda = channel(&server.address);
    let key = SeriesKey::host("shop", "requests");
    let with = async |changes: &[(&str, &str)]| {
        keda_wire::get_metrics(&keda, &[&metadata, changes].concat()).await
    };
    let spec: Figures = keda_wire::call(&keda, "GetMetricSpec", keda_wire::object(&metadata))
        .await
        .unwrap();
    assert_eq!((spec.all[0].whole, spec.all[0].exact), (50, 50.0));
    assert_refused(with(&[]).await, Code::NotFound, &["shop"]);

    // A rush comes every hour, and the next is five minutes away.
    let start = now() / MINUTE * MINUTE - 1434 * MINUTE;
    server
        .send(
            &key,
            start,
            MINUTE,
            (0..1435).map(|minute| if minute % 60 < 3 { 400.0 } else { 100.0 }),
        )
        .await;
    server.train().await;
    let coming = with(&[]).await.unwrap();
    assert_near(coming.exact, 400.0, 30.0);
    assert_eq!(
        (coming.name.as_str(), coming.whole),
        ("s0-loadcast", coming.exact.ceil() as i64)
    );
    assert_near(with(&[("horizon", "2m")]).await.unwrap().exact, 100.0, 30.0);
    server
        .send(&key, start + 1435 * MINUTE, MINUTE, [900.0])
        .await;
    assert!(with(&[("quantile", "0.01")]).await.unwrap().exact >= 900.0);
    for method in ["IsActive", "StreamIsActive"] {
        assert!(
            keda_wire::call::<_, bool>(&keda, method, keda_wire::object(&metadata))
                .await
                .unwrap()
        );
    }

    server
        .send(
            &SeriesKey::host("old", "requests"),
            now() - HOUR,
            MINUTE,
            [100.0; 30],
        )
        .await;
    assert_refused(
        with(&[("host", "old")]).await,
        Code::FailedPrecondition,
        &["no observation for"],
    );
    for (name, value) in [("target", "0"), ("quantile", "NaN"), ("horizon", "soon")] {
        assert_refused(
            with(&[(name, value)]).await,
            Code::InvalidArgument,
            &[name, value],
        );
    }
}
