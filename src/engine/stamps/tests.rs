use proptest::prelude::*;

use super::{EVERYTHING, Stamps};

/// The hasher is seeded at random, so names are tried until one has the wanted slot.
fn subject_where(stamps: &Stamps, is_wanted: impl Fn(u16) -> bool) -> String {
    (0u32..).map(|n| format!("key_{n}")).find(|name| is_wanted(stamps.slot(name))).unwrap()
}

#[test]
fn a_read_that_began_before_a_change_is_out_of_date_however_late_it_lands() {
    let stamps = Stamps::default();
    let before = stamps.epoch();
    stamps.note_change("org_a");
    assert!(!stamps.is_current(&stamps.stamp(before, ["key_a", "org_a"])));
    assert!(stamps.is_current(&stamps.stamp(stamps.epoch(), ["key_a", "org_a"])));
}

#[test]
fn a_change_to_everything_reaches_a_stamp_with_no_subjects() {
    let stamps = Stamps::default();
    let stamp = stamps.stamp(stamps.epoch(), []);
    stamps.note_change("org_a");
    assert!(stamps.is_current(&stamp));
    stamps.note_change(EVERYTHING);
    assert!(!stamps.is_current(&stamp));
}

#[test]
fn a_subject_in_the_slot_of_everything_is_not_everything() {
    let stamps = Stamps::default();
    let shared = stamps.slot(EVERYTHING);
    let twin = subject_where(&stamps, |slot| slot == shared);
    let other = subject_where(&stamps, |slot| slot != shared);
    let [of_twin, of_other] = [&twin, &other].map(|it| stamps.stamp(stamps.epoch(), [it.as_str()]));
    stamps.note_change(&twin);
    assert!(!stamps.is_current(&of_twin));
    assert!(stamps.is_current(&of_other));
}

proptest! {
    #![proptest_config(crate::seeded::config())]

    #[test]
    fn a_stamp_is_current_until_one_of_its_slots_changes(
        changes in prop::collection::vec(0..8usize, 0..10),
        subjects in prop::collection::vec(1..8usize, 0..6),
        read_at: prop::sample::Index,
    ) {
        let names = [EVERYTHING, "a", "b", "c", "d", "e", "f", "g"];
        let stamps = Stamps::default();
        let (seen, missed) = changes.split_at(read_at.index(changes.len() + 1));
        seen.iter().for_each(|&it| stamps.note_change(names[it]));
        let stamp = stamps.stamp(stamps.epoch(), subjects.iter().map(|&it| names[it]));
        let mut is_current = true;
        for &change in missed {
            stamps.note_change(names[change]);
            let is_hit = |&it: &usize| stamps.slot(names[it]) == stamps.slot(names[change]);
            is_current &= names[change] != EVERYTHING && !subjects.iter().any(is_hit);
            prop_assert_eq!(stamps.is_current(&stamp), is_current);
        }
        prop_assert_eq!(stamps.is_current(&stamp), is_current);
    }
}
