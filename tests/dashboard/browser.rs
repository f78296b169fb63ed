//! Runs `journey.mjs`, which drives Chromium. With `SENDRY_TEST_SCREENSHOTS=DIR` it also saves a
//! picture of every page.

use std::time::Duration;

use sendry_authz::{
    domain::{KeyId, Timestamp},
    store::UsageSnapshot,
};
use serde_json::json;

use super::Scene;
use crate::support::PASSWORD;

#[tokio::test]
#[ignore = "needs Chromium, Node.js and `npm ci --prefix .ci`"]
async fn a_key_lives_its_whole_life_in_chromium() {
    let scene = Scene::new().await;
    let deployment = &scene.deployment;
    let target = scene.join("free", "admin").await;
    let rename = format!("UPDATE orgs SET name = 'Globex' WHERE id = '{target}'");
    deployment.database.execute(&rename).await;
    deployment.database.execute("UPDATE users SET email = 'owner@example.com'").await;
    add_samples(&scene).await;
    let incident = deployment.org("pro").await;
    let setup = json!({
        "url": scene.server.url,
        "serviceToken": deployment.service_token,
        "leaked": deployment.key_with(&incident, json!({ "name": "CI", "scope": "full_access" })).await.secret,
        "responder": deployment.user(&[(&incident, "owner")]).await.email,
        "password": PASSWORD,
        "owner": "owner@example.com",
        "member": deployment.user(&[(&scene.org, "member")]).await.email,
        "loner": deployment.user(&[]).await.email,
    });
    let mut node = tokio::process::Command::new("node");
    node.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/dashboard/journey.mjs"));
    let status = node.env("JOURNEY", setup.to_string()).status().await;
    assert!(status.expect("this test needs Node.js").success());
}

/// Keys in every state, and a day of traffic for one of them.
async fn add_samples(scene: &Scene) {
    let (deployment, now) = (&scene.deployment, Timestamp::now());
    let add = async |fields| deployment.key_with(&scene.org, fields).await.id;
    let idle = add(json!({ "name": "Old newsletter script", "scope": "full_access" })).await;
    let age = format!("UPDATE api_keys SET created_at = 1700000000000000 WHERE id = '{idle}'");
    deployment.database.execute(&age).await;
    let soon = now + Duration::from_hours(5 * 24);
    add(json!({ "name": "Reporting", "scope": "read_only", "expires_at": soon })).await;
    add(json!({ "name": "Staging", "mode": "test" })).await;
    let busy = add(json!({ "name": "Production", "allowed_ips": ["198.51.100.0/24"] })).await;
    let hour = |ago: u64| {
        let sent = 250 + 60 * ((ago + 8) % 24).abs_diff(12) + ago * 37 % 90;
        let denied = if ago == 3 { 240 } else { 0 };
        let counts = json!({ "emails:send": [sent, 0], "emails:read": [sent / 4, 0], "domains:write": [0, denied] });
        UsageSnapshot {
            serial: ago.cast_signed(),
            key_id: KeyId::new(&busy),
            transfer_count: 0,
            is_old_secret: false,
            counts: counts.to_string(),
            last_used_at: now - Duration::from_hours(ago),
            last_ip: "198.51.100.7".parse().ok(),
            is_dead_secret: false,
            retracted: None,
            denials: (denied > 0).then(|| json!({ "insufficient_scope": denied }).to_string()),
            addresses: (denied > 0)
                .then(|| json!([["203.0.113.9", 0, 60_000, denied]]).to_string()),
        }
    };
    let transaction = deployment.store.begin().await.unwrap();
    transaction.save_usage(1, &(0..24).map(hour).collect::<Vec<_>>()).await.unwrap();
    transaction.commit().await.unwrap();
}
