//! The in-process layer with a warm cache, beside one evaluation by Cedar, on one thread and on two.

#![allow(clippy::unwrap_used, reason = "a benchmark fails by panicking")]

use std::{
    convert::Infallible,
    future::ready,
    hint::black_box,
    iter,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use axum::{body::Body, response::Response};
use cedar_policy::{Authorizer, Context, Decision, Entities};
use criterion::{Criterion, criterion_group, criterion_main};
use http::{HeaderValue, Method, Request, Uri, header::AUTHORIZATION};
use sendry_authz::{
    AuthzLayer, Engine, EngineOptions,
    accounts::orgs,
    domain::KeyFacts,
    keys::{self, NewKey},
    policy::{self, PolicySet, PrincipalFacts, Resource},
    store::AuditActor,
};
use serde_json::json;
use tokio::runtime::Runtime;
use tower::{Layer, Service, service_fn};

const KEYS: usize = 1000;
const BATCH: u64 = 1024;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The `Authorization` value of each key, and the facts of one.
async fn make_keys(engine: &Engine) -> (Vec<String>, KeyFacts) {
    let (store, rules) = (engine.store(), engine.policy_set());
    let new = serde_json::from_value(json!({ "name": "Acme", "plan": "enterprise" })).unwrap();
    let org =
        orgs::create(store, rules.catalog(), &AuditActor::operator(), new).await.unwrap().value;
    let mut keys = Vec::new();
    for _ in 0..KEYS {
        let new = NewKey::named("Key".parse().unwrap());
        keys.push(
            keys::create_as_operator(store, &rules, &org.id, new, &Default::default())
                .await
                .unwrap(),
        );
    }
    let facts = store.read().key(&keys.first().unwrap().details.id).await.unwrap().unwrap().facts;
    (keys.iter().map(|issued| format!("Bearer {}", issued.key.expose())).collect(), facts)
}

/// The time that `threads` threads take to share `requests` sends, each with a random key.
fn send<S>(
    runtime: &Runtime,
    service_of: impl Fn(usize) -> S + Sync,
    keys: &[String],
    threads: usize,
    requests: u64,
) -> Duration
where
    S: Service<Request<()>, Response = Response, Error = Infallible>,
{
    // Taken in batches, so that a thread on a slower core does not leave the other idle.
    let taken = AtomicU64::new(0);
    let take_batch = || requests.saturating_sub(taken.fetch_add(BATCH, Relaxed)).min(BATCH);
    let work = async |thread| {
        let (mut service, mut rng) = (service_of(thread), fastrand::Rng::with_seed(thread as u64));
        let keys: Vec<HeaderValue> = keys.iter().map(|key| key.parse().unwrap()).collect();
        let uri = Uri::from_static("/v1/emails");
        let began = Instant::now();
        for _ in iter::repeat_with(take_batch).take_while(|&size| size > 0).flat_map(|size| 0..size)
        {
            let mut request = Request::new(());
            (*request.method_mut(), *request.uri_mut()) = (Method::POST, uri.clone());
            request.headers_mut().insert(AUTHORIZATION, rng.choice(&keys).unwrap().clone());
            assert_eq!(service.call(black_box(request)).await.unwrap().status(), 200);
        }
        began.elapsed()
    };
    thread::scope(|scope| {
        let work = &work;
        let spawn = |thread| scope.spawn(move || runtime.block_on(work(thread)));
        let workers: Vec<_> = (0..threads).map(spawn).collect();
        workers.into_iter().map(|worker| worker.join().unwrap()).max().unwrap()
    })
}

/// Plain Cedar on the shipped policies, with the entities and the request built beforehand.
fn plain_cedar(criterion: &mut Criterion, rules: &PolicySet) {
    let schema = rules.catalog().schema();
    let policies = rules.policies().iter().map(|named| named.policy.clone());
    let policies = cedar_policy::PolicySet::from_policies(policies).unwrap();
    let uid = |kind: &str, id: &str| json!({ "type": kind, "id": id });
    let (org, plan, time) = (uid("Org", "o"), uid("Plan", "enterprise"), "2030-01-01T00:00:00Z");
    let key = json!({
        "org": org, "name": "Key", "scope": uid("Scope", "sending_access"), "mode": uid("Mode", "live"),
        "created_at": time, "allowed_ips": [], "action_wildcards": [], "disabled": false,
    });
    let entities = json!([
        { "uid": uid("Key", "k"), "attrs": key, "parents": [org] },
        { "uid": org, "attrs": { "name": "Acme", "plan": plan, "suspended": false }, "parents": [] },
        { "uid": plan, "attrs": {}, "parents": [] },
    ]);
    let entities = Entities::from_json_value(entities, Some(schema)).unwrap();
    let [principal, action, resource] =
        [r#"Key::"k""#, r#"Action::"emails:send""#, r#"Org::"o""#].map(|uid| uid.parse().unwrap());
    let context =
        json!({ "now": time, "ip_listed": false, "old_secret": false, "checks_domains": false });
    let context = Context::from_json_value(context, Some((schema, &action))).unwrap();
    let request = cedar_policy::Request::new(principal, action, resource, context, None).unwrap();
    let authorizer = Authorizer::new();
    criterion.bench_function("plain Cedar", |bencher| {
        bencher.iter(|| {
            let response = authorizer.is_authorized(black_box(&request), &policies, &entities);
            assert_eq!(response.decision(), Decision::Allow);
        });
    });
}

/// What a miss of the decision cache costs: entities, the sliced policies, and the obligations.
fn sliced_cedar(criterion: &mut Criterion, rules: &PolicySet, key: &KeyFacts) {
    let request = policy::Request {
        principal: PrincipalFacts::Key(key),
        action: rules.catalog().action("emails:send").unwrap(),
        resource: Resource::Org(&key.org),
        context: &policy::Context::new(None),
    };
    criterion.bench_function("sliced Cedar", |bencher| {
        bencher.iter(|| assert!(rules.decide(black_box(&request)).outcome.is_ok()));
    });
}

fn measure(criterion: &mut Criterion) {
    let (runtime, folder) = (Runtime::new().unwrap(), tempfile::tempdir().unwrap());
    let options = EngineOptions::new(format!("sqlite://{}/keys.db", folder.path().display()));
    let engine = runtime.block_on(Engine::start(options.clone())).unwrap();
    let (keys, facts) = runtime.block_on(make_keys(&engine));
    plain_cedar(criterion, &engine.policy_set());
    sliced_cedar(criterion, &engine.policy_set(), &facts);

    let handler = service_fn(|request: Request<()>| {
        black_box(request);
        ready(Ok(Response::new(Body::empty())))
    });
    criterion.bench_function("no layer", |bencher| {
        bencher.iter_custom(|count| send(&runtime, |_| handler, &keys, 1, count));
    });
    let layer = AuthzLayer::in_process(engine);
    let other_layer = AuthzLayer::in_process(runtime.block_on(Engine::start(options)).unwrap());
    // Threads with an engine each share nothing, so they show the most that two cores can give.
    for (name, layers) in [
        ("one thread", &[&layer][..]),
        ("two threads", &[&layer, &layer]),
        ("two threads with an engine each", &[&layer, &other_layer]),
    ] {
        let service_of = |thread: usize| layers.get(thread).unwrap().layer(handler);
        criterion.bench_function(&format!("warm layer, {name}"), |bencher| {
            bencher.iter_custom(|count| send(&runtime, service_of, &keys, layers.len(), count));
        });
    }
}

criterion_group!(benches, measure);
criterion_main!(benches);
