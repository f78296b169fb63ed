//! A change holds from the very next request, however hot the cache is.

use std::{
    cell::Cell,
    time::{Duration, Instant},
};

use futures_util::future::join_all;
use sendry_authz::domain::Timestamp;
use serde_json::json;

use crate::support::{eventually, start};

#[tokio::test]
async fn a_hot_key_expires_on_time() {
    let (deployment, server) = start().await;
    let expiry: Timestamp =
        (Timestamp::now() + Duration::from_secs(3)).to_string().parse().unwrap();
    let key =
        deployment.key_with(&deployment.org("pro").await, json!({ "expires_at": expiry })).await;
    loop {
        let began = Timestamp::now();
        let outcome = server.may(&key.secret, "emails:send").await;
        if outcome != "allow" {
            assert_eq!(outcome, "expired_key");
            assert!(Timestamp::now() >= expiry, "it expired early");
            break;
        }
        assert!(began < expiry, "it was allowed after its expiry");
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
    assert!(
        server.metric("sendry_authz_cache_lookups_total{cache=\"decision\",result=\"hit\"").await
            > 0.0
    );
    server.with(&key.secret).get("/v1/api-keys").await.expect_error(401, "expired_key");
    let refused = r#"sendry_authz_decisions_total{action="api_keys:read",result="deny"}"#;
    assert_eq!(server.metric(refused).await, 1.0);
}

#[tokio::test]
async fn no_request_that_starts_after_a_revoke_is_allowed() {
    let (deployment, writer) = start().await;
    let replica = deployment.serve(&[]).await;
    let org = deployment.org("enterprise").await;
    let admin = writer.with(&deployment.key(&org, "full_access").await.secret);
    for _ in 0..5 {
        let key = deployment.key(&org, "sending_access").await;
        let (allows, revoked_at) = (Cell::new(0), Cell::new(None));
        let load = join_all([&writer, &replica].repeat(4).into_iter().map(async |server| {
            let mut later_requests = 0;
            while later_requests < 5 {
                let began = Instant::now();
                let outcome = server.may(&key.secret, "emails:send").await;
                allows.set(allows.get() + u32::from(outcome == "allow"));
                if revoked_at.get().is_some_and(|at| at <= began) {
                    assert_eq!(outcome, "unauthorized");
                    later_requests += 1;
                }
            }
        }));
        let revoke = async {
            eventually("the key is hot", async || allows.get() > 50).await;
            admin.delete(&key.path("")).await.expect(200);
            revoked_at.set(Some(Instant::now()));
        };
        tokio::join!(load, revoke);
    }
}

#[tokio::test]
async fn the_command_line_changes_a_running_server_at_once() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let user = deployment.user(&[(&org, "admin")]).await;
    let session = server.sign_in(&user).await;
    let key = deployment.key(&org, "full_access").await;
    deployment.key(&org, "read_only").await;
    let member = ["--org", &org, "--user", &user.id];
    let (demote, remove) = (
        [&["member", "add", "--role", "member"], &member[..]].concat(),
        [&["member", "remove"], &member[..]].concat(),
    );
    for (command, token, action, before, after) in [
        (
            &["org", "set-plan", &org, "free"][..],
            &key.secret,
            "api_keys:create",
            "allow",
            "plan_limit_reached",
        ),
        (&["org", "suspend", &org], &key.secret, "emails:send", "allow", "org_suspended"),
        (&["org", "resume", &org], &session, "emails:send", "org_suspended", "allow"),
        (&demote, &session, "emails:send", "allow", "insufficient_scope"),
        (&remove, &session, "emails:read", "allow", "not_found"),
        (&["user", "disable", &user.id], &session, "emails:read", "not_found", "unauthorized"),
        (&["key", "revoke", &key.id], &key.secret, "emails:send", "allow", "unauthorized"),
    ] {
        assert_eq!(server.may(token, action).await, before, "before {command:?}");
        deployment.cli(command).await;
        assert_eq!(server.may(token, action).await, after, "after {command:?}");
    }

    let service = deployment.cli(&["service", "create", "--name", "Mailer"]).await;
    let api = server.with(service["token"].as_str().unwrap());
    api.post("/authorize", json!({ "action": "emails:read" })).await.expect(200);
    deployment.cli(&["service", "revoke", service["id"].as_str().unwrap()]).await;
    api.post("/authorize", json!({ "action": "emails:read" })).await.expect(401);
}

#[tokio::test]
async fn a_change_leaves_other_keys_in_the_cache() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let (kept, revoked) =
        (deployment.key(&org, "read_only").await, deployment.key(&org, "read_only").await);
    server.may(&kept.secret, "emails:read").await;
    let misses = async || {
        server.metric("sendry_authz_cache_lookups_total{cache=\"credential\",result=\"miss\"").await
    };
    let before = misses().await;
    deployment.cli(&["key", "revoke", &revoked.id]).await;
    assert_eq!(server.may(&kept.secret, "emails:read").await, "allow");
    assert_eq!(misses().await, before);
}
