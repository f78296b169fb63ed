//! Choosing a key's actions and domains, and switching it off.

use super::{Scene, assert_has, assert_lacks, error_of, html, secret_in};
use crate::support::{Deployment, eventually, released_files};

#[tokio::test]
async fn a_key_is_made_with_a_preset_or_with_boxes() {
    let scene = Scene::new().await;
    let (tab, server, new) = (&scene.tab, &scene.server, scene.path("/keys/new"));
    let page = tab.open(&new).await;
    assert_has(&page, &["Send only", "Allowed IP addresses", "Test mode covers only mail"]);
    let wrong = [("name", "x"), ("actions", "chosen"), ("allowed_domains", "me@example.com")];
    let refused = html(tab.submit(&page, &wrong).await, 422);
    assert_eq!(error_of(&refused, "allowed_actions"), "This choice needs at least one action.");
    assert_has(error_of(&refused, "allowed_domains"), &["without the part up to the @"]);

    let typed = [("name", "x"), ("actions", "send"), ("allowed_domains", "A.example, b.example")];
    let secret = secret_in(tab.submit(&page, &typed).await);
    assert_eq!(server.may(&secret, "contacts:read").await, "action_not_allowed");
    assert_eq!(server.may(&secret, "emails:send").await, "domain_not_allowed");
    let boxes =
        [("name", "y"), ("actions", "chosen"), ("action", "contacts:*"), ("action", "logs:read")];
    let secret = secret_in(tab.submit(&tab.open(&new).await, &boxes).await);
    assert_eq!(server.may(&secret, "contacts:read").await, "allow");
    assert_eq!(server.may(&secret, "emails:send").await, "action_not_allowed");
}

#[tokio::test]
async fn a_key_is_narrowed_to_what_it_used_and_switched_off_and_on() {
    let scene = Scene::new().await;
    let (tab, server, key) = (&scene.tab, &scene.server, scene.key().await);
    let open = async |rest: &str| tab.open(&scene.key_path(&key, rest)).await;
    assert_lacks(&open("").await, &["Narrow it"]);
    assert_eq!(server.may(&key.secret, "emails:send").await, "allow");
    assert_eq!(server.may(&key.secret, "domains:write").await, "insufficient_scope");
    eventually("it is offered", async || open("").await.contains("used only emails:send.")).await;
    let stale = open("/edit").await;
    let saved =
        tab.follow(tab.submit(&open("/edit?actions=used").await, &[("name", "x")]).await).await;
    assert_lacks(&saved, &["Narrow it"]);
    // A form that was opened earlier does not undo it.
    tab.follow(tab.submit(&stale, &[("name", "y")]).await).await;
    assert_eq!(server.may(&key.secret, "emails:read").await, "action_not_allowed");

    for (page, outcome) in [("/disable", "key_disabled"), ("/enable", "allow")] {
        assert_has(&open("").await, &[page]);
        tab.follow(tab.submit(&open(page).await, &[]).await).await;
        assert_eq!(server.may(&key.secret, "emails:send").await, outcome);
    }
}

#[tokio::test]
async fn under_released_files_no_new_limit_is_offered() {
    let deployment = Deployment::new().await;
    released_files().into_iter().for_each(|(name, bytes)| deployment.write(name, bytes));
    let server = deployment.serve(&[]).await;
    let scene = Scene::on(deployment, server).await;
    assert_lacks(
        &scene.tab.open(&scene.path("/keys/new")).await,
        &["Send only", "Sending domains"],
    );
    assert_lacks(&scene.tab.open(&scene.key_path(&scene.key().await, "")).await, &["/disable"]);
}

#[tokio::test]
async fn a_rate_limit_is_set_and_throttling_and_twins_are_flagged() {
    let scene = Scene::new().await;
    let (tab, server, new) = (&scene.tab, &scene.server, scene.path("/keys/new"));
    let create = async |limit| {
        tab.submit(&tab.open(&new).await, &[("name", "x"), ("rate_limit", limit)]).await
    };
    assert_has(error_of(&html(create("many").await, 422), "rate_limit"), &["such as 100/10s"]);
    let secret = secret_in(create("1 per hour").await);
    let list = async || tab.open(&scene.path("/keys")).await;
    assert_lacks(&list().await, &["Possible duplicate"]);
    for outcome in ["allow"].into_iter().chain(["rate_limited"; 12]) {
        assert_eq!(server.may(&secret, "emails:send").await, outcome);
    }
    eventually("it is flagged", async || list().await.contains("Rate limited")).await;
    secret_in(create("").await);
    assert_eq!(list().await.matches(">Possible duplicate").count(), 1);
    assert_lacks(&list().await, &["Burst of denials"]);
}
