use super::{RateLimit, SECOND, Window};

#[test]
fn no_span_holds_more_than_the_limit_and_a_flood_gets_nearly_all_of_it() {
    const WINDOWS: i64 = 30;
    for seed in 0..40 {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let limit = RateLimit::new(rng.i64(1..500), rng.i64(1..100)).unwrap();
        let (length, mut window) = (limit.window_seconds * SECOND, Window::default());
        let (mut now, mut allowed) = (0, Vec::new());
        while now < WINDOWS * length {
            window.hold_to(limit, now);
            if window.standing(limit).remaining > 0 {
                window.add(now);
                allowed.push(now);
            }
            assert!(window.entries.len() <= 101);
            now += rng.i64(0..=length / limit.requests / 20);
        }
        let spans = allowed.windows(limit.requests as usize + 1);
        assert!(spans.into_iter().all(|it| it[it.len() - 1] - it[0] >= length), "seed {seed}");
        assert!(allowed.len() as i64 * 100 >= WINDOWS * limit.requests * 95, "seed {seed}");
    }
}

#[test]
fn a_lowered_limit_resets_when_there_is_room_under_it() {
    let mut window = Window::default();
    window.hold_to(RateLimit::SENDRY, 0);
    (0..5).for_each(|second| window.add(second * SECOND));
    let status = window.standing(RateLimit::new(2, 10).unwrap()).at(5 * SECOND);
    assert_eq!((status.remaining, status.reset), (0, 8));
}

#[test]
fn a_request_that_is_given_back_frees_only_its_own_place() {
    let mut window = Window::default();
    window.hold_to(RateLimit::SENDRY, 0);
    [1, 5, 9].into_iter().for_each(|second| window.add(second * SECOND));
    window.remove(5 * SECOND, 9 * SECOND);
    window.advance(12 * SECOND);
    window.remove(SECOND, 12 * SECOND);
    assert_eq!(window.entries, [(9 * SECOND, 1)]);
}
