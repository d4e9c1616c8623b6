use std::{fs, path::Path};

use proptest::{collection::vec, prelude::*};

use super::*;
use crate::{
    series::tidy,
    store::{
        self,
        database::{Kind, key},
        folder::HISTORY_FOLDER,
        volumes::folder_of,
    },
};

fn open(folder: &Path) -> History {
    store::open(folder).unwrap().history
}

/// Without `commits`, it is as if the process had been killed once the volume was written.
fn seal(history: &History, id: SeriesId, new: &[Sample], keep_ms: i64, commits: bool) {
    let mut record = history.main.series(id).unwrap().unwrap_or_default();
    record.changes += new.len() as u64;
    let mut writes = Writes::default();
    history
        .seal(id, &mut record, new, keep_ms, &mut writes)
        .unwrap();
    writes.put_series(id, &record);
    if commits {
        history.commit(writes).unwrap();
    }
}

fn write_as_format_2(history: &History, id: SeriesId, samples: &[Sample]) {
    let (mut record, mut writes) = (SeriesRecord::default(), Writes::default());
    let mut edit = history.main.edit(id, &mut record.sealed, &mut writes);
    edit.write(samples).unwrap();
    writes.put_series(id, &record);
    history.commit(writes).unwrap();
}

fn samples(minutes: Range<i64>) -> Vec<Sample> {
    let sample = |minute: i64| Sample {
        time_ms: minute * MINUTE_MS,
        value: (minute as f64).sin(),
    };
    minutes.map(sample).collect()
}

fn all_of(history: &History, id: SeriesId) -> Vec<Sample> {
    history.read(id, 0..i64::MAX, usize::MAX).unwrap()
}

proptest! {
    #![proptest_config(crate::testing::seeded(48))]

    #[test]
    fn any_order_of_seals_and_kills_gives_the_merged_history(
        rounds in vec((-3000..400i64, 1..4i64, prop_oneof![1..30i64, 1..3000i64], 0..5u8), 1..40),
        retention in 100..20_000i64,
        is_unmoved: bool,
    ) {
        let folder = tempfile::tempdir().unwrap();
        let history = open(folder.path());
        let (mut expected, mut journalled): (Vec<Sample>, Vec<Sample>) = Default::default();
        if is_unmoved {
            expected = (5000..10_000).map(|time_ms| Sample { time_ms, value: 1.0 }).collect();
            write_as_format_2(&history, 7, &expected);
            history.declare_tails(&mut history.main.all_series().unwrap()).unwrap();
        }
        for (round, (jump, stride, count, luck)) in rounds.into_iter().enumerate() {
            let start = expected.last().map_or(10_000, |last| last.time_ms) + if round % 3 == 0 { jump } else { 1 };
            let sample = |i: i64| Sample { time_ms: start + i * stride, value: (i as f64 + round as f64).sin() };
            let mut new: Vec<_> = (0..count).map(sample).collect();
            tidy(&mut new);
            merge(&mut expected, &new);
            merge(&mut journalled, &new);
            let keep_ms = expected.last().unwrap().time_ms - retention;
            seal(&history, 7, &journalled, keep_ms, luck > 0);
            if luck == 0 {
                continue;
            }
            journalled.clear();
            prop_assert_eq!(history.read(7, keep_ms..i64::MAX, usize::MAX).unwrap(), between(&expected, keep_ms..i64::MAX));
            let held = all_of(&history, 7);
            prop_assert_eq!(held.len() as u64, history.sealed(7).unwrap().count);
            prop_assert!(between(&held, 0..keep_ms - retention / EXPIRY_SLACK).len() < 2048);
            let newest = history.read(7, history.start_of_newest(7, 500).unwrap()..i64::MAX, usize::MAX).unwrap();
            prop_assert!(newest.len() >= held.len().min(500));
            history.check_series(7).unwrap();
        }
        prop_assert_eq!(history.main.rebuilds(), 0);
    }
}

#[test]
fn damaged_chunk_in_a_volume_costs_only_itself_and_is_counted_once() {
    let folder = tempfile::tempdir().unwrap();
    let history = open(folder.path());
    seal(&history, 7, &samples(1..9000), 0, true);
    let mut rot = Writes::default();
    rot.insert(&key(Kind::Chunk, 7, MINUTE_MS), b"rot");
    let mut rot = Some(rot);
    history
        .volumes
        .read(7, |volume| volume.apply(rot.take().unwrap()))
        .unwrap();
    let left = all_of(&history, 7);
    let lost = history.main.lost_observations();
    assert!((1..=2048).contains(&lost));
    assert_eq!(left, samples(1 + lost as i64..9000));
    history.heal().unwrap();
    history.close().unwrap();
    drop(history);
    let history = open(folder.path());
    assert_eq!(
        all_of(&history, 7).len() as u64,
        history.sealed(7).unwrap().count
    );
    assert_eq!(history.main.rebuilds(), 0);
}

#[test]
fn history_of_the_released_formats_is_filed_and_a_store_without_its_volumes_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let history = open(folder.path());
    for id in 0..10 {
        write_as_format_2(&history, id, &samples(1..50_000));
    }
    let unsplit_bytes = history.main.bytes();
    history.close().unwrap();
    drop(history);
    fs::remove_dir(folder.path().join(HISTORY_FOLDER)).unwrap();

    let history = open(folder.path());
    assert!((0..10).all(|id| all_of(&history, id) == samples(1..50_000)));
    assert!(history.main.bytes() < unsplit_bytes / 3 && history.main.rebuilds() == 0);
    history.close().unwrap();
    drop(history);
    fs::remove_dir_all(folder.path().join(HISTORY_FOLDER)).unwrap();
    assert!(
        store::open(folder.path()).is_err_and(|error| error.to_string().contains("are missing"))
    );
}

#[test]
fn rewrite_frees_deleted_series_and_may_be_killed_at_each_of_its_steps() {
    let folder = tempfile::tempdir().unwrap();
    let history = open(folder.path());
    for id in (0..80).step_by(8) {
        seal(&history, id, &samples(1..60_000), 0, true);
    }
    let full_bytes = history.bytes();
    (8..80)
        .step_by(8)
        .for_each(|id| history.main.delete_series(id).unwrap());
    history.reclaim(true).unwrap();
    assert!(history.bytes() < full_bytes / 2);
    history.close().unwrap();
    drop(history);

    // In the copy, between the two renames, and before the old one is removed.
    let volume = folder_of(folder.path(), 0);
    for (whole, other) in [("db", "db.new"), ("db.new", "db.old"), ("db", "db.old")] {
        fs::rename(volume.join("db"), volume.join(whole)).unwrap();
        fs::create_dir(volume.join(other)).unwrap();
        let history = open(folder.path());
        assert_eq!(all_of(&history, 0), samples(1..60_000));
        assert_eq!(
            (
                history.main.rebuilds(),
                fs::read_dir(&volume).unwrap().count()
            ),
            (0, 1)
        );
        history.close().unwrap();
    }
}
