use std::time::{Duration, Instant};

use proptest::prelude::*;

use super::Lease;

const TERM: Duration = Duration::from_millis(250);
const TICK: Duration = Duration::from_nanos(1);

#[test]
fn the_term_and_the_stale_window_exclude_their_ends() {
    let (origin, window) = (Instant::now(), Duration::from_secs(30));
    let lease = Lease::new(origin, TERM, window);
    let read = origin + Duration::from_secs(3600);
    lease.renew(read);
    assert_eq!(lease.renewed_at(), read);
    assert!(lease.is_fresh(read + TERM - TICK));
    assert!(!lease.is_fresh(read + TERM));
    assert!(lease.may_be_stale(read + TERM + window - TICK));
    assert!(!lease.may_be_stale(read + TERM + window));
}

#[test]
fn a_term_of_zero_needs_a_read_that_began_after_the_request() {
    let started = Instant::now();
    let lease = Lease::new(started, Duration::ZERO, Duration::ZERO);
    assert!(!lease.is_fresh(started));
    lease.renew(started + TICK);
    assert!(lease.is_fresh(started));
    assert!(!lease.renewal_interval().is_zero());
}

#[test]
fn an_endless_stale_window_does_not_overflow() {
    let origin = Instant::now();
    let lease = Lease::new(origin, TERM, Duration::MAX);
    let next_year = origin + Duration::from_secs(365 * 86_400);
    assert!(lease.may_be_stale(next_year));
    assert!(!lease.is_fresh(next_year));
}

#[test]
fn the_lease_outlasts_three_missed_renewals() {
    let origin = Instant::now();
    let lease = Lease::new(origin, TERM, Duration::ZERO);
    assert!(lease.is_fresh(origin + lease.renewal_interval() * 4));
}

proptest! {
    #![proptest_config(crate::seeded::config())]

    /// The promise of revocation. The ranges are small so that instants often coincide.
    #[test]
    fn once_a_writer_has_waited_one_term_only_a_read_after_its_commit_will_do(
        [term, window, read, commit, delay] in prop::array::uniform5(0..6u64),
    ) {
        let [term, window, read, commit, delay] =
            [term, window, read, commit, delay].map(Duration::from_nanos);
        let origin = Instant::now();
        let lease = Lease::new(origin, term, window);
        lease.renew(origin + read);
        let returned = origin + commit + term;
        prop_assert_eq!(lease.is_fresh(returned + delay), read > commit + delay);
        prop_assert_eq!(lease.may_be_stale(returned + window + delay), read > commit + delay);
    }
}
