//! Behind PgBouncer.

use futures_util::future::join_all;
use nix::sys::signal::Signal;
use serde_json::json;
use tempfile::TempDir;

use crate::support::{Cluster, Database, Deployment, Pooler, eventually};

#[tokio::test]
#[ignore = "needs PostgreSQL's programs and PgBouncer"]
async fn a_revocation_outlives_a_crash_in_session_and_in_transaction_mode() {
    let mut cluster = Cluster::running("synchronous_commit = off\nwal_writer_delay = 10s").await;
    // The last forgets all that a session was told, after each transaction.
    for settings in [
        "default_pool_size = 50",
        "pool_mode = transaction\ndefault_pool_size = 2\nserver_reset_query_always = 1",
    ] {
        let pooler = Pooler::start(&cluster, settings).await;
        let direct = Database::postgres(&cluster.url()).await;
        let database = Database { url: pooler.url_of(&direct) };
        let deployment = Deployment::on(database, TempDir::new().unwrap()).await;
        let org = deployment.org("enterprise").await;
        let server = deployment.serve(&["--cache-size", "0"]).await;
        let admin = server.with(&deployment.key(&org, "full_access").await.secret);
        let create =
            async |_| admin.post("/v1/api-keys", json!({ "name": "New" })).await.expect(201);
        let keys = join_all((0..8).map(create)).await;
        admin
            .delete(&format!("/v1/api-keys/{}", keys[0]["id"].as_str().unwrap()))
            .await
            .expect(200);

        cluster.stop(Signal::SIGQUIT);
        cluster.start().await;
        assert_eq!(direct.count("api_keys WHERE revoked_at IS NOT NULL").await, 1);
        eventually("the replica is back", async || admin.get("/v1/me").await.status == 200).await;
        for (key, outcome) in keys.iter().zip(["unauthorized", "allow"]) {
            assert_eq!(server.may(key["key"].as_str().unwrap(), "emails:send").await, outcome);
        }
        assert!(!server.log().contains("prepared statement"));
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL's programs and PgBouncer"]
async fn statement_mode_is_refused_with_the_modes_that_work() {
    let cluster = Cluster::running("").await;
    let pooler = Pooler::start(&cluster, "pool_mode = statement").await;
    let url = pooler.url_of(&Database::postgres(&cluster.url()).await);
    let message = Deployment::new().await.cli_error(&["org", "list", "--database-url", &url]).await;
    assert!(message.contains("transaction or session mode"), "{message}");
}
