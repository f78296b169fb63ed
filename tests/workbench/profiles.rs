//! A decision that is cached under a key's profile equals plain Cedar's over the whole set, at the very
//! instants and addresses where rules flip.

use std::collections::HashMap;

use fastrand::Rng;
use sendry_authz::{
    domain::{Decision, Timestamp},
    policy::{Context, PolicySet, Profile},
};
use serde_json::{Value, json};

use super::{
    generated::{LOOKUPS, Rolls, TESTS, sources_testing},
    slicing::{reference, scenario},
};

const FLIPPING: [&str; 27] = [
    r#"context.now < datetime("2030-01-05T09:00:00Z")"#,
    r#"context.now == datetime("2030-01-05T09:00:00Z")"#,
    r#"context.now.toDate() != datetime("2030-01-05")"#,
    r#"context.now.toTime() >= duration("9h") && context.now.toTime() <= duration("17h")"#,
    r#"context.now.offset(duration("-9h")).toTime().toHours() < 8"#,
    r#"[9, 23].contains(context.now.toTime().toHours())"#,
    r#"(if context.now.toTime() < duration("17h") then 1 else 2) == 2"#,
    r#"context.now.durationSince(datetime("2030-01-05")).toMilliseconds() * 200000000000 > 5"#,
    r#"principal is Key && context.now.durationSince(principal.created_at) > duration("35d")"#,
    r#"principal is Key && principal.created_at.durationSince(context.now).toDays() == -35"#,
    r#"principal is Key && principal has trial_ends && principal.trial_ends <= context.now"#,
    r#"principal is Key && {s: principal.scope, late: context.now.toTime() > duration("9h")} == {s: Scope::"full_access", late: true}"#,
    r#"context has size && context.now.toTime().toHours() < context.size"#,
    r#"context has ip && context.ip.isInRange(ip("192.0.2.64/26"))"#,
    r#"context has ip && context.ip.isInRange(ip("192.0.2.77/25"))"#,
    r#"context has ip && context.ip.isInRange(ip("::/0"))"#,
    r#"context has ip && context.ip != ip("192.0.2.1")"#,
    r#"context has ip && ip("192.0.2.64/26") == context.ip"#,
    r#"context has ip && (context.ip.isLoopback() || context.ip.isMulticast())"#,
    r#"context has ip && context.ip.isIpv6()"#,
    r#"context has ip && Tier::"high".hosts.contains(context.ip)"#,
    r#"context has ip && principal is Key && principal has tier && context.ip.isInRange(principal.tier.net)"#,
    r#"context has ip && principal is Key && principal.allowed_ips.contains(context.ip)"#,
    r#"context has ip && principal.org has office && context.ip == principal.org.office"#,
    r#"context has ip && Org::"org_a" has office && context.ip.isInRange(Org::"org_a".office)"#,
    r#"context has ip && ip("192.0.2.1").isInRange(context.ip)"#,
    r#"context has ip && [context.ip].containsAny([ip("192.0.2.63"), ip("::1")])"#,
];
const ADDRESSES: &str = "192.0.1.255 192.0.2.0 192.0.2.1 192.0.2.2 192.0.2.63 192.0.2.64 192.0.2.127 \
    192.0.2.128 192.0.2.255 192.0.3.0 127.0.0.1 126.255.255.255 224.0.0.1 ::1 ::2 ff02::1 2001:db8:: \
    2001:db8::1 2001:db7:ffff:ffff:ffff:ffff:ffff:ffff 2001:db9::";
const HOUR: i64 = 3_600_000_000;

/// Within a millisecond of an hour at which some rule may flip.
fn instant(rng: &mut Rng) -> Timestamp {
    let day: Timestamp = "2030-01-05T00:00:00Z".parse().unwrap();
    let hours = 24 * rng.i64(-1..=1) + rng.choice([0, 9, 10, 17, 23]).unwrap();
    Timestamp::from_micros(
        day.micros() + hours * HOUR + rng.choice([-1000, -1, 0, 999, 1000]).unwrap(),
    )
}

#[test]
fn a_cached_decision_equals_plain_cedar_where_rules_flip() {
    let (mut shared, mut kept, mut by_generated) = (0, 0, 0);
    let addresses = Vec::from_iter(ADDRESSES.split(' ').map(Value::from).chain([Value::Null]));
    for seed in 0..60 {
        let rng = &mut Rng::with_seed(seed);
        let mut tests = rng.choose_multiple(FLIPPING, 3);
        tests.extend([FLIPPING[seed as usize % FLIPPING.len()]; 2]);
        tests.extend(rng.choice([&TESTS[..], &LOOKUPS].concat()));
        let sources = sources_testing(rng, 6, &tests);
        let set = PolicySet::compile(&sources).unwrap();
        let whole = cedar_policy::PolicySet::from_policies(
            set.policies().iter().map(|it| it.policy.clone()),
        )
        .unwrap();
        let mut profiles = HashMap::<String, Profile>::new();
        let mut cache = HashMap::<Vec<u8>, Decision>::new();
        let (mut rolls, mut now) = (Rolls::new(rng), instant(rng));
        for step in 0..400 {
            match step % 8 {
                _ if step % 40 == 0 => rolls = Rolls::new(rng),
                0 => rolls = rolls.neighbour(rng),
                1 | 4 => now = instant(rng),
                _ => now = Timestamp::from_micros(now.micros() + rng.i64(-1..=1) * 1000),
            }
            let (_, mut described) = rolls.request();
            if described.principal.contains_key("role") {
                rolls = Rolls::new(rng);
                continue;
            }
            let (principal, context) = (&mut described.principal, &mut described.context);
            principal.insert(
                "trial_ends".into(),
                json!(["2030-01-05T17:00:00Z", null])[step / 40 % 2].clone(),
            );
            principal["org"]["office"] =
                json!(["192.0.2.1", "2001:db8::1", null])[step / 16 % 3].clone();
            (context["now"], context["ip"]) = (json!(now), rng.choice(&addresses).unwrap().clone());
            described.resource.clear();
            let asked =
                (rng.choice(["emails:send", "emails:send", "domains:delete"]).unwrap(), described);
            let scenario = scenario(&set, &asked);
            let mut request = scenario.request();
            let precise = Context { now, ..request.context.clone() };
            request.context = &precise;

            let (key, mut cache_key) = (request.principal.key().unwrap(), Vec::new());
            let profile =
                profiles.entry(format!("{key:?}")).or_insert_with(|| set.profile(key, now));
            match profile.span.contains(&now) {
                true => kept += 1,
                false => *profile = set.profile(key, now),
            }
            let uncached = set.decide(&request);
            if set.profiled_key(&request, profile, &mut cache_key).is_none() {
                continue;
            }
            let Some(cached) = cache.insert(cache_key, uncached.clone()) else { continue };
            assert_eq!(cached, uncached, "seed {seed}: {asked:?}");
            shared += 1;
            if cached.policies.iter().any(|id| id.starts_with("generated")) || step % 10 == 0 {
                let (allowed, policies, _) = reference(&sources, &set, &whole, &request, &asked.1);
                let ours = cached.policies.iter().map(ToString::to_string).collect();
                assert_eq!(
                    (cached.outcome.is_ok(), ours),
                    (allowed, policies),
                    "seed {seed}: {asked:?}"
                );
                by_generated += 1;
            }
        }
    }
    assert!(shared > 4000 && kept > 4000 && by_generated > 1000, "{shared} {kept} {by_generated}");
}
