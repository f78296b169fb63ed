//! Moving keys between organizations, and races for the last slot.

use futures_util::future::join_all;
use serde_json::json;

use crate::support::{Api, Reply, TestKey, eventually, start};

async fn transfer(api: &Api, key: &TestKey, target: &str) -> Reply {
    api.post(&key.path("/transfer"), json!({ "target_org_id": target })).await
}

#[tokio::test]
async fn a_key_moves_with_its_settings_but_not_its_secrets_or_history() {
    let (deployment, server) = start().await;
    let (target, source) = (deployment.org("pro").await, deployment.org("pro").await);
    let user = deployment.user(&[(&target, "admin"), (&source, "owner")]).await;
    let session = server.with(&server.sign_in(&user).await);
    let in_source = session.header("x-org-id", &source);
    let first = deployment
        .key_with(&source, json!({ "mode": "test", "expires_at": "2099-01-01T00:00:00Z" }))
        .await;
    let second = in_source.post(&first.path("/rotate"), json!({ "grace_seconds": 3600 })).await;
    let before = second.expect(200);
    let second = TestKey::issued(&before);
    for old in [&first, &second] {
        assert_eq!(server.may(&old.secret, "emails:send").await, "allow");
    }
    let allowed =
        async |api: &Api| api.get(&first.path("/usage")).await.expect(200)["total_allowed"].take();
    eventually("the usage shows", async || allowed(&in_source).await == 2).await;

    let after = transfer(&session, &first, &target).await.expect(200);
    for field in ["id", "name", "scope", "mode", "expires_at", "created_at"] {
        assert_eq!(after[field], before[field], "{field}");
    }
    for old in [&first, &second] {
        assert_eq!(server.may(&old.secret, "emails:send").await, "unauthorized");
    }
    in_source.get(&first.path("")).await.expect_error(404, "not_found");
    assert_eq!(session.get(&first.path("")).await.expect(200)["last_used_at"], json!(null));
    assert_eq!(allowed(&session).await, 0);
    let history = session.get(&format!("/v1/audit-events?key_id={}", first.id)).await;
    assert!(!history.text.contains(&source) && !history.text.contains(&second.secret[..12]));
    assert_eq!(history.expect(200)["data"].as_array().unwrap().len(), 1);
    let decision =
        server.authorize(json!({ "token": after["key"], "action": "emails:send" })).await;
    assert_eq!(decision["principal"]["org_id"], target);
}

#[tokio::test]
async fn a_transfer_is_refused_for_the_first_reason_that_applies() {
    let (deployment, server) = start().await;
    let (source, full, joined) =
        (deployment.org("free").await, deployment.org("free").await, deployment.org("pro").await);
    let foreign_and_full = deployment.org("free").await;
    let key = deployment.key(&source, "full_access").await;
    let weak = deployment.key(&source, "read_only").await;
    for org in [&full, &full, &foreign_and_full, &foreign_and_full] {
        deployment.key(org, "read_only").await;
    }
    let session = async |roles: &[(&str, &str)]| {
        server.with(&server.sign_in(&deployment.user(roles).await).await)
    };
    let owner = session(&[(&source, "owner"), (&full, "owner"), (&joined, "member")]).await;
    let member = session(&[(&source, "member"), (&joined, "owner")]).await;
    let outsider = session(&[(&joined, "owner")]).await;

    for caller in [&key, &weak] {
        transfer(&server.with(&caller.secret), &key, &joined)
            .await
            .expect_error(403, "session_required");
    }
    transfer(&outsider, &key, &joined).await.expect_error(404, "not_found");
    let error = transfer(&member, &key, &joined).await.expect_error(403, "insufficient_scope");
    assert_eq!(error["details"], json!({ "required": "full_access", "actual": "read_only" }));
    let refusal = transfer(&owner, &key, &joined).await.expect_error(403, "forbidden");
    for target in [&foreign_and_full, "org_none", "nonsense"] {
        assert_eq!(transfer(&owner, &key, target).await.expect_error(403, "forbidden"), refusal);
    }
    let error = transfer(&owner, &key, &full).await.expect_error(403, "plan_limit_reached");
    assert_eq!(error["details"], json!({ "plan": "free", "limit": 2 }));
    transfer(&owner, &key, &source).await.expect_invalid("target_org_id");
    assert_eq!(server.may(&key.secret, "emails:send").await, "allow");
}

