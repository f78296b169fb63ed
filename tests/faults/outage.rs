//! One replica without its database, or without room to write.

use std::time::{Duration, Instant};

use sendry_authz::{
    domain::{ApiError, KeyId},
    keys::revoke_as_operator,
};
use serde_json::json;
use tempfile::TempDir;

use super::disk::SmallDisk;
use crate::support::{
    Database, Deployment, Link, PASSWORD, Relay, Reply, Server, TestKey, eventually, postgres_url,
};

/// A replica behind a relay, with a key in its cache.
struct Scene {
    deployment: Deployment,
    relay: Relay,
    server: Server,
    org: String,
    key: TestKey,
}

impl Scene {
    async fn with(options: &[&str]) -> Self {
        let database = Database::postgres(&postgres_url()).await;
        let relay = Relay::to(&database.url).await;
        let deployment = Deployment::on(database, TempDir::new().unwrap()).await;
        let server = deployment.serve(&[&["--database-url", &relay.url], options].concat()).await;
        let org = deployment.org("enterprise").await;
        let key = deployment.key(&org, "full_access").await;
        assert_eq!(server.may(&key.secret, "emails:send").await, "allow");
        Self { deployment, relay, server, org, key }
    }

    async fn ask(&self, key: &TestKey) -> Reply {
        let question = json!({ "token": key.secret, "action": "emails:send" });
        self.server.service.post("/authorize", question).await
    }

    /// Cuts the replica off and revokes the key where it cannot see.
    async fn cut_and_revoke(&self, link: Link) -> Result<(), ApiError> {
        self.relay.set(link);
        revoke_as_operator(&self.deployment.store, &KeyId::new(&self.key.id)).await
    }

    async fn heal(&self) {
        self.relay.set(Link::Open);
        let is_ready = async || self.server.anonymous().get("/readyz").await.status == 200;
        eventually("the replica is ready again", is_ready).await;
    }
}

async fn answers_503_and_recovers(link: Link) {
    let scene = Scene::with(&[]).await;
    let Scene { deployment, server, org, key, .. } = &scene;
    let (cold, user) = (deployment.key(org, "full_access").await, deployment.user(&[]).await);
    scene.cut_and_revoke(link).await.unwrap();

    let began = Instant::now();
    let first = scene.ask(key).await;
    println!("{link:?}: the first 503 took {:.0?}", began.elapsed());
    let sign_in = json!({ "email": user.email, "password": PASSWORD });
    for reply in [
        first,
        scene.ask(&cold).await,
        server.with(&cold.secret).get("/v1/api-keys").await,
        server.with(&cold.secret).delete(&cold.path("")).await,
        server.anonymous().post("/v1/sessions", sign_in).await,
    ] {
        assert_eq!(reply.header("retry-after"), "1");
        reply.expect_error(503, "unavailable");
    }
    assert_eq!(server.anonymous().get("/readyz").await.expect(503)["status"], "unavailable");
    server.anonymous().get("/healthz").await.expect(200);

    let began = Instant::now();
    scene.heal().await;
    println!("{link:?}: ready again after {:.0?}", began.elapsed());
    assert_eq!(server.may(&key.secret, "emails:send").await, "unauthorized");
    assert_eq!(server.may(&cold.secret, "emails:send").await, "allow");
    server.with(&cold.secret).delete(&cold.path("")).await.expect(200);
    let saved = format!("key_usage WHERE key_id = '{}' AND NOT is_dead_secret", key.id);
    eventually("usage is saved", async || deployment.database.count(&saved).await == 1).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_replica_whose_connections_drop_answers_503_and_recovers() {
    answers_503_and_recovers(Link::Dropping).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_replica_whose_packets_vanish_answers_503_and_recovers() {
    answers_503_and_recovers(Link::Blackhole).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn in_the_stale_window_the_cache_answers_and_says_so() {
    for link in [Link::Dropping, Link::Blackhole] {
        let scene = Scene::with(&["--stale-window=1h"]).await;
        let Scene { deployment, server, org, key, .. } = &scene;
        let cold = deployment.key(org, "full_access").await;
        scene.cut_and_revoke(link).await.unwrap();

        let answer = scene.ask(key).await.expect(200);
        assert_eq!((&answer["allowed"], &answer["stale"]), (&json!(true), &json!(true)));
        scene.ask(&cold).await.expect_error(503, "unavailable");
        server.with(&key.secret).get("/v1/api-keys").await.expect_error(503, "unavailable");
        server.anonymous().get("/readyz").await.expect(503);
        assert!(server.metric("sendry_authz_stale_answers_total").await >= 1.0);

        scene.heal().await;
        assert_eq!(server.may(&key.secret, "emails:send").await, "unauthorized");
        eventually("answers are fresh", async || scene.ask(key).await.body["stale"].is_null())
            .await;
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_stale_window_ends() {
    let scene = Scene::with(&["--stale-window=1s"]).await;
    scene.cut_and_revoke(Link::Blackhole).await.unwrap();
    tokio::time::sleep(Duration::from_secs(1)).await;
    scene.ask(&scene.key).await.expect_error(503, "unavailable");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_replica_without_its_database_still_stops_when_told() {
    let mut scene = Scene::with(&["--database-timeout=1s"]).await;
    scene.cut_and_revoke(Link::Blackhole).await.unwrap();
    assert!(scene.server.stop().await.success());
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_locks_of_a_frozen_writer_are_taken_from_it() {
    let Scene { deployment, server, key, relay: _relay, .. } = Scene::with(&[]).await;
    let frozen = deployment.store.begin().await.unwrap();
    frozen.lock_key(&KeyId::new(&key.id)).await.unwrap().unwrap();
    server.with(&key.secret).delete(&key.path("")).await.expect(200);
    assert!(frozen.commit().await.is_err());
}

#[tokio::test]
#[ignore = "needs the right to mount a tmpfs"]
async fn on_a_full_disk_checks_go_on_and_writes_fail_cleanly_until_there_is_room() {
    let disk = SmallDisk::mount();
    let deployment = Deployment::on(Database::sqlite(disk.path()), TempDir::new().unwrap()).await;
    let (server, org) = (deployment.serve(&[]).await, deployment.org("enterprise").await);
    let hot = deployment.key(&org, "full_access").await;
    let cold = deployment.key(&org, "sending_access").await;
    let admin = server.with(&hot.secret);
    admin.get("/v1/api-keys").await.expect(200);

    disk.fill();
    let create = admin.post("/v1/api-keys", json!({ "name": "No room" })).await;
    create.expect_error(503, "unavailable");
    admin.delete(&cold.path("")).await.expect_error(503, "unavailable");
    assert!(deployment.cli_error(&["key", "revoke", &cold.id]).await.contains("disk is full"));
    for key in [&hot, &cold] {
        assert_eq!(server.may(&key.secret, "emails:send").await, "allow");
    }
    server.anonymous().get("/readyz").await.expect(200);
    eventually("a flush fails", async || server.log().contains("could not save usage")).await;

    disk.free();
    eventually("the usage that was held is saved", async || {
        admin.get(&cold.path("/usage")).await.expect(200)["total_allowed"] == 1
    })
    .await;
    admin.delete(&cold.path("")).await.expect(200);
    assert_eq!(server.may(&cold.secret, "emails:send").await, "unauthorized");
    assert_eq!(deployment.database.count("api_keys").await, 2);
    assert_eq!(deployment.database.texts("PRAGMA integrity_check").await, ["ok"]);
}
