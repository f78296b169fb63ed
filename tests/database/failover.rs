//! A primary that cannot take changes, for a while or for good.

use futures_util::future::join_all;
use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::support::{Cluster, Database, Deployment, Server, eventually};

async fn await_writable(server: &Server, is_writable: bool) -> serde_json::Value {
    let readiness = async || server.anonymous().get("/readyz").await.body;
    eventually("the replica notices", async || {
        readiness().await["database"]["writable"] == is_writable
    })
    .await;
    assert_eq!(
        server.metric("sendry_authz_database_writable").await,
        f64::from(u8::from(is_writable))
    );
    readiness().await
}

#[tokio::test]
#[ignore = "needs PostgreSQL's programs"]
async fn a_spell_of_being_read_only_shows_and_passes() {
    let cluster = Cluster::running("").await;
    let database = Database::postgres(&cluster.url()).await;
    let alter = |it: &str| format!("ALTER DATABASE {} {it}", database.name());
    let (lock, unlock) = (alter("SET default_transaction_read_only = on"), alter("RESET ALL"));
    let deployment = Deployment::on(database, TempDir::new().unwrap()).await;
    let key = deployment.key(&deployment.org("pro").await, "full_access").await;
    let admin = Database { url: format!("{}/postgres", cluster.url()) };
    admin.execute(&lock).await;

    let server = deployment.serve(&[]).await;
    let readiness = await_writable(&server, false).await;
    assert_eq!(
        (&readiness["status"], &readiness["database"]["error"]),
        (&"degraded".into(), &"the database is read-only".into())
    );
    assert_eq!(server.may(&key.secret, "logs:read").await, "allow");
    server.with(&key.secret).delete(&key.path("")).await.expect_error(503, "unavailable");
    admin.execute(&unlock).await;
    server.with(&key.secret).delete(&key.path("")).await.expect(200);
    assert_eq!(await_writable(&server, true).await["status"], "ready");
}

#[tokio::test]
#[ignore = "needs PostgreSQL's programs"]
async fn commits_that_wait_for_a_standby_keep_within_the_bound_on_connections() {
    let cluster = Cluster::running("").await;
    let database = Database::postgres(&cluster.url()).await;
    let deployment = Deployment::on(database, TempDir::new().unwrap()).await;
    let org = deployment.org("enterprise").await;
    let owner = deployment.key(&org, "full_access").await;
    let keys = join_all((0..12).map(|_| deployment.key(&org, "read_only"))).await;
    let mut standby = cluster.synchronous_standby().await;
    let url = format!("{}?application_name=bounded", deployment.database.url);
    let options = ["--database-url", &url, "--database-pool-size=2", "--database-timeout=500ms"];
    let server = deployment.serve(&options).await;
    let api = server.with(&owner.secret);
    standby.stop(Signal::SIGINT);

    for _ in 0..4 {
        let revocations = join_all(keys.iter().map(async |key| api.delete(&key.path("")).await));
        let new = serde_json::json!({ "name": "New" });
        let (revocations, created) = tokio::join!(revocations, api.post("/v1/api-keys", new));
        assert!(revocations.iter().chain([&created]).all(|reply| reply.status == 503));
    }
    let error = await_writable(&server, false).await["database"]["error"].take();
    assert!(error.as_str().unwrap().contains("synchronous standby"), "{error}");
    let held = "pg_stat_activity WHERE application_name = 'bounded'";
    eventually("few connections are held", async || {
        deployment.database.count(held).await <= 2 * 2 + 2
    })
    .await;

    standby.start().await;
    await_writable(&server, true).await;
    for key in &keys {
        assert!([200, 404].contains(&api.delete(&key.path("")).await.status));
    }
}