#[tokio::test]
async fn fifty_creates_and_transfers_share_one_free_slot() {
    let (deployment, server) = start().await;
    let (target, source) = (deployment.org("free").await, deployment.org("enterprise").await);
    deployment.key(&target, "read_only").await;
    let user = deployment.user(&[(&target, "owner"), (&source, "owner")]).await;
    let session = server.with(&server.sign_in(&user).await);
    let mut rivals = Vec::new();
    for _ in 0..25 {
        rivals.extend([Some(deployment.key(&source, "read_only").await), None]);
    }
    let replies = join_all(rivals.iter().map(async |rival| match rival {
        Some(key) => transfer(&session, key, &target).await,
        None => session.post("/v1/api-keys", json!({ "name": "Rival" })).await,
    }));
    let (won, lost): (Vec<_>, Vec<_>) =
        replies.await.into_iter().partition(|reply| reply.status < 300);
    assert_eq!(won.len(), 1);
    lost.into_iter().for_each(|reply| _ = reply.expect_error(403, "plan_limit_reached"));
    assert_eq!(session.get("/v1/api-keys").await.body["data"].as_array().unwrap().len(), 2);
}

#[tokio::test]
async fn simultaneous_transfers_leave_each_key_one_live_secret() {
    let (deployment, server) = start().await;
    let orgs =
        [deployment.org("pro").await, deployment.org("pro").await, deployment.org("pro").await];
    let user = deployment.user(&orgs.each_ref().map(|org| (org.as_str(), "owner"))).await;
    let session = server.with(&server.sign_in(&user).await);
    let keys =
        [deployment.key(&orgs[0], "read_only").await, deployment.key(&orgs[1], "read_only").await];
    // The two keys cross, which would deadlock if organizations were locked in the order of use.
    let moves = [(0, 1), (0, 2), (1, 0), (1, 2)];
    let replies =
        join_all(moves.map(|(key, org)| transfer(&session, &keys[key], &orgs[org]))).await;
    assert!(replies.iter().all(|reply| [200, 404].contains(&reply.status)), "{replies:?}");
    for (key, replies) in keys.iter().zip(replies.chunks(2)) {
        assert_eq!(server.may(&key.secret, "emails:read").await, "unauthorized");
        let mut live = 0;
        for secret in replies.iter().filter_map(|reply| reply.body["key"].as_str()) {
            live += usize::from(server.may(secret, "emails:read").await == "allow");
        }
        assert_eq!(live, 1);
    }
}

#[tokio::test]
async fn a_check_of_a_transfer_acts_in_the_keys_organization_as_the_transfer_does() {
    let (deployment, server) = start().await;
    let (target, source) = (deployment.org("pro").await, deployment.org("pro").await);
    let user = deployment.user(&[(&target, "owner"), (&source, "admin")]).await;
    let token = server.sign_in(&user).await;
    let ask = async |key_id: &str, acting_in: Option<&str>| {
        let question = json!({
            "token": token, "action": "api_keys:transfer", "key_id": key_id,
            "target_org_id": target, "session_org_id": acting_in,
        });
        server.authorize(question).await
    };
    let key = deployment.key(&source, "read_only").await;
    assert_eq!(ask(&key.id, None).await["principal"]["org_id"], source);
    assert_eq!(ask(&key.id, Some(&target)).await["error"]["code"], "not_found");

    let foreign = deployment.key(&deployment.org("pro").await, "read_only").await;
    let refusal = ask(&foreign.id, None).await;
    assert_eq!(refusal["error"]["code"], "not_found");
    assert_eq!(refusal["error"], ask("key_missing", None).await["error"]);
}
