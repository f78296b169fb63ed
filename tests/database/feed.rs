//! A change is acknowledged only if it is in the feed.

use tempfile::TempDir;

use crate::support::{Database, Deployment, postgres_url};

/// After `damage`, a revocation either holds on a replica that has the key cached, or is undone.
async fn revoke_after(deployment: &Deployment, damage: &str, holds: bool) {
    let key = deployment.key(&deployment.org("pro").await, "read_only").await;
    let server = deployment.serve(&[]).await;
    deployment.database.execute(damage).await;
    assert_eq!(server.may(&key.secret, "logs:read").await, "allow");
    let revoked = deployment.run(&["key", "revoke", &key.id], "").await;
    let message = String::from_utf8_lossy(&revoked.stderr);
    assert_eq!(
        (revoked.status.success(), message.contains("did not reach the feed")),
        (holds, !holds),
        "{message}"
    );
    let row = format!("api_keys WHERE id = '{}' AND revoked_at IS NOT NULL", key.id);
    assert_eq!(deployment.database.count(&row).await, i64::from(holds));
    assert_eq!(server.may(&key.secret, "logs:read").await == "unauthorized", holds);
}

#[tokio::test]
async fn a_damaged_feed_on_sqlite_loses_no_acknowledged_change() {
    let folder = TempDir::new().unwrap();
    let deployment = Deployment::on(Database::sqlite(folder.path()), folder).await;
    revoke_after(&deployment, "DROP TRIGGER number_change", true).await;
    revoke_after(&deployment, "UPDATE feed SET head = -50", false).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_damaged_feed_on_postgres_loses_no_acknowledged_change() {
    let database = Database::postgres(&postgres_url()).await;
    let as_loader =
        format!("ALTER DATABASE {} SET session_replication_role = replica", database.name());
    let deployment = Deployment::on(database, TempDir::new().unwrap()).await;
    revoke_after(&deployment, &as_loader, true).await;
    let swallow = "CREATE RULE swallow AS ON INSERT TO changes DO INSTEAD NOTHING; \
                   ALTER TABLE changes ENABLE ALWAYS RULE swallow";
    revoke_after(&deployment, swallow, false).await;
    revoke_after(&deployment, "DROP RULE swallow ON changes; UPDATE feed SET head = -50", false)
        .await;
}
