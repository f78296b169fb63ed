//! What several replicas on one database must agree on.

use futures_util::future::join_all;
use serde_json::json;

use crate::support::{Deployment, PASSWORD, Server, eventually};

async fn three_replicas() -> (Deployment, Vec<Server>) {
    let deployment = Deployment::new().await;
    let replicas = join_all((0..3).map(|_| deployment.serve(&[]))).await;
    (deployment, replicas)
}

#[tokio::test]
async fn creates_and_transfers_race_for_the_last_slots_of_a_plan() {
    let (deployment, replicas) = three_replicas().await;
    let (target, source) = (deployment.org("pro").await, deployment.org("enterprise").await);
    let user = deployment.user(&[(&target, "owner"), (&source, "owner")]).await;
    let session = replicas[0].sign_in(&user).await;
    let mut calls = Vec::new();
    for _ in 0..12 {
        let key = deployment.key(&source, "read_only").await;
        calls.push((key.path("/transfer"), json!({ "target_org_id": target })));
        calls.push(("/v1/api-keys".to_owned(), json!({ "name": "Racer" })));
    }
    let racing = calls.into_iter().zip(replicas.iter().cycle());
    let racing =
        racing.map(async |((path, body), replica)| replica.with(&session).post(&path, body).await);
    let (won, lost): (Vec<_>, Vec<_>) =
        join_all(racing).await.into_iter().partition(|reply| reply.status < 300);
    lost.into_iter().for_each(|reply| _ = reply.expect_error(403, "plan_limit_reached"));
    assert_eq!(won.len(), 10);
    assert_eq!(deployment.database.count(&format!("api_keys WHERE org_id = '{target}'")).await, 10);
}

#[tokio::test]
async fn password_guesses_are_counted_across_replicas() {
    let (deployment, replicas) = three_replicas().await;
    let (user, other) = (deployment.user(&[]).await, deployment.user(&[]).await);
    let sign_in = async |replica: &Server, password: &str| {
        let body = json!({ "email": user.email, "password": password });
        replica.anonymous().post("/v1/sessions", body).await
    };
    let guesses = replicas.iter().cycle().take(18).map(|replica| sign_in(replica, "a guess"));
    let mut statuses: Vec<u16> = join_all(guesses).await.iter().map(|reply| reply.status).collect();
    statuses.sort_unstable();
    assert_eq!(statuses, [[401; 10].as_slice(), &[429; 8]].concat());
    for replica in &replicas {
        sign_in(replica, PASSWORD).await.expect_error(429, "rate_limited");
        replica.sign_in(&other).await;
    }
    deployment.database.execute("UPDATE sign_in_attempts SET resets_at = 1").await;
    sign_in(&replicas[1], PASSWORD).await.expect(201);
}

#[tokio::test]
async fn usage_adds_up_across_replicas_and_survives_their_stop() {
    let (deployment, mut replicas) = three_replicas().await;
    let org = deployment.org("pro").await;
    let key = deployment.key(&org, "read_only").await;
    let reader = replicas[0].with(&deployment.key(&org, "read_only").await.secret);
    for round in 1..=2 {
        for replica in replicas.iter().cycle().take(15) {
            assert_eq!(replica.may(&key.secret, "emails:read").await, "allow");
            assert_eq!(replica.may(&key.secret, "emails:send").await, "insufficient_scope");
        }
        if round == 2 {
            assert!(replicas[2].stop().await.success());
        }
        eventually("the counts add up", async || {
            let usage = reader.get(&key.path("/usage")).await.expect(200);
            usage["total_allowed"] == 15 * round && usage["total_denied"] == 15 * round
        })
        .await;
    }
}

/// The revocation is behind the feed's back, so only a dropped cache can show it.
async fn the_cache_is_dropped_after(surgery: &str) {
    let (deployment, server) = crate::support::start().await;
    let key = deployment.key(&deployment.org("pro").await, "full_access").await;
    assert_eq!(server.may(&key.secret, "emails:send").await, "allow");
    deployment.database.execute("UPDATE api_keys SET revoked_at = 1").await;
    deployment.store.outlast_leases().await;
    assert_eq!(server.may(&key.secret, "emails:send").await, "allow");

    deployment.database.execute(surgery).await;
    deployment.store.outlast_leases().await;
    assert_eq!(server.may(&key.secret, "emails:send").await, "unauthorized");
    assert_eq!(server.log().matches("dropping all that is cached").count(), 1);
}

#[tokio::test]
async fn a_replica_behind_the_pruned_feed_drops_its_cache() {
    the_cache_is_dropped_after(
        "BEGIN; INSERT INTO changes (id, subject, at) VALUES ('new', 'key_other', 0); \
         DELETE FROM changes WHERE id <> 'new'; COMMIT",
    )
    .await;
}

#[tokio::test]
async fn a_replica_whose_database_was_restored_drops_its_cache() {
    the_cache_is_dropped_after("UPDATE changes SET id = 'restored-' || id").await;
}

#[tokio::test]
async fn a_replica_reads_a_long_backlog_to_its_end() {
    let (deployment, server) = crate::support::start().await;
    let key = deployment.key(&deployment.org("pro").await, "full_access").await;
    assert_eq!(server.may(&key.secret, "emails:send").await, "allow");
    let backlog = format!(
        "BEGIN; UPDATE api_keys SET revoked_at = 1; \
         WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 2500) \
         INSERT INTO changes (id, subject, at) SELECT 'c' || i, 'key_other', 0 FROM n; \
         INSERT INTO changes (id, subject, at) VALUES ('last', '{}', 0); COMMIT",
        key.id
    );
    deployment.database.execute(&backlog).await;
    deployment.store.outlast_leases().await;
    assert_eq!(server.may(&key.secret, "emails:send").await, "unauthorized");
}
