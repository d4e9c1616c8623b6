use std::collections::BTreeMap;

use super::*;
use crate::store::{
    database::{Cleaning, open_sled, wait_until_closed},
    salvage::SEGMENT_BYTES,
};

type Contents = BTreeMap<Vec<u8>, Vec<u8>>;

fn with_sled(path: &Path, work: impl FnOnce(&sled::Db)) {
    let sled = open_sled(path, Cleaning::Off).unwrap();
    work(&sled);
    sled.flush().unwrap();
    drop(sled);
    wait_until_closed(path).unwrap();
}

/// Writes to forty series in turn, as sealing does, and then deletes about a third of them.
fn churn(path: &Path, contents: &mut Contents, random: &mut fastrand::Rng) {
    with_sled(path, |sled| {
        for _ in 0..3000 {
            let key = vec![b'c', random.u8(..40), random.u8(..100)];
            let value = vec![random.u8(..); random.usize(..6000)];
            sled.insert(&key, value.as_slice()).unwrap();
            contents.insert(key, value);
        }
        let doomed: Vec<u8> = (0..40).filter(|_| random.u8(..3) == 0).collect();
        let mut batch = sled::Batch::default();
        for (key, _) in contents.extract_if(.., |key, _| doomed.contains(&key[1])) {
            batch.remove(key);
        }
        sled.apply_batch(batch).unwrap();
    });
}

fn assert_holds(path: &Path, contents: &Contents) {
    with_sled(path, |sled| {
        let pairs = sled.iter().map(Result::unwrap);
        assert!(
            pairs
                .map(|(key, value)| (key.to_vec(), value.to_vec()))
                .eq(contents.clone())
        );
    });
}

#[test]
fn file_shrinks_to_its_contents_with_little_room_and_can_be_written_again() {
    for seed in 0..3 {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path();
        let mut random = fastrand::Rng::with_seed(seed);
        let mut contents = Contents::new();
        for _ in 0..4 {
            churn(path, &mut contents, &mut random);
            compact(path, 2 * SEGMENT_BYTES).unwrap();
            let held: u64 = contents.values().map(|value| value.len() as u64).sum();
            let length = open(path).unwrap().metadata().unwrap().len();
            assert!(
                length <= held * 5 / 4 + 2 * SEGMENT_BYTES,
                "{length} for {held}"
            );
            assert_holds(path, &contents);
        }
    }
}

#[test]
fn contents_are_whole_before_the_file_is_shortened_and_when_a_move_was_cut_short() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path();
    let mut contents = Contents::new();
    churn(path, &mut contents, &mut fastrand::Rng::with_seed(7));
    let file = open(path).unwrap();
    remove_snapshots(path).unwrap();
    repack::repack(&file, &Log::read(path).unwrap(), 2 * SEGMENT_BYTES).unwrap();
    assert_holds(path, &contents);

    compact(path, 0).unwrap();
    let mut first = vec![0; SEGMENT_BYTES as usize];
    file.read_exact_at(&mut first, 0).unwrap();
    let end = file
        .metadata()
        .unwrap()
        .len()
        .next_multiple_of(SEGMENT_BYTES);
    file.write_all_at(&first, end).unwrap();
    assert_holds(path, &contents);
}
