//! Finding a key by its secret, and what is known of it afterwards.

use std::fs;

use serde_json::{Value, json};

use super::{Scene, rotate};
use crate::support::{Deployment, TestKey, eventually};

#[tokio::test]
async fn a_key_is_found_by_any_secret_that_it_had_however_that_was_pasted() {
    let scene = Scene::new().await;
    let first = scene.key("CI").await;
    let second = rotate(&scene.owner, &first, 0).await;
    let third = rotate(&scene.owner, &first, 3600).await;
    let look_up = async |token: &str| {
        scene.admin.post("/admin/v1/keys/lookup", json!({ "token": token })).await
    };
    for (key, status) in [(&first, "rotated"), (&second, "grace"), (&third, "current")] {
        let reply = look_up(&key.secret).await;
        assert!(!reply.text.contains(&key.secret));
        let found = reply.expect(200);
        assert_eq!(
            [&found["id"], &found["secret_status"], &found["org_name"]],
            [&*first.id, status, "Acme"]
        );
        assert_eq!(found["last_used_at"], Value::Null);
    }
    scene.admin.delete(&format!("/admin/v1/keys/{}", first.id)).await.expect(200);
    let (found, secret) = (look_up(&third.secret).await.expect(200), &third.secret);
    assert_eq!([&found["status"], &found["secret_status"]], ["revoked"; 2]);
    let utf_16: Vec<u8> =
        format!("\u{feff}{secret}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for input in [
        format!("{secret}\n").into(),
        format!("export KEY=\"{secret}\"").into(),
        format!("Bearer {secret}").into(),
        utf_16,
    ] {
        let output = scene.deployment.run(&["key", "find"], input).await;
        assert_eq!(serde_json::from_slice::<Value>(&output.stdout).unwrap(), found);
    }

    let error = look_up(&secret[..40]).await.expect_error(404, "not_found");
    assert!(error["message"].as_str().unwrap().contains("cut short"));
    look_up(&format!("{secret} {}", first.secret)).await.expect_invalid("token");
    let by_command = scene.deployment.cli_error(&["key", "revoke", secret]).await;
    let by_api = scene.admin.delete(&format!("/admin/v1/keys/{secret}")).await.text;
    for error in [by_command, by_api] {
        assert!(
            error.contains("key find") && error.contains("/keys/lookup") && !error.contains(secret),
            "{error}"
        );
    }
}

#[tokio::test]
async fn usage_has_reasons_and_a_bounded_list_of_addresses() {
    let scene = Scene::new().await;
    let key =
        scene.deployment.key_with(&scene.org, json!({ "allowed_ips": ["192.0.2.0/24"] })).await;
    let ask = async |action: &str, ip: &str| {
        scene
            .server
            .outcome(json!({ "token": key.secret, "action": action, "context": { "ip": ip } }))
            .await
    };
    ask("domains:write", "192.0.2.1").await;
    for host in 0..99 {
        assert_eq!(ask("emails:send", &format!("203.0.113.{host}")).await, "ip_not_allowed");
    }
    let usage = async || scene.owner.get(&key.path("/usage")).await.expect(200);
    eventually("all is saved", async || usage().await["total_denied"] == 100).await;
    let usage = usage().await;
    assert_eq!(usage["denials"], json!({ "insufficient_scope": 1, "ip_not_allowed": 99 }));
    let addresses = usage["addresses"].as_array().unwrap();
    // Twice 20 if an hour ended meanwhile.
    assert!((20..=40).contains(&addresses.len()));
    assert!(
        ["192.0.2.1", "203.0.113.98"].iter().all(|ip| addresses.iter().any(|it| it["ip"] == *ip))
    );
}

#[tokio::test]
async fn a_dead_secret_is_counted_and_logged_and_its_holder_learns_nothing() {
    let mut scene = Scene::on(Deployment::new().await, &["--decision-log", "log"]).await;
    let (old, revoked) = (scene.key("rotated").await, scene.key("revoked").await);
    rotate(&scene.owner, &old, 0).await;
    scene.owner.delete(&revoked.path("")).await.expect(200);
    let answers = async |secret: &str| {
        let verdict =
            scene.server.authorize(json!({ "token": secret, "action": "emails:send" })).await;
        (verdict, scene.server.with(secret).get("/v1/api-keys").await.expect(401))
    };
    let unknown = answers("sn_live_unknown").await;
    for key in [&old, &revoked] {
        assert_eq!(answers(&key.secret).await, unknown);
        let usage = async || scene.owner.get(&key.path("/usage?include=revoked")).await.expect(200);
        eventually("both are counted", async || usage().await["dead_secret"]["attempts"] == 2)
            .await;
        assert_eq!(
            scene.owner.get(&key.path("?include=revoked")).await.expect(200)["last_used_at"],
            Value::Null
        );
    }
    for rest in ["", "/usage"] {
        scene.owner.get(&revoked.path(rest)).await.expect_error(404, "not_found");
    }
    let path = format!("/v1/widgets/{}/aB3/parts?token=hunter", &old.secret[8..]);
    scene.server.authorize(json!({ "token": old.secret, "method": "GET", "path": path })).await;
    scene.server.stop().await;

    let log = fs::read_to_string(scene.deployment.path("log")).unwrap();
    let last: Value = serde_json::from_str(log.lines().last().unwrap()).unwrap();
    assert_eq!(
        last["dead_secret"],
        json!({ "key_id": old.id, "org_id": scene.org, "reason": "rotated" })
    );
    assert_eq!(
        [&last["service"], &last["unlisted_route"]],
        ["Test service", "GET /v1/widgets/*/*/parts"]
    );
    assert_eq!(log.matches(r#""reason":"revoked""#).count(), 2);
}

#[tokio::test]
async fn a_new_owner_sees_no_attempts_with_a_secret_from_before() {
    let scene = Scene::new().await;
    let (old, other) = (scene.key("moved").await, scene.deployment.org("pro").await);
    scene
        .deployment
        .cli(&["member", "add", "--org", &other, "--user", &scene.owner_id, "--role", "owner"])
        .await;
    let moved = scene.owner.post(&old.path("/transfer"), json!({ "target_org_id": other })).await;
    let moved = TestKey::issued(&moved.expect(200));
    assert!(!scene.works(&old).await && scene.works(&moved).await);
    let usage =
        async || scene.owner.header("x-org-id", &other).get(&old.path("/usage")).await.expect(200);
    eventually("it is saved", async || usage().await["total_allowed"] == 1).await;
    assert_eq!(usage().await["total_denied"], 0);
}
