//! A server deletes what nothing reads any more, and only that.

use sendry_authz::domain::Timestamp;

use crate::support::{eventually, start};

const HOUR: i64 = 3_600_000_000;

#[tokio::test]
async fn old_sessions_attempts_usage_and_changes_go_and_the_rest_stays() {
    let (deployment, mut server) = start().await;
    let (database, now) = (&deployment.database, Timestamp::now().micros());
    let user = deployment.user(&[]).await;
    server.sign_in(&user).await;
    database.execute("UPDATE sessions SET expires_at = 1").await;
    let session = server.sign_in(&user).await;
    server.stop().await;

    let usage = |serial: i64, key: &str, hours_ago: i64| {
        let hour = now - hours_ago * HOUR;
        format!(
            "INSERT INTO key_usage \
             (writer, serial, key_id, tenure, hour, is_old_secret, counts, last_used_at, last_ip) \
             VALUES (1, {serial}, '{key}', 0, {hour}, false, '{{}}', 0, NULL)"
        )
    };
    let change = |id: &str, hours_ago: i64| {
        let at = now - hours_ago * HOUR;
        format!("INSERT INTO changes (id, subject, at) VALUES ('{id}', 'key_a', {at})")
    };
    for statement in [
        "DELETE FROM sign_in_attempts".to_owned(),
        // More than one batch.
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 4500) \
         INSERT INTO sign_in_attempts SELECT 'old' || i, 1, 1 FROM n"
            .to_owned(),
        format!("INSERT INTO sign_in_attempts VALUES ('current', 1, {})", now + HOUR),
        usage(1, "key_busy", 50),
        usage(2, "key_busy", 47),
        usage(3, "key_busy", 1),
        usage(4, "key_idle", 90),
        usage(5, "key_idle", 80),
        change("old", 3),
        // From a writer whose clock ran ahead. Keeping it would leave a hole before the next.
        change("early", 0),
        change("older", 4),
        change("anchor", 2),
        change("recent", 0),
    ] {
        database.execute(&statement).await;
    }

    let server = deployment.serve(&["--usage-retention=2d", "--log-level=debug"]).await;
    eventually("it has pruned", async || server.log().contains("pruned old rows")).await;
    assert_eq!(database.count("sessions").await, 1);
    server.with(&session).get("/v1/me").await.expect(200);
    assert_eq!(database.texts("SELECT subject FROM sign_in_attempts").await, ["current"]);
    let serials = database.texts("SELECT CAST(serial AS text) FROM key_usage ORDER BY 1").await;
    assert_eq!(serials, ["2", "3", "5"], "a key's last use stays, however old");
    let changes = database.texts("SELECT id FROM changes ORDER BY position").await;
    assert_eq!(changes, ["anchor", "recent"]);
}
