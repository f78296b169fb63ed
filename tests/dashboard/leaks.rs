//! The pages that a leak calls for.

use serde_json::json;

use super::{Scene, Tab, assert_has, assert_lacks};
use crate::support::{Deployment, TestKey, eventually};

#[tokio::test]
async fn a_revoked_key_keeps_its_page_and_its_descendants_can_still_be_ended() {
    let scene = Scene::new().await;
    let (tab, server) = (&scene.tab, &scene.server);
    let root = scene.deployment.key(&scene.org, "full_access").await;
    let child = server.with(&root.secret).post("/v1/api-keys", json!({ "name": "<Child>" })).await;
    let child = TestKey::issued(&child.expect(201));
    let open = async |rest: &str| tab.open(&scene.key_path(&root, rest)).await;
    assert_lacks(&open("/revoke?since=2090-01-01T00%3A00").await, &[&child.id, "all of these"]);
    let confirmation = open("/revoke").await;
    assert_has(&confirmation, &[&child.id, "Revoke it and all of these"]);
    tab.follow(tab.submit(&confirmation, &[]).await).await;
    assert_eq!(server.may(&child.secret, "emails:send").await, "allow");

    server.outcome(json!({ "token": root.secret, "action": "emails:send", "context": { "ip": "203.0.113.9" } })).await;
    eventually("the attempt shows", async || open("").await.contains("tried 1 time")).await;
    let page = open("").await;
    assert_has(
        &page,
        &[
            "Revoked",
            "203.0.113.9",
            "<code>unauthorized</code>",
            "Revoke the keys that it obtained",
        ],
    );
    assert_lacks(&page, &["/rotate", "/edit", "<Child>"]);
    assert_lacks(&tab.open(&scene.path("/keys?mode=test")).await, &[&child.id]);
    assert_has(
        &tab.open(&scene.path(&format!("/keys?by={}", root.id))).await,
        &[&child.id, "made or rotated"],
    );

    scene.deployment.database.execute("UPDATE api_keys SET needs_review = true").await;
    let flagged = tab.open(&scene.key_path(&child, "")).await;
    assert_has(&flagged, &["Needs review"]);
    assert_lacks(&tab.follow(tab.submit(&flagged, &[]).await).await, &["Needs review"]);
    tab.follow(tab.submit(&open("/revoke").await, &[("descendants", "true")]).await).await;
    assert_eq!(server.may(&child.secret, "emails:send").await, "unauthorized");

    let filter = format!("?actor={}&action=api_keys:revoke&from=2020-01-01", scene.user.email);
    let audit = tab.open(&scene.path(&format!("/audit{filter}"))).await;
    assert_eq!(audit.matches("<li>").count(), 2);
    assert_eq!(
        tab.0.get(&scene.path(&format!("/audit/export{filter}"))).await.text.lines().count(),
        3
    );
}

#[tokio::test]
async fn sendrys_own_pages_are_linked_where_they_are_set() {
    let plain = Scene::new().await;
    assert_lacks(&plain.tab.open(&plain.path("/keys")).await, &[">Upgrade<", ">Members<"]);
    let deployment = Deployment::new().await;
    let server = deployment
        .serve(&[
            "--upgrade-url=https://sendry.example/{org_id}/plan",
            "--members-url=https://sendry.example/team",
            "--forgot-password-url=https://sendry.example/reset",
        ])
        .await;
    let scene = Scene::on(deployment, server).await;
    assert_has(
        &scene.tab.open(&scene.path("/keys")).await,
        &[&format!("example/{}/plan", scene.org), "example/team"],
    );
    assert_has(&Tab::anonymous(&scene.server).open("/dashboard/sign-in").await, &["example/reset"]);
    assert!(
        scene
            .deployment
            .cli_error(&["serve", "--members-url=javascript:1"])
            .await
            .contains("https://")
    );
}
