//! Revoking a key with the keys whose secrets it obtained.

use std::time::Duration;

use sendry_authz::domain::Timestamp;
use serde_json::json;

use super::{Scene, ids, make, rotate};
use crate::support::{Deployment, TestKey, TestUser, eventually};

const ALL: &str = "?descendants=true";

#[tokio::test]
async fn it_follows_only_what_the_holder_could_have_learnt() {
    let scene = Scene::new().await;
    let (root, shared) = (scene.key("root").await, scene.key("shared").await);
    let before = scene.child(&shared, "made before it was taken").await;
    let shared = rotate(&scene.server.with(&root.secret), &shared, 0).await;
    let after = scene.child(&shared, "made after").await;
    let gone = scene.child(&root, "revoked link").await;
    let beyond = scene.child(&gone, "beyond").await;
    scene.owner.delete(&gone.path("")).await.expect(200);
    let root = rotate(&scene.server.with(&beyond.secret), &root, 0).await;

    let moved = scene.child(&root, "moved").await;
    let left_behind = scene.child(&moved, "left behind").await;
    let (other, user) = (
        scene.deployment.org("pro").await,
        TestUser { id: scene.owner_id.clone(), email: String::new() },
    );
    scene.deployment.set_role(&other, &user, "owner").await;
    scene.owner.post(&moved.path("/transfer"), json!({ "target_org_id": other })).await.expect(200);
    let back =
        scene.owner.post(&moved.path("/transfer"), json!({ "target_org_id": scene.org })).await;
    let back = TestKey::issued(&back.expect(200));
    let clean = scene.child(&back, "made with a secret that it never had").await;

    let expected = ids(&[&root, &shared, &after, &beyond, &left_behind]);
    let preview =
        scene.owner.delete(&root.path("?descendants=true&dry_run=true")).await.expect(200);
    assert_eq!(preview, json!({ "deleted": false, "ids": expected }));
    assert!(scene.works(&root).await);
    let done = scene.server.with(&after.secret).delete(&root.path(ALL)).await.expect(200);
    assert_eq!(done, json!({ "deleted": true, "ids": expected }));
    assert!(scene.works(&before).await && scene.works(&back).await && scene.works(&clean).await);
    assert_eq!(scene.owner.delete(&root.path(ALL)).await.expect(200)["ids"], json!([]));
    scene.owner.delete(&root.path("")).await.expect_error(404, "not_found");
}

#[tokio::test]
async fn since_spares_what_was_obtained_before_and_what_that_made() {
    let scene = Scene::new().await;
    let root = scene.key("root").await;
    let old = scene.child(&root, "old").await;
    tokio::time::sleep(Duration::from_millis(2)).await;
    let since = Timestamp::now().to_string();
    let (new, _) = (scene.child(&root, "new").await, scene.child(&old, "of old").await);
    assert_eq!(scene.names(&format!("obtained_by={}&since={since}", root.id)).await, ["new"]);
    let done = scene
        .deployment
        .cli(&["key", "revoke", &root.id, "--descendants", "--since", &since])
        .await;
    assert_eq!(done["ids"], ids(&[&root, &new]));
    assert_eq!(scene.names("").await, ["of old", "old"]);
}

#[tokio::test]
async fn one_refusal_or_a_misspelling_changes_nothing() {
    let deployment = Deployment::new().await;
    deployment.copy_policies(".");
    let keep = r#"forbid (principal, action == Action::"api_keys:revoke", resource is Key) when { resource.name == "kept" };"#;
    deployment.write("policies/keep.cedar", keep);
    let scene = Scene::on(deployment, &[]).await;
    let root = scene.key("root").await;
    let kept = scene.child(&scene.child(&root, "child").await, "kept").await;
    for query in [ALL, "?descendants=true&dry_run=true"] {
        let error = scene.owner.delete(&root.path(query)).await.expect_error(403, "forbidden");
        assert_eq!(error["details"]["key_id"], kept.id);
    }
    for (query, field) in [
        ("?descendant=true", "descendant"),
        ("?descendants", "descendants"),
        ("?descendants=yes", "descendants"),
        ("?descendants=true&since=", "since"),
        ("?since=2020-01-01T00:00:00Z", "since"),
        ("?descendants=true&dryrun=true", "dryrun"),
    ] {
        scene.owner.delete(&root.path(query)).await.expect_invalid(field);
        scene
            .admin
            .delete(&format!("/admin/v1/keys/{}{query}", root.id))
            .await
            .expect_invalid(field);
    }
    let outsider = scene.deployment.key(&scene.deployment.org("pro").await, "full_access").await;
    let outsider = scene.server.with(&outsider.secret);
    let refusal = outsider.delete(&root.path(ALL)).await.expect_error(404, "not_found");
    assert_eq!(
        refusal,
        outsider
            .delete("/v1/api-keys/key_none?descendants=true")
            .await
            .expect_error(404, "not_found")
    );
    assert_eq!(scene.names("").await.len(), 3);
    assert_eq!(scene.owner.delete(&root.path("")).await.expect(200), json!({ "deleted": true }));
    assert_eq!(scene.names("").await, ["kept", "child"]);
}

