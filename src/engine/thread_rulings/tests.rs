use std::sync::Arc;

use super::{MAX_COPIES, MAX_KEYS, RENEWAL_INTERVAL, Ruling, ThreadRulings};
use crate::domain::ApiError;

fn refusal(number: usize) -> Arc<Ruling> {
    Ruling::refused(ApiError::forbidden(number.to_string()))
}

#[test]
fn keys_share_a_copy_only_if_their_decisions_are_equal() {
    let mut found = ThreadRulings::default();
    for (key, number) in [(b"a", 1), (b"b", 2), (b"c", 1)] {
        found.keep(key, refusal(number));
    }
    let [a, b, c] = [b"a", b"b", b"c"].map(|key| found.get(key).unwrap());
    assert!(Arc::ptr_eq(&a, &c));
    assert_eq!([&**a, &**b], [&**refusal(1), &**refusal(2)]);
}

#[test]
fn what_finds_no_room_is_passed_on_until_room_is_made() {
    for (limit, decisions) in [(MAX_KEYS, 1), (MAX_COPIES, MAX_COPIES)] {
        let mut found = ThreadRulings::default();
        for number in 0..limit {
            found.keep(&number.to_le_bytes(), refusal(number % decisions));
        }
        let late = refusal(usize::MAX);
        for _ in 0..RENEWAL_INTERVAL {
            assert!(Arc::ptr_eq(&found.keep(b"late", late.clone()), &late));
        }
        assert!(found.get(b"late").or(found.get(&0_usize.to_le_bytes())).is_none());
        found.keep(b"late", late.clone());
        assert_eq!(**found.get(b"late").unwrap(), **late);
    }
}
