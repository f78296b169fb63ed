//! Signing in and out, and changing the password.

use super::{Scene, Tab, assert_has, assert_lacks, error_of, html, location};
use crate::support::PASSWORD;

const SIGN_IN: &str = "/dashboard/sign-in";

#[tokio::test]
async fn signing_in_leads_back_to_the_page_and_never_to_another_site() {
    let scene = Scene::new().await;
    let (tab, audit) = (Tab::anonymous(&scene.server), scene.path("/audit"));
    assert_eq!(location(&tab.0.get("/dashboard/").await), SIGN_IN);
    let form = tab.follow(tab.0.get(&audit).await).await;
    let email = format!(" {} ", scene.user.email.to_uppercase());
    let typed = [("email", &*email), ("password", PASSWORD)];
    assert_eq!(location(&tab.submit(&form, &typed).await), audit);
    for next in [
        "https://example.com",
        "//example.com",
        "/\\example.com",
        "/dashboard/../v1/me",
        "/dashboard/\r\nx",
    ] {
        let reply = tab.submit(&form, &[typed[0], typed[1], ("next", next)]).await;
        assert_eq!(location(&reply), "/dashboard");
    }
    assert_eq!(location(&scene.tab.0.get("/dashboard").await), scene.path("/keys"));
}

#[tokio::test]
async fn a_wrong_password_keeps_the_email_and_too_many_must_wait() {
    let scene = Scene::new().await;
    let tab = Tab::anonymous(&scene.server);
    assert_has(error_of(&html(tab.post(SIGN_IN, &[]).await, 422), "email"), &["required"]);
    let typed = [("email", &*scene.user.email), ("password", "not my password")];
    for _ in 0..10 {
        let page = html(tab.post(SIGN_IN, &typed).await, 422);
        assert_has(&page, &["email or password is wrong", &scene.user.email]);
        assert_lacks(&page, &["not my password"]);
    }
    let reply = tab.post(SIGN_IN, &typed).await;
    assert_ne!(reply.header("retry-after"), "");
    assert_has(&html(reply, 429), &["Try again in", &scene.user.email]);
}

#[tokio::test]
async fn a_session_that_has_ended_changes_nothing_and_says_so() {
    let scene = Scene::new().await;
    let key = scene.key().await;
    let reply = scene.tab.post("/dashboard/sign-out", &[]).await;
    assert_has(reply.header("set-cookie"), &["sendry_session=;", "Max-Age=0"]);
    assert_has(&scene.tab.follow(reply).await, &["You are signed out"]);
    let revoke = scene.key_path(&key, "/revoke");
    let page = scene.tab.follow(scene.tab.post(&revoke, &[]).await).await;
    assert_has(&page, &["session has ended", &revoke]);
    assert_eq!(scene.server.may(&key.secret, "emails:send").await, "allow");
}

#[tokio::test]
async fn changing_the_password_ends_the_other_sessions() {
    let scene = Scene::new().await;
    let other = Tab::signed_in(&scene.server, &scene.user).await;
    let change = async |current, new, again| {
        let typed = [("current_password", current), ("new_password", new), ("confirmation", again)];
        scene.tab.post("/dashboard/account", &typed).await
    };
    let new = "a new pass phrase";
    let page = html(change(PASSWORD, "short", "other").await, 422);
    assert_has(error_of(&page, "new_password"), &["8 to"]);
    assert_has(error_of(&page, "confirmation"), &["does not match"]);
    let page = html(change("wrong", new, new).await, 422);
    assert_eq!(error_of(&page, "current_password"), "This is not your password.");
    assert_lacks(&page, &[new]);
    other.open(&scene.path("/keys")).await;

    assert_has(&scene.tab.follow(change(PASSWORD, new, new).await).await, &["password is changed"]);
    assert!(location(&other.0.get(&scene.path("/keys")).await).starts_with(SIGN_IN));
    location(&other.post(SIGN_IN, &[("email", &scene.user.email), ("password", new)]).await);
}

#[tokio::test]
async fn a_user_with_no_organization_is_told_what_to_do() {
    let scene = Scene::new().await;
    let tab = Tab::signed_in(&scene.server, &scene.deployment.user(&[]).await).await;
    assert_has(&tab.open("/dashboard").await, &["not in an organization yet", "Sign out"]);
    assert_has(&tab.open("/dashboard/account").await, &["Current password"]);
}