#[tokio::test]
async fn keys_that_make_and_rotate_keys_cannot_outrun_it() {
    let scene = Scene::new().await;
    let (root, replica) = (scene.key("root").await, scene.deployment.serve(&[]).await);
    let mut runners = tokio::task::JoinSet::new();
    for number in 0..6 {
        let api = [&scene.server, &replica][number % 2].anonymous();
        let (mut held, mut victims) = (vec![root.clone()], Vec::new());
        for _ in 0..4 {
            victims.push(make(&scene.owner, "victim").await);
        }
        runners.spawn(async move {
            loop {
                let api = api.bearer(&held.last().unwrap().secret);
                let reply = match victims.pop().filter(|_| number >= 2) {
                    Some(victim) => api.post(&victim.path("/rotate"), json!({})).await,
                    None => {
                        api.post("/v1/api-keys", json!({ "name": "made", "scope": "full_access" }))
                            .await
                    }
                };
                match reply.status {
                    401 | 404 => return held,
                    _ => held.push(TestKey::issued(&reply.body)),
                }
            }
        });
    }
    eventually("they have begun", async || {
        scene.names("").await.iter().filter(|it| *it == "made").count() > 20
    })
    .await;
    scene.owner.delete(&root.path(ALL)).await.expect(200);
    for key in runners.join_all().await.concat() {
        assert_eq!(replica.may(&key.secret, "emails:read").await, "unauthorized");
    }
}

#[tokio::test]
async fn the_keys_of_someone_who_left_are_listed() {
    let scene = Scene::new().await;
    let leaver = scene.deployment.user(&[(&scene.org, "admin")]).await;
    let theirs = scene.server.with(&scene.server.sign_in(&leaver).await);
    let (rotated, _) = (scene.key("rotated").await, scene.key("untouched").await);
    rotate(&theirs, &rotated, 0).await;
    scene.child(&make(&theirs, "made").await, "made by that").await;
    scene.deployment.cli(&["member", "remove", "--org", &scene.org, "--user", &leaver.id]).await;
    let by = format!("obtained_by={}", leaver.id);
    assert_eq!(scene.names(&by).await, ["made by that", "made", "rotated"]);
    assert_eq!(scene.names(&format!("created_by={}", leaver.id)).await, ["made"]);
    assert_eq!(
        super::texts(&scene.admin.get(&format!("/admin/v1/keys?{by}")).await.expect(200), "name")
            .len(),
        3
    );
}

#[tokio::test]
async fn a_key_cannot_lift_the_limits_of_a_key_that_made_it() {
    let scene = Scene::new().await;
    let maker = scene.key("maker").await;
    let child = scene.child(&maker, "child").await;
    let grandchild = scene.child(&child, "grandchild").await;
    let limits = json!({ "expires_at": "2090-01-01T00:00:00Z", "allowed_ips": ["192.0.2.1"], "allowed_actions": ["logs:read"], "disabled": true });
    scene.owner.patch(&maker.path(""), limits.clone()).await.expect(200);
    let unrelated = scene.server.with(&scene.key("unrelated").await.secret);
    for field in limits.as_object().unwrap().keys() {
        for key in [&child, &grandchild] {
            let api = scene.server.with(&key.secret);
            api.patch(&maker.path(""), json!({ field: null })).await.expect_error(403, "forbidden");
        }
    }
    let narrower = json!({ "name": "renamed", "expires_at": "2080-01-01T00:00:00Z" });
    scene.server.with(&child.secret).patch(&maker.path(""), narrower).await.expect(200);
    unrelated.patch(&maker.path(""), json!({ "expires_at": null })).await.expect(200);
}

/// On PostgreSQL the log is then far ahead of its statistics, as after a flood of new keys.
#[tokio::test]
async fn a_chain_of_10_000_is_followed_to_its_end() {
    let scene = Scene::new().await;
    let (root, last) = (scene.key("root").await, scene.key("last").await);
    let chain = format!(
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 10000) \
         INSERT INTO audit_events (id, at, action, actor, org_id, key_id, details) \
         SELECT 'evt_' || i, i, 'api_keys:create', \
           '{{\"type\":\"key\",\"id\":\"' || CASE i WHEN 1 THEN '{}' ELSE 'key_' || (i - 1) END || '\"}}', \
           '{}', CASE i WHEN 10000 THEN '{}' ELSE 'key_' || i END, '{{}}' FROM n",
        root.id, scene.org, last.id
    );
    scene.deployment.database.execute(&chain).await;
    let done = scene.owner.delete(&root.path(ALL)).await.expect(200);
    assert_eq!(done["ids"], json!(ids(&[&root, &last])));
}
