//! `Idempotency-Key`, and the twins that a repeat without one leaves.

use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::support::{Api, TestKey, eventually, start};

const KEYS: &str = "/v1/api-keys";

fn under(api: &Api, key: &str) -> Api {
    api.header("idempotency-key", key)
}

fn named() -> Value {
    json!({ "name": "Deploy", "scope": "read_only" })
}

#[tokio::test]
async fn a_repeat_on_any_replica_gives_the_same_key_until_its_secret_is_used() {
    let (deployment, first) = start().await;
    let second = deployment.serve(&[]).await;
    let maker = deployment.key(&deployment.org("free").await, "full_access").await;
    let [here, there] = [&first, &second].map(|server| server.with(&maker.secret));
    let lost = TestKey::issued(&under(&here, "a \"b\"").post(KEYS, named()).await.expect(201));

    // The plan is full by now, and the body is only laid out otherwise.
    let body = r#"{"scope": "read_only", "mode": null, "name": "Deploy"}"#;
    let repeat = under(&there, r#""a \"b\"""#).post_raw(KEYS, body).await;
    assert_eq!(repeat.header("idempotent-replayed"), "true");
    let kept = TestKey::issued(&repeat.expect(201));
    assert_eq!(kept.id, lost.id);
    assert_eq!(first.may(&lost.secret, "emails:read").await, "unauthorized");
    assert_eq!(first.may(&kept.secret, "emails:read").await, "allow");

    // At once, long before usage is saved.
    let used = under(&there, "a \"b\"").post(KEYS, named()).await.expect_error(409, "conflict");
    assert_eq!(used["details"]["key_id"], kept.id);
    assert_eq!(second.may(&kept.secret, "emails:read").await, "allow");
    under(&here, "a \"b\"")
        .post(KEYS, json!({ "name": "Other" }))
        .await
        .expect_invalid("Idempotency-Key");
    under(&here, "a \"b\"")
        .post(&kept.path("/rotate"), json!({}))
        .await
        .expect_invalid("Idempotency-Key");
    for bad in ["", "\"\"", "\"open", &"k".repeat(256)] {
        under(&here, bad).post(KEYS, named()).await.expect_invalid("Idempotency-Key");
    }
}

#[tokio::test]
async fn it_holds_for_one_credential_and_one_day_and_not_after_a_refusal() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let api = async || under(&server.with(&deployment.key(&org, "full_access").await.secret), "k");
    let (mine, theirs) = (api().await, api().await);
    let too_late = json!({ "name": "x", "expires_at": "2020-01-01T00:00:00Z" });
    mine.post(KEYS, too_late).await.expect_invalid("expires_at");
    let create = async |api: &Api| TestKey::issued(&api.post(KEYS, named()).await.expect(201));
    let made = create(&mine).await;
    assert_ne!(create(&theirs).await.id, made.id);
    mine.delete(&made.path("")).await.expect(200);
    mine.post(KEYS, named()).await.expect_error(409, "conflict");
    deployment.database.execute("UPDATE idempotent_calls SET expires_at = 1").await;
    assert_ne!(create(&mine).await.id, made.id);

    let running = format!("UPDATE idempotent_calls SET running_until = {}", i64::MAX);
    deployment.database.execute(&running).await;
    let early = mine.post(KEYS, named()).await;
    assert_eq!((early.status, early.header("retry-after")), (409, "1"));
}

#[tokio::test]
async fn calls_at_the_same_time_make_one_key() {
    let (deployment, first) = start().await;
    let second = deployment.serve(&[]).await;
    let maker = deployment.key(&deployment.org("pro").await, "full_access").await;
    let apis = [&first, &second].map(|server| under(&server.with(&maker.secret), "k"));
    let replies = join_all(apis.iter().cycle().take(12).map(|api| api.post(KEYS, named()))).await;
    assert!(replies.iter().all(|it| [201, 409].contains(&it.status)), "{replies:?}");
    let mut working = 0;
    for reply in replies.iter().filter(|it| it.status == 201) {
        let outcome = first.may(&TestKey::issued(&reply.body).secret, "emails:read").await;
        working += usize::from(outcome == "allow");
    }
    assert_eq!(working, 1);
    assert_eq!(apis[0].get(KEYS).await.expect(200)["data"].as_array().unwrap().len(), 2);
}

#[tokio::test]
async fn rotating_and_transferring_are_repeated_with_todays_rights() {
    let (deployment, server) = start().await;
    let (org, target) = (deployment.org("pro").await, deployment.org("free").await);
    let user = deployment.user(&[(&org, "owner"), (&target, "admin")]).await;
    let (api, key) =
        (server.with(&server.sign_in(&user).await), deployment.key(&org, "read_only").await);
    let call = async |path: &str, body: &Value| {
        under(&api, path).post(&key.path(path), body.clone()).await
    };
    let moving = json!({ "target_org_id": target });
    for (path, body, of_the_first) in [
        ("/rotate", &json!({ "grace_seconds": 600 }), "allow"),
        ("/transfer", &moving, "unauthorized"),
    ] {
        let lost = TestKey::issued(&call(path, body).await.expect(200));
        let kept = TestKey::issued(&call(path, body).await.expect(200));
        for (key, outcome) in [(&key, of_the_first), (&lost, "unauthorized"), (&kept, "allow")] {
            assert_eq!(server.may(&key.secret, "emails:read").await, outcome, "{path}");
        }
        call(path, body).await.expect_error(409, "conflict");
    }
    let create = async || under(&api, "c").post(KEYS, named()).await;
    create().await.expect(201);
    deployment.set_role(&org, &user, "member").await;
    create().await.expect_error(403, "insufficient_scope");
}

#[tokio::test]
async fn without_the_header_a_full_plan_names_the_unused_twin() {
    let (deployment, server) = start().await;
    let api =
        server.with(&deployment.key(&deployment.org("free").await, "full_access").await.secret);
    let lost = TestKey::issued(&api.post(KEYS, named()).await.expect(201));
    let refusal = async |body| api.post(KEYS, body).await.expect_error(403, "plan_limit_reached");
    let error = refusal(named()).await;
    assert_eq!(error["details"], json!({ "plan": "free", "limit": 2, "unused_key_id": lost.id }));
    assert!(error["message"].as_str().unwrap().contains(&lost.id));
    assert!(!refusal(json!({ "name": "Other" })).await.to_string().contains(&lost.id));
    server.may(&lost.secret, "emails:read").await;
    eventually("it counts as used", async || {
        !refusal(named()).await.to_string().contains(&lost.id)
    })
    .await;
}

#[tokio::test]
async fn a_throttled_repeat_is_told_to_wait_though_its_first_call_filled_the_plan() {
    let (deployment, server) = start().await;
    let limit = json!({ "requests": 1, "window_seconds": 3600 });
    let key = json!({ "name": "x", "scope": "full_access", "rate_limit": limit });
    let maker = deployment.key_with(&deployment.org("free").await, key.clone()).await;
    let api = under(&server.with(&maker.secret), "k");
    api.post(KEYS, key.clone()).await.expect(201);
    api.post(KEYS, key).await.expect_error(429, "rate_limited");
}
