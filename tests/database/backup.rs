//! The ways to back up and restore that docs/operations.md gives.

use tempfile::TempDir;

use crate::support::{Cluster, Database, Deployment};

/// `back_up` runs while a server does, and returns the URL of the restored copy.
async fn a_restored_copy_serves(
    deployment: Deployment,
    back_up: impl AsyncFnOnce(&Database) -> String,
) {
    let (server, org) = (deployment.serve(&[]).await, deployment.org("pro").await);
    let kept = deployment.key(&org, "full_access").await;
    let revoked = deployment.key(&org, "full_access").await;
    server.with(&kept.secret).delete(&revoked.path("")).await.expect(200);

    let url = back_up(&deployment.database).await;
    let restored = deployment.serve(&["--database-url", &url]).await;
    assert_eq!(restored.may(&revoked.secret, "emails:send").await, "unauthorized");
    assert_eq!(restored.may(&kept.secret, "emails:send").await, "allow");
    deployment.cli(&["key", "revoke", &kept.id, "--database-url", &url]).await;
    assert_eq!(restored.may(&kept.secret, "emails:send").await, "unauthorized");
    assert_eq!(server.may(&kept.secret, "emails:send").await, "allow");
}

#[tokio::test]
async fn sqlite_is_backed_up_with_vacuum_into() {
    let folder = TempDir::new().unwrap();
    let deployment = Deployment::on(Database::sqlite(folder.path()), folder).await;
    let backup = deployment.path("backup.db").display().to_string();
    a_restored_copy_serves(deployment, async |database| {
        database.execute(&format!("VACUUM INTO '{backup}'")).await;
        format!("sqlite://{backup}")
    })
    .await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's programs"]
async fn postgres_is_backed_up_with_pg_dump() {
    let mut cluster = Cluster::create("");
    cluster.start().await;
    let database = Database { url: format!("{}/authz", cluster.url()) };
    a_restored_copy_serves(Deployment::on(database, TempDir::new().unwrap()).await, async |_| {
        cluster.run_client("pg_dump", "-Fc -f backup.dump authz");
        cluster.run_client("createdb", "restored");
        cluster.run_client("pg_restore", "-1 -d restored backup.dump");
        format!("{}/restored", cluster.url())
    })
    .await;
}
