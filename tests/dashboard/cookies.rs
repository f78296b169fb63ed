//! The cookie's flags and the cross-site guard, on `/v1` and the dashboard alike.

use serde_json::json;

use super::{Scene, Tab, assert_has, html, location};
use crate::support::PASSWORD;

/// What browsers, old and new, send from a page of another site or of a sibling host.
const FOREIGN: [(&str, &str); 6] = [
    ("sec-fetch-site", "cross-site"),
    ("sec-fetch-site", "same-site"),
    ("origin", "https://example.com"),
    ("origin", "http://127.0.0.1:1"),
    ("origin", "null"),
    ("referer", "https://example.com/page"),
];

#[tokio::test]
async fn the_cookie_is_http_only_same_site_and_secure_behind_https() {
    let scene = Scene::new().await;
    let email = &*scene.user.email;
    for (name, value, is_secure) in [
        ("x-forwarded-proto", "http", false),
        ("x-forwarded-proto", "https", true),
        ("forwarded", "for=192.0.2.1; Proto=\"https\"", true),
        ("origin", &format!("https://{}", scene.server.address()), true),
    ] {
        let tab = Tab(scene.server.anonymous().header(name, value));
        for reply in [
            tab.post("/dashboard/sign-in", &[("email", email), ("password", PASSWORD)]).await,
            tab.0.post("/v1/sessions", json!({ "email": email, "password": PASSWORD })).await,
        ] {
            let cookie = reply.header("set-cookie");
            assert_has(cookie, &["sendry_session=sn_sess_", "; HttpOnly", "; SameSite=Lax"]);
            assert_eq!(cookie.contains("; Secure"), is_secure, "{name}: {value}");
        }
    }
}

#[tokio::test]
async fn no_other_site_can_make_a_change_with_the_cookie() {
    let scene = Scene::new().await;
    let (key, token) = (scene.key().await, scene.server.sign_in(&scene.user).await);
    let bare = scene.server.anonymous().header("cookie", &format!("a=b; sendry_session={token}"));
    let forms = ["/edit", "/rotate", "/transfer", "/revoke"].map(|to| scene.key_path(&key, to));
    let others =
        [scene.path("/keys/new"), "/dashboard/account".into(), "/dashboard/sign-out".into()];
    let sign_in = [("email", &*scene.user.email), ("password", PASSWORD)];
    for (name, value) in FOREIGN {
        let tab = Tab(bare.header(name, value));
        for path in forms.iter().chain(&others).map(String::as_str).chain(["/dashboard/sign-in"]) {
            assert_has(&html(tab.post(path, &sign_in).await, 403), &["another site"]);
        }
        for reply in [
            tab.0.post("/v1/api-keys", json!({ "name": "x" })).await,
            tab.0.patch(&key.path(""), json!({ "name": "x" })).await,
            tab.0.post_raw(&key.path("/rotate"), "").await,
            tab.0.post(&key.path("/transfer"), json!({ "target_org_id": "org_0" })).await,
            tab.0.delete(&key.path("")).await,
            tab.0.delete("/v1/sessions/current").await,
            tab.0
                .post("/v1/sessions", json!({ "email": sign_in[0].1, "password": PASSWORD }))
                .await,
        ] {
            assert_has(&reply.expect_error(403, "forbidden").to_string(), &["another site"]);
        }
        // A link from elsewhere still opens, and a bearer token is nothing that a browser adds.
        tab.open(&scene.path("/keys")).await;
        tab.0.bearer(&token).patch(&key.path(""), json!({})).await.expect(200);
    }
    // With no word on its source, only what no form could send is accepted.
    html(Tab(bare.clone()).post(&forms[3], &[]).await, 403);
    bare.post_raw("/v1/api-keys", r#"{"name":"x"}"#).await.expect_error(403, "forbidden");
    bare.post("/v1/api-keys", json!({ "name": "x" })).await.expect(201);
    assert_eq!(scene.server.may(&key.secret, "emails:send").await, "allow");
    location(&Tab(bare.header("sec-fetch-site", "same-origin")).post(&forms[3], &[]).await);
}

#[tokio::test]
async fn an_api_key_does_not_open_the_dashboard() {
    let scene = Scene::new().await;
    let secret = scene.deployment.key(&scene.org, "full_access").await.secret;
    let api = scene.server.with(&secret).header("cookie", &format!("sendry_session={secret}"));
    assert!(location(&api.get(&scene.path("/keys")).await).starts_with("/dashboard/sign-in"));
}
