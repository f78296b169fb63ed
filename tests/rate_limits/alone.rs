//! Where a limit can stand, and what counts against it.

use std::time::Duration;

use serde_json::json;

use super::{HOUR, allowed, rate, sending};
use crate::support::{Deployment, Run, TestKey, eventually, released_files, start};

const PLANS: &str = "entities/plans.json";

#[tokio::test]
async fn an_organizations_replaces_the_plans_and_a_keys_own_holds_beside_it() {
    let deployment = Deployment::new().await;
    deployment.copy_policies(".");
    let limited = r#""max_keys": 10, "rate_limit": {"requests": 5, "window_seconds": 3600}"#;
    deployment.edit(PLANS, r#""max_keys": 10"#, limited);
    let server = deployment.serve(&[]).await;
    let (org, admin) = (deployment.org("pro").await, server.with(&deployment.service(true).await));
    let room = async |own| allowed(&server, &deployment.key_with(&org, own).await, 20).await;
    for (own, expected) in
        [(json!({}), 5), (json!({}), 5), (rate(2, 60), 2), (rate(9, 60), 5), (rate(9, HOUR), 5)]
    {
        assert_eq!(room(own).await, expected);
    }
    let path = format!("/admin/v1/orgs/{org}");
    assert_eq!(admin.patch(&path, rate(8, HOUR)).await.expect(200)["rate_limit"]["requests"], 8);
    assert_eq!(room(json!({})).await, 8);
    deployment.cli(&["org", "set-rate-limit", &org, "plan"]).await;
    assert_eq!(room(json!({})).await, 5);

    let unlimited = deployment.key(&deployment.org("business").await, "full_access").await;
    assert_eq!(allowed(&server, &unlimited, 100).await, 100);
    assert!(server.authorize(sending(&unlimited)).await.get("rate_limit").is_none());
    let session = server.sign_in(&deployment.user(&[(&org, "owner")]).await).await;
    assert_eq!(allowed(&server, &TestKey { secret: session, ..unlimited }, 20).await, 20);
}

#[tokio::test]
async fn every_entry_point_spends_from_one_budget_and_a_refusal_spends_nothing() {
    let deployment = Deployment::new().await;
    let mut server = deployment.serve(&["--decision-log", "log"]).await;
    let org = deployment.org("pro").await;
    let owner = server.with(&deployment.key(&org, "full_access").await.secret);
    let key = deployment.key_with(&org, rate(4, HOUR)).await;
    let api = server.with(&key.secret);
    let refused_anyway = async || {
        assert_eq!(server.may(&key.secret, "domains:write").await, "insufficient_scope");
        api.post("/v1/api-keys", json!({ "name": "x" }))
            .await
            .expect_error(403, "insufficient_scope");
        api.get("/v1/api-keys?limit=none").await.expect_invalid("limit");
    };
    let evaluation = json!({
        "subject": { "type": "key", "id": key.id }, "action": { "name": "emails:send" }, "resource": { "type": "org", "id": org },
    });
    let authzen = async || {
        server.service.post("/access/v1/evaluation", evaluation.clone()).await.expect(200)["context"].take()
    };
    refused_anyway().await;
    let first = server.authorize(sending(&key)).await;
    assert_eq!(first["rate_limit"], json!({ "limit": 4, "remaining": 3, "reset": HOUR }));
    assert_eq!(api.get("/v1/me").await.header("ratelimit-remaining"), "2");
    assert_eq!(authzen().await["rate_limit"]["remaining"], 1);

    // Neither a change nor a new secret starts the count anew.
    owner.patch(&key.path(""), rate(4, HOUR + 1)).await.expect(200);
    let rotated =
        owner.post(&key.path("/rotate"), json!({ "grace_seconds": 600 })).await.expect(200);
    assert_eq!(allowed(&server, &TestKey::issued(&rotated), 3).await, 1);
    assert_eq!(authzen().await["status"], 429);
    let throttled = api.get("/v1/api-keys").await;
    assert_eq!(throttled.header("retry-after"), throttled.header("ratelimit-reset"));
    throttled.expect_error(429, "rate_limited");
    refused_anyway().await;
    let usage = async || owner.get(&key.path("/usage")).await.expect(200);
    eventually("they show", async || usage().await["denials"]["rate_limited"] == 4).await;

    server.stop().await;
    Run::of(&mut deployment.command(&["policy", "replay", "log"]))
        .exits(0)
        .never_says("Requests that");
}

#[tokio::test]
async fn a_client_that_waits_as_it_is_told_is_allowed() {
    let (deployment, server) = start().await;
    let key = deployment.key_with(&deployment.org("pro").await, rate(1, 2)).await;
    let mut wait = 0;
    eventually("it is throttled", async || {
        let verdict = server.authorize(sending(&key)).await;
        wait = verdict["rate_limit"]["reset"].as_u64().unwrap();
        verdict["status"] == 429
    })
    .await;
    tokio::time::sleep(Duration::from_secs(wait)).await;
    assert_eq!(allowed(&server, &key, 1).await, 1);
}

#[tokio::test]
async fn a_denial_on_another_replica_replaces_the_allow() {
    let (deployment, first) = start().await;
    let second = deployment.serve(&[]).await;
    let org = deployment.org("pro").await;
    let (key, reader) =
        (deployment.key(&org, "sending_access").await, deployment.key(&org, "read_only").await);
    assert_eq!(allowed(&first, &key, 4).await, 4);
    for is_verified in [true, true, true, false] {
        let mut again = sending(&key);
        (again["again"], again["context"]) =
            ("instead".into(), json!({ "domain_verified": is_verified }));
        second.authorize(again).await;
    }
    eventually("it shows 3 and 1", async || {
        let usage = first.with(&reader.secret).get(&key.path("/usage")).await.expect(200);
        usage["total_allowed"] == 3 && usage["total_denied"] == 1
    })
    .await;
}

#[tokio::test]
async fn a_limit_is_taken_as_people_write_it_or_refused_with_the_reason() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let key = deployment.key(&org, "read_only").await;
    for (typed, seconds) in
        [("100/10s", 10), (" 100 per 10 Seconds", 10), ("100/min", 60), ("100/2h", 7200)]
    {
        let shown = deployment.cli(&["key", "update", &key.id, "--rate-limit", typed]).await;
        assert_eq!(shown["rate_limit"], rate(100, seconds)["rate_limit"]);
    }
    for typed in ["100", "100/", "100/10ms", "0/10s", "1/2d"] {
        let refusal =
            deployment.cli_error(&["key", "update", &key.id, "--rate-limit", typed]).await;
        assert!(refusal.contains("--rate-limit"), "{refusal}");
    }
    let owner = server.with(&deployment.key(&org, "full_access").await.secret);
    for (body, field) in [
        (rate(0, 10), "rate_limit"),
        (rate(1, 86_401), "rate_limit"),
        (json!({ "rate_limit": { "requests": 1 } }), "rate_limit.window_seconds"),
        (json!({ "rate_limit": { "requests": 1.5, "window_seconds": 1 } }), "rate_limit.requests"),
    ] {
        owner.patch(&key.path(""), body).await.expect_invalid(field);
    }
    assert!(
        owner.patch(&key.path(""), json!({ "rate_limit": null })).await.expect(200)["rate_limit"]
            .is_null()
    );

    released_files().into_iter().for_each(|(name, bytes)| deployment.write(name, bytes));
    let refusal = deployment.cli_error(&["key", "update", &key.id, "--rate-limit", "1/s"]).await;
    assert!(refusal.contains("narrow-keys.cedar"), "{refusal}");
}

#[tokio::test]
async fn a_plans_limit_is_checked_and_cannot_be_misplaced() {
    let deployment = Deployment::new().await;
    deployment.copy_policies(".");
    let example = include_str!("../../examples/plans.json");
    let check = |plans: String| {
        deployment.write(PLANS, plans);
        Run::of(&mut deployment.command(&["policy", "check"]))
    };
    check(example.replace("100", "0")).exits(1).says("needs requests from 1");
    check(example.replacen("\"parents\"", "\"rate_limit\": 1, \"parents\"", 1))
        .exits(1)
        .says("belongs in its attrs");
    check(example.to_owned()).exits(0);
}

#[tokio::test]
#[ignore = "needs cvc5"]
async fn diff_reports_a_changed_limit() {
    let deployment = Deployment::new().await;
    ["old", "new"].into_iter().for_each(|side| deployment.copy_policies(side));
    deployment.write(format!("new/{PLANS}"), include_str!("../../examples/plans.json"));
    let diff = |old, new| Run::of(&mut deployment.command(&["policy", "diff", old, new]));
    diff("old", "new").exits(0).says("rate_limit none → 100/10s");
    diff("new", "old").exits(1).says("rate_limit 100/10s → none");
}
