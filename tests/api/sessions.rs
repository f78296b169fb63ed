//! Signing in and out, and `/v1/me`.

use serde_json::json;

use crate::support::{Api, Deployment, PASSWORD, Reply, eventually, start};

async fn sign_in(api: &Api, email: &str, password: &str) -> Reply {
    api.post("/v1/sessions", json!({ "email": email, "password": password })).await
}

#[tokio::test]
async fn a_session_acts_in_the_organization_it_names_until_it_is_ended() {
    let (deployment, server) = start().await;
    let (first, second) = (deployment.org("pro").await, deployment.org("free").await);
    let user = deployment.user(&[(&first, "member"), (&second, "owner")]).await;
    let typed = format!(" {} ", user.email.to_uppercase());
    let session = sign_in(&server.anonymous(), &typed, PASSWORD).await.expect(201);
    assert_eq!(session["user"], json!({ "id": user.id, "email": user.email }));
    let token = session["token"].as_str().unwrap();
    let (api, other_session) = (server.with(token), server.sign_in(&user).await);

    let me = api.get("/v1/me").await.expect(200);
    assert_eq!([&me["type"], &me["org_id"], &me["scope"]], ["user", &first, "read_only"]);
    assert_eq!(
        me["organizations"][1],
        json!({ "id": second, "name": "Acme", "plan": "free", "role": "owner" })
    );
    let new = json!({ "name": "Mine" });
    api.post("/v1/api-keys", new.clone()).await.expect_error(403, "insufficient_scope");
    let key = api.header("x-org-id", &second).post("/v1/api-keys", new.clone()).await.expect(201);
    for org in [deployment.org("pro").await.as_str(), "org_none", "'; --"] {
        let outside = api.header("x-org-id", org);
        outside.get("/v1/api-keys").await.expect_error(404, "not_found");
        outside.post("/v1/api-keys", new.clone()).await.expect_error(404, "not_found");
    }

    let with_key = server.with(key["key"].as_str().unwrap());
    let me = with_key.header("x-org-id", &first).get("/v1/me").await.expect(200);
    assert_eq!([&me["type"], &me["org_id"], &me["scope"]], ["key", &second, "sending_access"]);
    with_key.delete("/v1/sessions/current").await.expect_error(403, "session_required");

    assert_eq!(api.delete("/v1/sessions/current").await.expect(200), json!({ "deleted": true }));
    api.get("/v1/me").await.expect_error(401, "unauthorized");
    assert_eq!(server.may(token, "emails:read").await, "unauthorized");
    assert_eq!(server.may(&other_session, "emails:read").await, "allow");
}

#[tokio::test]
async fn a_session_expires_while_it_is_cached() {
    let deployment = Deployment::new().await;
    let server = deployment.serve(&["--session-lifetime", "3s"]).await;
    let token = server.sign_in(&deployment.user(&[]).await).await;
    let api = server.with(&token);
    assert_eq!(api.get("/v1/me").await.expect(200)["org_id"], json!(null));
    api.get("/v1/api-keys").await.expect_error(404, "not_found");
    eventually("the session ends", async || api.get("/v1/me").await.status == 401).await;
}

#[tokio::test]
async fn a_change_checks_the_session_again_under_its_lock() {
    let (deployment, server) = start().await;
    let user = deployment.user(&[(&deployment.org("pro").await, "owner")]).await;
    let api = server.with(&server.sign_in(&user).await);
    api.get("/v1/me").await.expect(200);
    // Unannounced, so that the cache still accepts it, as it did when a slow request began.
    deployment.database.execute("UPDATE sessions SET expires_at = 1").await;
    api.post("/v1/api-keys", json!({ "name": "Late" })).await.expect_error(401, "unauthorized");
}

#[tokio::test]
async fn guesses_are_throttled_alike_for_known_and_unknown_accounts() {
    let (deployment, server) = start().await;
    let (user, bystander) = (deployment.user(&[]).await, deployment.user(&[]).await);
    let api = server.anonymous();
    for _ in 0..10 {
        let known = sign_in(&api, &user.email, "wrong").await.expect_error(401, "unauthorized");
        let unknown = sign_in(&api, "nobody@example.com", "wrong").await;
        assert_eq!(unknown.expect_error(401, "unauthorized"), known);
    }
    for email in [&user.email.to_uppercase(), "nobody@example.com"] {
        let reply = sign_in(&api, email, PASSWORD).await;
        assert!((1..=300).contains(&reply.header("retry-after").parse::<u32>().unwrap()));
        reply.expect_error(429, "rate_limited");
    }
    server.sign_in(&bystander).await;
    deployment.database.execute("UPDATE sign_in_attempts SET resets_at = 1").await;
    server.sign_in(&user).await;
}

#[tokio::test]
async fn guesses_are_throttled_by_the_network_they_come_from() {
    let deployment = Deployment::new().await;
    let server = deployment.serve(&["--trusted-proxies", "127.0.0.1"]).await;
    let user = deployment.user(&[]).await;
    let from = |address: &str| server.anonymous().header("x-forwarded-for", address);
    for guess in 0..50 {
        let api = from(&format!("2001:db8::{guess}"));
        sign_in(&api, &format!("{guess}@example.com"), "wrong").await.expect(401);
    }
    sign_in(&from("2001:db8::ffff"), &user.email, PASSWORD).await.expect(429);
    sign_in(&from("2001:db8:1::1"), &user.email, PASSWORD).await.expect(201);
}
