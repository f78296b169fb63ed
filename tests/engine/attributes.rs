//! The team's attributes on organizations, keys and users.

use nix::sys::signal::Signal;
use sendry_authz::domain::Digest;
use serde_json::json;

use crate::support::{TestKey, eventually, start_with_examples};

const SCHEMA: &str = "entities/schema.cedarschema";

#[tokio::test]
async fn an_attribute_holds_everywhere_once_set_and_customers_never_see_it() {
    let (deployment, server) = start_with_examples(&["high-risk-org", "quarantined-key"]).await;
    let (other, org) = (deployment.serve(&[]).await, deployment.org("pro").await);
    let admin = server.with(&deployment.service(true).await);
    let (key, manager) =
        (deployment.key(&org, "sending_access").await, deployment.key(&org, "full_access").await);
    for (path, name, value, code) in [
        (format!("/admin/v1/orgs/{org}"), "risk", json!("high"), "sending_paused"),
        (format!("/admin/v1/keys/{}", key.id), "quarantined", json!(true), "key_quarantined"),
    ] {
        assert_eq!(other.may(&key.secret, "emails:send").await, "allow");
        admin.patch(&path, json!({ "attributes": { name: value } })).await.expect(200);
        assert_eq!(other.may(&key.secret, "emails:send").await, code);
        assert_eq!(admin.get(&path).await.expect(200)["attributes"], json!({ name: value }));
        for seen in ["/v1/me", "/v1/api-keys", "/v1/audit-events", &key.path("")] {
            let reply = server.with(&manager.secret).get(seen).await;
            assert!(reply.status == 200 && !reply.text.contains(name), "{}", reply.text);
        }
        let event = &admin.get("/admin/v1/audit-events").await.expect(200)["data"][0];
        assert_eq!(event["details"]["changed"], json!({ name: { "from": null, "to": value } }));
        admin.patch(&path, json!({ "attributes": { name: null } })).await.expect(200);
    }
    assert_eq!(other.may(&key.secret, "emails:send").await, "allow");
    let lift = json!({ "attributes": { "quarantined": false } });
    server.with(&manager.secret).patch(&key.path(""), lift).await.expect_invalid("attributes");

    for (attributes, field, why) in [
        (json!({ "rsik": "high" }), "attributes.rsik", "is no attribute of Org"),
        (json!({ "risk": 3 }), "attributes.risk", "must be a string"),
        (json!({ "plan": "enterprise" }), "attributes.plan", "the engine's own"),
        (json!({ "risk": key.secret }), "attributes.risk", "must hold no secret"),
        (json!({ "risk": "x".repeat(8192) }), "attributes", "at most 8192 bytes"),
    ] {
        let reply = admin
            .patch(&format!("/admin/v1/orgs/{org}"), json!({ "attributes": attributes }))
            .await;
        let message = reply.expect_invalid(field);
        assert!(message.contains(why), "{message}");
    }
}

#[tokio::test]
async fn they_are_set_on_create_import_and_the_command_line_and_follow_a_transfer() {
    let (deployment, server) = start_with_examples(&["quarantined-key"]).await;
    let (org, target) = (deployment.org("pro").await, deployment.org("pro").await);
    let held = r#"{"quarantined": true}"#;
    let made = deployment
        .cli(&["key", "create", "--org", &org, "--name", "x", "--attributes", held])
        .await;
    let owner = deployment.user(&[(&org, "owner"), (&target, "owner")]).await;
    let (session, path) =
        (server.with(&server.sign_in(&owner).await), TestKey::issued(&made).path("/transfer"));
    let moved =
        TestKey::issued(&session.post(&path, json!({ "target_org_id": target })).await.expect(200));
    assert_eq!(server.may(&moved.secret, "emails:read").await, "key_quarantined");
    deployment.cli(&["key", "update", &moved.id, "--attributes", r#"{"quarantined": null}"#]).await;
    assert_eq!(server.may(&moved.secret, "emails:read").await, "allow");

    let mut line = json!({
        "org_id": org, "name": "x", "scope": "read_only", "mode": "live", "key_prefix": "sn_live_",
        "sha256": hex::encode(Digest::of("sn_live_old").0), "attributes": { "quarantined": "yes" },
    });
    deployment.write("keys.jsonl", line.to_string());
    let message = deployment.cli_error(&["key", "import", "keys.jsonl"]).await;
    assert!(
        message.contains("line 1: `attributes.quarantined` must be true or false"),
        "{message}"
    );
    line["attributes"]["quarantined"] = true.into();
    deployment.write("keys.jsonl", line.to_string());
    deployment.cli(&["key", "import", "keys.jsonl"]).await;
    assert_eq!(server.may("sn_live_old", "emails:read").await, "key_quarantined");

    deployment.edit(SCHEMA, "entity User in [Org] {", "entity User in [Org] { on_leave?: Bool,");
    let rule = r#"@code("on_leave") forbid (principal is User, action, resource) when { principal has on_leave };"#;
    deployment.write("policies/leave.cedar", rule);
    let server = deployment.serve(&[]).await;
    let token = server.sign_in(&owner).await;
    assert_eq!(server.may(&token, "emails:read").await, "allow");
    deployment.cli(&["user", "set-attributes", &owner.id, r#"{"on_leave": true}"#]).await;
    assert_eq!(server.may(&token, "emails:read").await, "on_leave");
}

#[tokio::test]
async fn a_value_that_no_longer_fits_denies_what_reads_it_and_nothing_else() {
    let (deployment, server) = start_with_examples(&["high-risk-org"]).await;
    let create =
        ["org", "create", "--name", "x", "--plan", "pro", "--attributes", r#"{"risk": "low"}"#];
    let org = deployment.cli(&create).await["id"].as_str().unwrap().to_owned();
    let key = deployment.key(&org, "sending_access").await;
    assert_eq!(server.may(&key.secret, "emails:send").await, "allow");

    deployment.edit(SCHEMA, "risk?: String", "risk?: Long");
    deployment.edit("policies/high-risk-org.cedar", r#"risk == "high""#, "risk > 5");
    server.signal(Signal::SIGHUP);
    eventually("the send is denied", async || {
        server.may(&key.secret, "emails:send").await != "allow"
    })
    .await;
    assert_eq!(server.may(&key.secret, "emails:read").await, "allow");
    assert_eq!(server.metric("sendry_authz_attribute_misfits").await, 1.0);
    assert!(server.log().contains(&org) && server.log().contains("risk"), "{}", server.log());
    deployment.cli(&["org", "set-attributes", &org, r#"{"risk": 2}"#]).await;
    assert_eq!(server.may(&key.secret, "emails:send").await, "allow");
}
