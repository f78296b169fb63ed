//! Only what the policies allow is offered.

use super::{Scene, assert_has, assert_lacks, between, html, location, secret_in};
use crate::support::Deployment;

#[tokio::test]
async fn a_member_sees_no_way_to_change_anything_and_has_none() {
    let scene = Scene::new().await;
    let (key, other, tab) = (scene.key().await, scene.join("pro", "owner").await, &scene.tab);
    let create = tab.open(&scene.path("/keys/new")).await;
    let changes = ["/edit", "/rotate", "/transfer", "/revoke"];
    assert_has(&tab.open(&scene.key_path(&key, "")).await, &changes);
    scene.deployment.set_role(&scene.org, &scene.user, "member").await;

    for path in [scene.path("/keys"), scene.key_path(&key, "")] {
        let page = tab.open(&path).await;
        assert_has(&page, &[&key.secret[..12]]);
        assert_lacks(&page, &[&changes[..], &["/new", "/audit"]].concat());
        let main = between(&page, "<main", "</main>");
        assert_eq!(main.matches("<form").count(), main.matches("role=\"search\"").count());
    }
    let fields =
        [("name", "x"), ("expiry", "keep"), ("grace_seconds", "0"), ("target_org_id", &other)];
    for path in changes.map(|change| scene.key_path(&key, change)) {
        html(tab.0.get(&path).await, 403);
        html(tab.post(&path, &fields).await, 403);
    }
    html(tab.submit(&create, &[("name", "x")]).await, 403);
    html(tab.0.get(&scene.path("/audit")).await, 403);
    assert_eq!(scene.server.may(&key.secret, "emails:send").await, "allow");
}

#[tokio::test]
async fn transfer_and_create_are_offered_only_where_there_is_the_right_and_the_room() {
    let scene = Scene::new().await;
    let key = scene.key().await;
    let (full, foreign) = (scene.join("free", "owner").await, scene.join("pro", "member").await);
    for _ in 0..2 {
        scene.deployment.key(&full, "read_only").await;
    }
    assert_lacks(&scene.tab.open(&scene.key_path(&key, "")).await, &["/transfer"]);
    let list = scene.tab.open(&format!("/dashboard/orgs/{full}/keys")).await;
    assert_has(&list, &["2 of 2 keys", "Revoke one or upgrade"]);
    assert_lacks(&list, &["/new"]);

    let open = scene.join("free", "admin").await;
    let page = scene.tab.open(&scene.key_path(&key, "/transfer")).await;
    let choices = between(&page, "<fieldset>", "</fieldset>");
    assert_has(choices, &[&open]);
    assert_lacks(choices, &[&full, &foreign, &scene.org]);
}

#[tokio::test]
async fn a_suspended_organization_can_only_look_and_revoke() {
    let scene = Scene::new().await;
    let key = scene.key().await;
    scene.join("pro", "owner").await;
    let suspend = format!("UPDATE orgs SET suspended = true WHERE id = '{}'", scene.org);
    scene.deployment.database.execute(&suspend).await;
    let tab = super::Tab::signed_in(&scene.server, &scene.user).await;
    assert_lacks(&tab.open(&scene.path("/keys")).await, &["/new"]);
    let page = tab.open(&scene.key_path(&key, "")).await;
    assert_has(&page, &["is suspended", "/revoke"]);
    assert_lacks(&page, &["/edit", "/rotate", "/transfer"]);
    location(&tab.post(&scene.key_path(&key, "/revoke"), &[]).await);
}

#[tokio::test]
async fn the_offers_follow_edited_policies() {
    let deployment = Deployment::new().await;
    deployment.copy_policies(".");
    let policies = r#"
        forbid (principal is User, action == Action::"api_keys:create", resource)
        when { context.key.scope == Scope::"full_access" };
        @message("Keys must expire.")
        forbid (principal is User, action == Action::"api_keys:create", resource)
        unless { context.key has expires_at };
        permit (principal is User, action == Action::"api_keys:revoke", resource);"#;
    deployment.write("policies/house-rules.cedar", policies);
    let server = deployment.serve(&[]).await;
    let scene = Scene::on(deployment, server).await;

    let form = scene.tab.open(&scene.path("/keys/new")).await;
    assert_has(&form, &["read_only", "sending_access"]);
    assert_lacks(&form, &["full_access"]);
    let refused = html(scene.tab.submit(&form, &[("name", "Forever")]).await, 403);
    assert_has(&refused, &["Keys must expire.", "value=\"Forever\""]);
    secret_in(scene.tab.submit(&refused, &[("name", "A month"), ("expiry", "30")]).await);

    let org = scene.join("pro", "member").await;
    let key = scene.deployment.key(&org, "read_only").await;
    let page = scene.tab.open(&format!("/dashboard/orgs/{org}/keys/{}", key.id)).await;
    assert_has(&page, &["/revoke"]);
    assert_lacks(&page, &["/rotate"]);
}
