//! `database copy`.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use sea_orm::{ConnectionTrait, DbBackend, Statement};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Database, Deployment, TestKey, postgres_url};

async fn on_sqlite() -> Deployment {
    let folder = TempDir::new().unwrap();
    Deployment::on(Database::sqlite(folder.path()), folder).await
}

/// Every row of a table, in a form that does not depend on the database.
async fn rows(database: &Database, table: &str, columns: &[String]) -> Vec<String> {
    let connection = database.connect().await;
    let select = format!("SELECT \"{}\" FROM {table}", columns.join("\", \""));
    let select = Statement::from_string(connection.get_database_backend(), select);
    let is_postgres = select.db_backend == DbBackend::Postgres;
    let rows = connection.query_all_raw(select).await.unwrap();
    let rows = rows.iter().map(|row| {
        let values = (0..columns.len()).map(|at| {
            let number = row.try_get_by_index::<i64>(at).ok();
            let small = row.try_get_by_index::<i32>(at).ok().map(i64::from);
            let flag = row.try_get_by_index::<bool>(at).ok().filter(|_| is_postgres).map(i64::from);
            let text = row.try_get_by_index::<String>(at).ok().map(String::into_bytes);
            let bytes = text.or_else(|| row.try_get_by_index::<Vec<u8>>(at).ok());
            (number.or(small).or(flag), bytes)
        });
        format!("{:?}", values.collect::<Vec<_>>())
    });
    let mut rows: Vec<String> = rows.collect();
    rows.sort();
    rows
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn every_row_of_every_table_arrives_and_the_deployment_goes_on() {
    let deployment = on_sqlite().await;
    let (source, mut server) = (&deployment.database, deployment.serve(&[]).await);
    let org = deployment.org("pro").await;
    let user = deployment.user(&[(&org, "owner")]).await;
    let session = server.sign_in(&user).await;
    let fields = json!({ "name": "O'Neil \"Ü\" \\x00 🔑", "expires_at": "2999-01-01T00:00:00Z" });
    let old = deployment.key_with(&org, fields).await;
    let revoked = deployment.key(&org, "full_access").await;
    let api = server.with(&session);
    let repeatable = api.header("idempotency-key", "once");
    let new = TestKey::issued(&repeatable.post(&old.path("/rotate"), json!({})).await.expect(200));
    let login = deployment.cli(&["service", "create", "--name", "Login", "--admin"]).await;
    deployment.cli(&["service", "rotate", login["id"].as_str().unwrap(), "--grace", "1h"]).await;
    let (login, start) =
        (login["token"].as_str().unwrap(), format!("/admin/v1/users/{}/sessions", user.id));
    server.with(login).post(&start, json!({})).await.expect(201);
    api.delete(&revoked.path("")).await.expect(200);
    assert_eq!(server.may(&new.secret, "emails:send").await, "allow");
    server.stop().await;
    // More than one batch, with numbers that a float would round.
    let many = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 20000) \
        INSERT INTO sign_in_attempts SELECT 's' || i, i, 9223372036854775807 - i FROM n";
    source.execute(many).await;
    source.execute("INSERT OR REPLACE INTO usage_compaction VALUES (1, 1)").await;

    let target = Database::postgres(&postgres_url()).await;
    let copied = deployment.cli(&["database", "copy", "--to", &target.url]).await;
    let tables = source.texts("SELECT name FROM sqlite_schema WHERE type = 'table'").await;
    assert_eq!(copied["tables"].as_object().unwrap().len(), tables.len());
    for table in tables {
        let columns = source.texts(&format!("SELECT name FROM pragma_table_info('{table}')")).await;
        let expected = rows(source, &table, &columns).await;
        assert!(!expected.is_empty(), "this test must put a row into {table}");
        assert_eq!(copied["tables"][&table], expected.len());
        // The copy announces itself with one more entry in the feed.
        match table.as_str() {
            "feed" => assert_eq!(target.count("feed, changes WHERE head = position").await, 1),
            "changes" => {
                let found = rows(&target, &table, &columns).await;
                assert_eq!(found.len(), expected.len() + 1);
                assert!(expected.iter().all(|row| found.contains(row)));
            }
            _ => assert!(rows(&target, &table, &columns).await == expected, "{table} differs"),
        }
    }

    let server = deployment.serve(&["--database-url", &target.url]).await;
    let api = server.with(&session);
    assert_eq!(api.get(&new.path("/usage")).await.expect(200)["total_allowed"], 1);
    server.sign_in(&user).await;
    for (key, outcome) in [(&new, "allow"), (&old, "unauthorized"), (&revoked, "unauthorized")] {
        assert_eq!(server.may(&key.secret, "emails:send").await, outcome);
    }
    api.delete(&new.path("")).await.expect(200);
    assert_eq!(server.may(&new.secret, "emails:send").await, "unauthorized");

    let message = deployment.cli_error(&["database", "copy", "--to", &target.url]).await;
    assert!(message.contains("the target is not empty"), "{message}");
    assert_eq!(target.count("api_keys WHERE revoked_at IS NULL").await, 0);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_source_that_is_being_written_is_copied_as_of_one_instant() {
    let deployment = on_sqlite().await;
    let (org, target) =
        (deployment.org("enterprise").await, Database::postgres(&postgres_url()).await);
    deployment.key(&org, "read_only").await;
    let is_done = AtomicBool::new(false);
    let writing = async {
        while !is_done.load(SeqCst) {
            deployment.key(&org, "read_only").await;
        }
    };
    let copying = async {
        let arguments = ["database", "copy", "--from", "test.db", "--to", &target.url];
        let copied: Value = deployment.cli(&arguments).await;
        is_done.store(true, SeqCst);
        copied
    };
    let tables = &tokio::join!(writing, copying).1["tables"];
    let keys = tables["api_keys"].as_i64().unwrap();
    assert!(keys < deployment.database.count("api_keys").await);
    assert_eq!(tables["key_secrets"], keys);
    assert_eq!(target.count("audit_events WHERE action = 'api_keys:create'").await, keys);
    assert_eq!(target.count(&format!("orgs WHERE key_count = {keys}")).await, 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_copy_that_fails_leaves_the_target_empty() {
    let (deployment, target) = (on_sqlite().await, Database::postgres(&postgres_url()).await);
    deployment.key(&deployment.org("pro").await, "read_only").await;
    let copy = ["database", "copy", "--to", &target.url];
    for (damage, cause, repair) in [
        ("CREATE TABLE extra (a)", "the table extra is not the same", "DROP TABLE extra"),
        ("ALTER TABLE orgs ADD extra", "the table orgs is not", "ALTER TABLE orgs DROP extra"),
        ("UPDATE services SET created_at = 'x'", "bigint", "UPDATE services SET created_at = 1"),
    ] {
        deployment.database.execute(damage).await;
        let message = deployment.cli_error(&copy).await;
        assert!(message.contains(cause), "{message}");
        assert_eq!((target.count("orgs").await, target.count("feed").await), (0, 1));
        deployment.database.execute(repair).await;
    }
    assert_eq!(deployment.cli(&copy).await["tables"]["api_keys"], 1);
}

#[tokio::test]
async fn a_source_that_will_not_do_is_refused_before_the_target_is_touched() {
    let deployment = on_sqlite().await;
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let target = format!("postgres://me@{}/db", listener.local_addr().unwrap());
    deployment.write("empty.db", "");
    deployment.write("notes.txt", "These are notes, which SQLite cannot read.");
    deployment.database.execute("INSERT INTO seaql_migrations VALUES ('m9999_future', 0)").await;
    for (from, to, cause) in [
        ("sqlite://missing.db", target.as_str(), "no SQLite database at missing.db"),
        ("empty.db", &target, "not a database of sendry-authz"),
        ("notes.txt", &target, "not a database"),
        ("test.db", &target, "newer than this program"),
        ("test.db", "sqlite://other.db", "the target postgres://"),
        (&target, &target, "the source must be sqlite://"),
    ] {
        let message = deployment.cli_error(&["database", "copy", "--from", from, "--to", to]).await;
        assert!(message.contains(cause), "{from}: {message}");
    }
    assert!(!deployment.path("missing.db").exists() && !deployment.path("other.db").exists());
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}
