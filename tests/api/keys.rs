//! Creating, listing and revoking keys.

use std::collections::HashSet;

use serde_json::{Value, json};

use crate::support::{TestKey, eventually, start};

#[tokio::test]
async fn a_key_is_created_shown_once_used_and_revoked() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let admin = server.with(&deployment.key(&org, "full_access").await.secret);

    let reply = admin.post("/v1/api-keys", json!({ "name": "Production", "scope": null })).await;
    assert_eq!(reply.header("cache-control"), "no-store");
    let made = reply.expect(201);
    let key = TestKey::issued(&made);
    assert_eq!((&made["scope"], &made["mode"]), (&json!("sending_access"), &json!("live")));
    let random = key.secret.strip_prefix("sn_live_").unwrap();
    assert!(random.len() >= 32 && random.bytes().all(|byte| byte.is_ascii_alphanumeric()));
    assert!(key.id.starts_with("key_"));

    let shown = admin.get(&key.path("")).await.expect(200);
    assert_eq!(shown["key_prefix"], key.secret[..12]);
    assert_eq!((shown.get("key"), &shown["last_used_at"]), (None, &Value::Null));
    assert_eq!(admin.get("/v1/api-keys/").await.expect(200)["data"][0], shown);

    assert_eq!(server.may(&key.secret, "emails:send").await, "allow");
    eventually("the use shows", async || {
        admin.get(&key.path("")).await.body["last_used_at"].is_string()
    })
    .await;

    assert_eq!(admin.delete(&key.path("")).await.expect(200), json!({ "deleted": true }));
    assert_eq!(server.may(&key.secret, "emails:send").await, "unauthorized");
    server.with(&key.secret).get("/v1/api-keys").await.expect_error(401, "unauthorized");
    admin.get(&key.path("")).await.expect_error(404, "not_found");
    admin.delete(&key.path("")).await.expect_error(404, "not_found");
}

#[tokio::test]
async fn pages_run_newest_first_and_survive_changes_in_between() {
    let (deployment, server) = start().await;
    let org = deployment.org("enterprise").await;
    let mut keys = Vec::new();
    for _ in 0..53 {
        keys.push(deployment.key(&org, "full_access").await);
    }
    let admin = server.with(&keys[0].secret);
    let ids = |page: &Value| -> Vec<String> {
        page["data"]
            .as_array()
            .unwrap()
            .iter()
            .map(|key| key["id"].as_str().unwrap().into())
            .collect()
    };

    let first = admin.get("/v1/api-keys?cursor=").await.expect(200);
    assert_eq!((ids(&first).len(), &first["has_more"]), (50, &json!(true)));
    admin.delete(&keys[3].path("")).await.expect(200);
    deployment.key(&org, "read_only").await;
    let cursor = first["next_cursor"].as_str().unwrap();
    let last = admin.get(&format!("/v1/api-keys?limit=3&cursor={cursor}")).await.expect(200);
    assert_eq!((&last["has_more"], &last["next_cursor"]), (&json!(false), &Value::Null));
    let newest_first: Vec<String> = keys.iter().rev().map(|key| key.id.clone()).collect();
    assert_eq!([ids(&first), ids(&last)].concat(), newest_first);
    assert_eq!(keys.iter().map(|key| &key.secret).collect::<HashSet<_>>().len(), keys.len());

    for (query, field) in [
        ("limit=0", "limit"),
        ("limit=101", "limit"),
        ("limit=ten", "limit"),
        ("limit=1&limit=2", "limit"),
        ("cursor=nonsense", "cursor"),
        ("cursor=1.key_%00", "cursor"),
        ("page=2", "page"),
    ] {
        admin.get(&format!("/v1/api-keys?{query}")).await.expect_invalid(field);
    }
}

#[tokio::test]
async fn another_organizations_key_looks_like_a_missing_one() {
    let (deployment, server) = start().await;
    let theirs = deployment.key(&deployment.org("pro").await, "full_access").await;
    let org = deployment.org("pro").await;
    for scope in ["read_only", "full_access"] {
        let api = server.with(&deployment.key(&org, scope).await.secret);
        let missing = api.get("/v1/api-keys/key_none").await.expect_error(404, "not_found");
        for reply in [
            api.get(&theirs.path("")).await,
            api.get(&theirs.path("/usage")).await,
            api.delete(&theirs.path("")).await,
            api.patch(&theirs.path(""), json!({ "name": "Mine" })).await,
            api.post(&theirs.path("/rotate"), json!({})).await,
            api.post(&theirs.path("/transfer"), json!({ "target_org_id": org })).await,
            api.get("/v1/api-keys/%00%ff").await,
            api.get("/v1/api-keys/key_%00").await,
        ] {
            assert_eq!(reply.expect_error(404, "not_found"), missing);
        }
    }
    assert_eq!(server.may(&theirs.secret, "emails:send").await, "allow");
}

#[tokio::test]
async fn managing_keys_needs_full_access() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    for scope in ["read_only", "sending_access"] {
        let key = deployment.key(&org, scope).await;
        let api = server.with(&key.secret);
        api.get("/v1/api-keys").await.expect(200);
        for reply in [
            api.post("/v1/api-keys", json!({ "name": "More" })).await,
            api.patch(&key.path(""), json!({ "name": "Other" })).await,
            api.post(&key.path("/rotate"), json!({})).await,
            api.delete(&key.path("")).await,
            api.get("/v1/audit-events").await,
        ] {
            let error = reply.expect_error(403, "insufficient_scope");
            assert_eq!(error["details"], json!({ "required": "full_access", "actual": scope }));
        }
    }
}

#[tokio::test]
async fn a_test_key_cannot_touch_a_live_one() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let live = deployment.key(&org, "sending_access").await;
    let test = deployment.key_with(&org, json!({ "scope": "full_access", "mode": "test" })).await;
    let api = server.with(&test.secret);
    for reply in [
        api.post("/v1/api-keys", json!({ "name": "Live", "mode": "live" })).await,
        api.patch(&live.path(""), json!({ "name": "Mine" })).await,
        api.post(&live.path("/rotate"), json!({})).await,
        api.delete(&live.path("")).await,
    ] {
        reply.expect_error(403, "forbidden");
    }
    let made =
        TestKey::issued(&api.post("/v1/api-keys", json!({ "name": "Own" })).await.expect(201));
    assert!(made.secret.starts_with("sn_test_"));
    api.delete(&made.path("")).await.expect(200);
}

#[tokio::test]
async fn the_plan_counts_every_key_that_is_not_revoked() {
    let (deployment, server) = start().await;
    let org = deployment.org("free").await;
    let admin = server.with(&deployment.key(&org, "full_access").await.secret);
    let test = deployment.key_with(&org, json!({ "mode": "test" })).await;
    deployment.database.execute("UPDATE api_keys SET expires_at = 1 WHERE mode = 'test'").await;
    let create = async || admin.post("/v1/api-keys", json!({ "name": "One more" })).await;

    let error = create().await.expect_error(403, "plan_limit_reached");
    assert_eq!(error["details"], json!({ "plan": "free", "limit": 2 }));
    admin.delete(&test.path("")).await.expect(200);
    create().await.expect(201);

    deployment.cli(&["org", "set-plan", &org, "pro"]).await;
    let third = TestKey::issued(&create().await.expect(201));
    deployment.cli(&["org", "set-plan", &org, "free"]).await;
    create().await.expect_error(403, "plan_limit_reached");
    assert_eq!(server.may(&third.secret, "emails:send").await, "allow");
}
