//! Creating, editing, rotating, transferring and revoking.

use serde_json::json;

use super::{Scene, Tab, assert_has, assert_lacks, between, error_of, html, location, secret_in};

#[tokio::test]
async fn a_form_makes_one_key_however_often_and_wherever_it_is_sent() {
    let scene = Scene::new().await;
    let replica = scene.deployment.serve(&[]).await;
    let elsewhere = Tab::signed_in(&replica, &scene.user).await;
    let form = scene.tab.open(&scene.path("/keys/new")).await;
    let typed = [("name", "Production")];
    let (one, other) =
        tokio::join!(scene.tab.submit(&form, &typed), elsewhere.submit(&form, &typed));
    let (made, repeat) = if one.status == 200 { (one, other) } else { (other, one) };

    let secret = secret_in(made);
    assert!(secret.starts_with("sn_live_"));
    assert_eq!(scene.server.may(&secret, "emails:send").await, "allow");
    assert_eq!(scene.server.may(&secret, "domains:write").await, "insufficient_scope");
    let page = scene.tab.follow(repeat).await;
    assert_has(&page, &["no second one was made", &secret[..12]]);
    let list = scene.tab.open(&scene.path("/keys")).await;
    assert_has(&list, &["1 of 10 keys"]);
    let audit = scene.tab.open(&scene.path("/audit")).await;
    assert_lacks(&[page, list, audit, scene.server.log(), replica.log()].concat(), &[&secret]);
}

#[tokio::test]
async fn a_plan_that_fills_up_is_told_apart_from_a_repeat() {
    let scene = Scene::new().await;
    let org = scene.join("free", "admin").await;
    scene.deployment.key(&org, "read_only").await;
    let path = format!("/dashboard/orgs/{org}/keys/new");
    let (first, second) = (scene.tab.open(&path).await, scene.tab.open(&path).await);
    secret_in(scene.tab.submit(&first, &[("name", "Last")]).await);
    let repeat = scene.tab.submit(&first, &[("name", "Last")]).await;
    assert!(location(&repeat).ends_with("already-created"));
    let page = html(scene.tab.submit(&second, &[("name", "One more")]).await, 403);
    assert_has(&page, &["that its plan allows", "value=\"One more\""]);
    assert_has(&scene.tab.open(&scene.path("/keys")).await, &["0 of 10 keys"]);
}

#[tokio::test]
async fn every_mistake_is_shown_by_its_field_and_what_was_typed_is_kept() {
    let scene = Scene::new().await;
    let form = scene.tab.open(&scene.path("/keys/new")).await;
    let pasted = scene.key().await.secret;
    let typed = [
        ("name", &*pasted),
        ("mode", "test"),
        ("expiry", "date"),
        ("expires_at", "2001-02-03T04:05"),
        ("allowed_ips", "198.51.100.7\r\n10.0.0.300"),
    ];
    let page = html(scene.tab.submit(&form, &typed).await, 422);
    assert_has(error_of(&page, "name"), &["must not contain a key"]);
    assert_eq!(error_of(&page, "expires_at"), "The expiry must be in the future.");
    assert_has(error_of(&page, "allowed_ips"), &["“10.0.0.300” must be an address"]);
    let slip = html(scene.tab.submit(&form, &[("allowed_ips", "192.168.1.10/24")]).await, 422);
    assert_has(error_of(&slip, "allowed_ips"), &["write 192.168.1.0/24 for the network"]);
    assert_has(&page, &["2001-02-03T04:05", "198.51.100.7\r\n10.0.0.300"]);
    assert_lacks(&page, &[&pasted]);

    let mended = [
        ("name", " Staging "),
        ("expires_at", "2999-02-03T04:05"),
        ("allowed_ips", "198.51.100.7, 2001:db8::/32\r\n\r\n"),
    ];
    assert!(secret_in(scene.tab.submit(&page, &mended).await).starts_with("sn_test_"));
    let key = &scene.tab.0.get("/v1/api-keys").await.expect(200)["data"][0];
    assert_eq!(
        (&key["name"], &key["expires_at"]),
        (&json!("Staging"), &json!("2999-02-03T04:05:00Z"))
    );
    assert_eq!(key["allowed_ips"], json!(["198.51.100.7", "2001:db8::/32"]));
}

