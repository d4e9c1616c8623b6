use std::convert::Infallible;

use xxhash_rust::xxh3::xxh3_128;

use super::*;

const T0: i64 = 1_700_000_000_000;

fn mapper(rule: &str, max_sources: usize) -> Mapper {
    let replica_labels = vec!["replica".to_owned()];
    Mapper::new(
        vec![toml::from_str(rule).unwrap()],
        replica_labels,
        max_sources,
    )
}

/// Sends the value 1 at `second`, from host `a` with one more label.
fn send(mapper: &Mapper, label: (&str, &str), second: i64) -> Batch {
    let labels = || {
        let labels = [("__name__", "m"), ("instance", "a"), label];
        let owned = labels.map(|(name, value)| (name.to_owned(), value.to_owned()));
        Ok::<_, Infallible>(Labelled::from_prometheus(owned.into()))
    };
    let time_ms = T0 + 1000 * second;
    let mut mapping = mapper.start(time_ms);
    let fingerprint = xxh3_128(format!("{label:?}").as_bytes());
    let Ok(()) = mapping.add(fingerprint, &[(time_ms, Point::Untyped(1.0))], labels);
    mapping.finish()
}

#[test]
fn second_source_is_left_out_until_the_first_falls_silent() {
    let mapper = mapper("", 9);
    let taken = [("0", 0), ("0", 10), ("1", 12), ("1", 50), ("0", 55)]
        .map(|(core, second)| send(&mapper, ("core", core), second).receipt);
    assert!(taken.iter().all(|receipt| receipt.rejected == 0));
    assert_eq!(taken.map(|receipt| receipt.accepted), [1, 1, 0, 1, 0]);
    assert_eq!(mapper.left_out(), 2);
}

#[test]
fn standby_replica_is_neither_stored_nor_counted_as_left_out() {
    let mapper = mapper("", 9);
    let taken = [("0", 0), ("1", 2), ("0", 15), ("1", 17), ("1", 47)]
        .map(|(replica, second)| send(&mapper, ("replica", replica), second).receipt.accepted);
    assert_eq!(taken, [1, 0, 1, 0, 1]);
    assert_eq!(mapper.left_out(), 0);
}

#[test]
fn host_is_built_from_several_labels() {
    let batch = send(&mapper("host = '{zone}/{instance}'", 9), ("zone", "eu"), 0);
    assert_eq!(
        SeriesKey::name_in(batch.parts().next().unwrap().key),
        "eu/a"
    );
}

#[test]
fn exploding_label_meets_the_limit_until_old_sources_are_forgotten() {
    let mapper = mapper("combine = 'max'", 3);
    let reason = |core: i32, second| {
        let batch = send(&mapper, ("core", &core.to_string()), second);
        batch.receipt.reasons.concat()
    };
    for core in 0..50 {
        assert_eq!(reason(core, 0).contains("--max-sources"), core >= 3);
    }
    assert_eq!(reason(1, 5), "");
    assert_eq!(reason(49, 1000), "");
}

#[test]
fn rules_for_the_node_exporter_are_sound() {
    let rules = node_exporter_rules().unwrap();
    assert_eq!(rules.len(), 4);
    assert!(rules.iter().all(|rule| rule.check().is_ok()));
}
