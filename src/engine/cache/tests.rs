use std::sync::Arc;

use proptest::prelude::*;

use super::{Cache, Digest, Stamps, Subjects};

const SUBJECTS: [&str; 3] = ["key_a", "key_b", "key_c"];

struct Row {
    key: usize,
    version: u32,
}

impl Subjects for Row {
    fn subjects(&self) -> impl IntoIterator<Item = &str> {
        [SUBJECTS[self.key]]
    }
}

/// They differ only at the end, so all of them pick the same hot slot.
fn digest(key: usize) -> Digest {
    let mut digest = Digest([0; 32]);
    digest.0[31] = key as u8;
    digest
}

fn cache(size: u64) -> (Cache<Row>, Arc<Stamps>) {
    let stamps = Arc::default();
    (Cache::new(size, &stamps), stamps)
}

#[test]
fn a_size_of_zero_turns_the_cache_off() {
    let (cache, stamps) = cache(0);
    assert_eq!(cache.insert(digest(0), stamps.epoch(), Row { key: 0, version: 7 }).version, 7);
    assert!(cache.get(digest(0)).is_none());
}

#[test]
fn entries_that_share_a_hot_slot_stay_apart() {
    let (cache, stamps) = cache(16);
    for key in [0, 1] {
        cache.insert(digest(key), stamps.epoch(), Row { key, version: 0 });
    }
    for key in [0, 0, 1, 1, 0] {
        assert_eq!(cache.get(digest(key)).unwrap().key, key);
    }
    assert!(cache.get(digest(2)).is_none());
}

#[test]
fn an_old_hot_entry_neither_answers_nor_hides_its_successor() {
    let (cache, stamps) = cache(16);
    cache.insert(digest(0), stamps.epoch(), Row { key: 0, version: 0 });
    assert!(cache.get(digest(0)).is_some());
    stamps.note_change(SUBJECTS[0]);
    assert!(cache.get(digest(0)).is_none());
    cache.insert(digest(0), stamps.epoch(), Row { key: 0, version: 1 });
    assert_eq!(cache.get(digest(0)).unwrap().version, 1);
}

#[derive(Debug, Clone, Copy)]
enum Step {
    Change,
    BeginRead,
    EndRead,
    Remove,
    Get,
}

proptest! {
    #![proptest_config(crate::seeded::config())]

    #[test]
    fn no_order_of_reads_and_changes_yields_an_old_row(
        steps in prop::collection::vec(
            (
                prop::sample::select(
                    &[Step::Change, Step::BeginRead, Step::EndRead, Step::Remove, Step::Get][..]
                ),
                0..SUBJECTS.len(),
            ),
            0..80,
        ),
    ) {
        let (cache, stamps) = cache(16);
        let mut versions = [0; SUBJECTS.len()];
        let mut reads = Vec::new();
        for (step, key) in steps {
            match step {
                Step::Change => {
                    versions[key] += 1;
                    stamps.note_change(SUBJECTS[key]);
                }
                Step::BeginRead => reads.push((stamps.epoch(), Row { key, version: versions[key] })),
                Step::EndRead if reads.is_empty() => {}
                Step::EndRead => {
                    let (read_at, row) = reads.remove(key % reads.len());
                    cache.insert(digest(row.key), read_at, row);
                }
                Step::Remove => cache.remove(digest(key)),
                Step::Get => {
                    if let Some(row) = cache.get(digest(key)) {
                        prop_assert_eq!((row.key, row.version), (key, versions[key]));
                    }
                }
            }
        }
    }
}