#[tokio::test]
async fn an_edit_changes_only_what_was_touched() {
    let scene = Scene::new().await;
    let fields = json!({ "expires_at": "2999-01-01T00:00:30Z" });
    let key = scene.deployment.key_with(&scene.org, fields).await;
    let path = scene.key_path(&key, "/edit");
    let stale = scene.tab.open(&path).await;
    scene.tab.0.patch(&key.path(""), json!({ "allowed_ips": ["192.0.2.1"] })).await.expect(200);
    let saved = scene.tab.submit(&stale, &[("name", "Renamed"), ("allowed_ips", "")]).await;
    assert_has(
        &scene.tab.follow(saved).await,
        &["changes are saved", "Test key</bdi> → <bdi>Renamed"],
    );
    let shown = scene.tab.0.get(&key.path("")).await.expect(200);
    assert_eq!(shown["allowed_ips"], json!(["192.0.2.1"]));
    assert_eq!(shown["expires_at"], "2999-01-01T00:00:30Z");

    let form = scene.tab.open(&path).await;
    let cleared = [("name", "Renamed"), ("allowed_ips", ""), ("expiry", "never")];
    location(&scene.tab.submit(&form, &cleared).await);
    let shown = scene.tab.0.get(&key.path("")).await.expect(200);
    assert_eq!((&shown["allowed_ips"], &shown["expires_at"]), (&json!([]), &json!(null)));
}

#[tokio::test]
async fn a_rotation_happens_once_and_a_revocation_ends_its_grace() {
    let scene = Scene::new().await;
    let (key, tab, server) = (scene.key().await, &scene.tab, &scene.server);
    let form = tab.open(&scene.key_path(&key, "/rotate")).await;
    assert_has(&form, &["will stop working"]);
    let too_long = html(tab.submit(&form, &[("grace_seconds", "9999999999999999")]).await, 422);
    assert_has(error_of(&too_long, "grace_seconds"), &["7 days"]);
    let secret = secret_in(tab.submit(&form, &[("grace_seconds", "3600")]).await);
    let page = tab.follow(tab.submit(&form, &[]).await).await;
    assert_has(&page, &["nothing was changed again", "not been used since the rotation"]);
    for secret in [&key.secret, &secret] {
        assert_eq!(server.may(secret, "emails:send").await, "allow");
    }
    let is_noticed = async || tab.open(&scene.key_path(&key, "")).await.contains("still in use");
    crate::support::eventually("the old secret's use shows", is_noticed).await;

    let form = tab.open(&scene.key_path(&key, "/revoke")).await;
    assert_has(&form, &["will stop working"]);
    assert_has(&tab.follow(tab.submit(&form, &[]).await).await, &["is revoked", "No API keys yet"]);
    for secret in [&key.secret, &secret] {
        assert_eq!(server.may(secret, "emails:send").await, "unauthorized");
    }
}

#[tokio::test]
async fn a_transfer_happens_once_even_after_the_key_has_come_back() {
    let scene = Scene::new().await;
    let (key, target, tab) = (scene.key().await, scene.join("pro", "admin").await, &scene.tab);
    let form = tab.open(&scene.key_path(&key, "/transfer")).await;
    assert_has(&form, &["will stop working"]);
    assert_has(error_of(&html(tab.submit(&form, &[]).await, 422), "target_org_id"), &["chosen"]);
    let chosen = [("target_org_id", &*target)];
    let secret = secret_in(tab.submit(&form, &chosen).await);
    let repeat = tab.submit(&form, &chosen).await;
    assert_eq!(between(location(&repeat), "orgs/", "/"), target);
    assert_lacks(&tab.follow(repeat).await, &["Key created", &secret]);
    assert_eq!(scene.server.may(&key.secret, "emails:send").await, "unauthorized");
    assert_eq!(scene.server.with(&secret).get("/v1/me").await.expect(200)["org_id"], target);

    // A tab that still shows the key in its old organization cannot touch it.
    html(tab.post(&scene.key_path(&key, "/revoke"), &[]).await, 404);
    let home = json!({ "target_org_id": scene.org });
    let back = tab.0.post(&key.path("/transfer"), home).await.expect(200);
    assert!(location(&tab.submit(&form, &chosen).await).ends_with("already-replaced"));
    assert_eq!(scene.server.may(back["key"].as_str().unwrap(), "emails:send").await, "allow");
}
