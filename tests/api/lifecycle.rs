//! Changing and rotating a key.

use serde_json::{Value, json};

use crate::support::{TestKey, eventually, start};

#[tokio::test]
async fn a_patch_changes_what_it_names_and_null_clears() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let admin = server.with(&deployment.key(&org, "full_access").await.secret);
    let key = deployment.key(&org, "sending_access").await;
    let patch = async |body| admin.patch(&key.path(""), body).await;
    let settings = |key: Value| json!([key["name"], key["expires_at"], key["allowed_ips"]]);

    let limits = json!({ "expires_at": "2099-01-01T00:00:00Z", "allowed_ips": ["192.0.2.1"] });
    patch(limits).await.expect(200);
    let renamed = patch(json!({ "name": "Renamed" })).await.expect(200);
    assert_eq!(admin.get(&key.path("")).await.body, renamed);
    assert_eq!(settings(renamed), json!(["Renamed", "2099-01-01T00:00:00Z", ["192.0.2.1"]]));
    assert_eq!(server.may(&key.secret, "emails:send").await, "ip_not_allowed");

    let cleared = patch(json!({ "expires_at": null, "allowed_ips": null })).await.expect(200);
    assert_eq!(settings(cleared), json!(["Renamed", null, []]));
    assert_eq!(server.may(&key.secret, "emails:send").await, "allow");
    patch(json!({ "name": null })).await.expect_invalid("name");
    patch(json!({ "scope": "full_access" })).await.expect_invalid("scope");
}

#[tokio::test]
async fn no_key_extends_its_own_expiry() {
    let (deployment, server) = start().await;
    let fields = json!({ "scope": "full_access", "expires_at": "2090-01-01T00:00:00Z" });
    let key = deployment.key_with(&deployment.org("pro").await, fields).await;
    let api = server.with(&key.secret);
    for later in [json!("2090-01-01T00:00:00.001Z"), json!(null)] {
        api.patch(&key.path(""), json!({ "expires_at": later }))
            .await
            .expect_error(403, "forbidden");
    }
    api.patch(&key.path(""), json!({ "name": "Renamed" })).await.expect(200);
    api.patch(&key.path(""), json!({ "expires_at": "2080-01-01T00:00:00Z" })).await.expect(200);
    let rotated = api.post(&key.path("/rotate"), json!({})).await.expect(200);
    assert_eq!(rotated["expires_at"], "2080-01-01T00:00:00Z");
}

#[tokio::test]
async fn rotation_keeps_the_id_takes_no_slot_and_ends_old_secrets_on_time() {
    let (deployment, server) = start().await;
    let org = deployment.org("free").await;
    let admin = server.with(&deployment.key(&org, "full_access").await.secret);
    let first = deployment.key(&org, "sending_access").await;
    let rotate = async |grace: Value| {
        admin.post(&first.path("/rotate"), json!({ "grace_seconds": grace })).await
    };
    let works = async |key: &TestKey| server.may(&key.secret, "emails:send").await == "allow";
    for grace in [json!(604_801), json!(-1), json!(1.5), json!("60")] {
        rotate(grace).await.expect_invalid("grace_seconds");
    }

    let second = TestKey::issued(&rotate(json!(604_800)).await.expect(200));
    assert_eq!(second.id, first.id);
    assert_eq!(admin.get(&first.path("")).await.body["key_prefix"], second.secret[..12]);
    assert!(works(&first).await && works(&second).await);

    // A later, shorter grace period cuts the earlier one short too.
    let third = TestKey::issued(&rotate(json!(2)).await.expect(200));
    eventually("the grace period ends", async || !works(&second).await).await;
    assert!(!works(&first).await && works(&third).await);

    let fourth = TestKey::issued(&rotate(json!(null)).await.expect(200));
    assert_eq!(server.may(&third.secret, "emails:send").await, "unauthorized");
    let fifth = TestKey::issued(&rotate(json!(3600)).await.expect(200));
    assert!(!works(&third).await && works(&fourth).await && works(&fifth).await);
    admin.delete(&first.path("")).await.expect(200);
    assert!(!works(&fourth).await && !works(&fifth).await);
}
