//! The audit log.

use serde_json::{Value, json};

use crate::support::{TestKey, start};

#[tokio::test]
async fn each_change_is_logged_once_with_its_actor_and_only_for_its_organization() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let admin = deployment.key(&org, "full_access").await;
    let api = server.with(&admin.secret);
    let key =
        TestKey::issued(&api.post("/v1/api-keys", json!({ "name": "Old" })).await.expect(201));
    for _ in 0..2 {
        api.patch(&key.path(""), json!({ "name": "New" })).await.expect(200);
    }
    api.post_raw(&key.path("/rotate"), "").await.expect(200);
    api.delete(&key.path("")).await.expect(200);

    let path = format!("/v1/audit-events?key_id={}", key.id);
    let first = api.get(&format!("{path}&limit=3")).await.expect(200);
    let cursor = first["next_cursor"].as_str().unwrap();
    let rest = api.get(&format!("{path}&cursor={cursor}")).await.expect(200);
    let events: Vec<&Value> =
        [&first, &rest].iter().flat_map(|page| page["data"].as_array().unwrap()).collect();
    let actions: Vec<&Value> = events.iter().map(|event| &event["action"]).collect();
    assert_eq!(
        actions,
        ["api_keys:revoke", "api_keys:rotate", "api_keys:update", "api_keys:create"]
    );
    assert_eq!(events[2]["details"]["changed"], json!({ "name": { "from": "Old", "to": "New" } }));
    for event in events {
        assert_eq!(event["actor"], json!({ "type": "key", "id": admin.id, "name": "Test key" }));
        assert_eq!([&event["key_id"], &event["ip"]], [&key.id, "127.0.0.1"]);
    }

    let stranger = deployment.key(&deployment.org("pro").await, "full_access").await;
    assert_eq!(server.with(&stranger.secret).get(&path).await.expect(200)["data"], json!([]));
}

#[tokio::test]
async fn a_change_whose_event_cannot_be_written_does_not_happen() {
    let (deployment, server) = start().await;
    let key = deployment.key(&deployment.org("pro").await, "full_access").await;
    let api = server.with(&key.secret);
    let before = api.get("/v1/api-keys").await.expect(200)["data"][0]["name"].take();
    deployment.database.execute("ALTER TABLE audit_events RENAME TO out_of_reach").await;
    for reply in [
        api.post("/v1/api-keys", json!({ "name": "New" })).await,
        api.patch(&key.path(""), json!({ "name": "New" })).await,
        api.post(&key.path("/rotate"), json!({})).await,
        api.delete(&key.path("")).await,
    ] {
        reply.expect_error(503, "unavailable");
    }
    let after = api.get("/v1/api-keys").await.expect(200)["data"].take();
    assert_eq!((after.as_array().unwrap().len(), &after[0]["name"]), (1, &before));
}
