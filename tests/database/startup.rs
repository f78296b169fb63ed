//! Opening a database: migration, refusals, and what the refusals give away.

use std::{fs, os::unix::fs::PermissionsExt, process::Command};

use futures_util::future::join_all;
use nix::sys::signal::Signal;
use sendry_authz::domain::random_text;
use tempfile::TempDir;

use crate::support::{Cluster, Database, Deployment, Server, postgres_url};

async fn start_together_and_migrate_once(database: Database) {
    let deployment = Deployment::new().await;
    let serve = || deployment.command(&["serve", "--database-url", &database.url]);
    let servers = join_all((0..5).map(|_| Server::start(serve(), "none"))).await;
    let migrators = servers.iter().filter(|server| server.log().contains("migrated the database"));
    assert_eq!(migrators.count(), 1);
    for server in &servers {
        server.anonymous().get("/readyz").await.expect(200);
    }
    assert_eq!(database.count("feed").await, 1);
}

#[tokio::test]
async fn replicas_that_start_together_on_sqlite_migrate_once() {
    let folder = TempDir::new().unwrap();
    start_together_and_migrate_once(Database::sqlite(folder.path())).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn replicas_that_start_together_on_postgres_create_and_migrate_once() {
    let url = format!("{}/test_{}", postgres_url(), random_text(12));
    start_together_and_migrate_once(Database { url }).await;
}

#[tokio::test]
async fn a_newer_database_is_refused() {
    let deployment = Deployment::new().await;
    deployment.database.execute("INSERT INTO seaql_migrations VALUES ('m9999_future', 0)").await;
    for command in [&["serve", "--listen", "127.0.0.1:0"][..], &["org", "list"]] {
        let message = deployment.cli_error(command).await;
        assert!(message.contains("newer than this program"), "{message}");
        assert!(message.contains("m9999_future"), "{message}");
    }
}

#[tokio::test]
async fn no_refusal_of_a_url_repeats_its_password() {
    let deployment = Deployment::new().await;
    // It never answers.
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let at = listener.local_addr().unwrap();
    for (url, cause) in [
        (format!("postgres://me:hunter2@{at}/db"), "does not answer"),
        (format!("postgres://me@{at}/db?password=hunter2"), "does not answer"),
        (format!("postgres://{at}/hunter2@{at}/db"), "%2F"),
        (format!("postgres://{at}?hunter2@{at}/db"), "%3F"),
        (format!("postgres://{at}#hunter2@{at}/db"), "%23"),
        (format!("postgres://me@{at}/db?password=a&hunter2"), "unknown parameter"),
        (format!("postgres://me@{at}/db?pasword=hunter2"), "unknown parameter pasword"),
        (format!("postgres://me:hunter2@{at}/db?sslmod=verify-full"), "unknown parameter sslmod"),
        (format!("postgres://me:hunter2@{at}/db?sslmode=full"), "verify-full"),
        ("postgres://me:hunter2@127.0.0.1:port/db".to_owned(), "not of the form"),
        (format!("mysql://me:hunter2@{at}/db"), "must be sqlite://PATH or postgres://"),
        ("user=me password=hunter2".to_owned(), "must be sqlite://PATH or postgres://"),
    ] {
        let options = ["--database-url", &url, "--database-timeout=20ms", "--log-level=trace"];
        let message = deployment.cli_error(&[&["org", "list"], &options[..]].concat()).await;
        assert!(message.contains(cause) && !message.contains("hunter2"), "{url}: {message}");
    }

    let url = format!("postgres://me:hunter2@{at}/db");
    for misplaced in [&["serve", &url][..], &[&url], &["database", "copy", "--to", &url]] {
        let mut command = deployment.command(misplaced);
        command.env("SENDRY_AUTHZ_DATABASE_TIMEOUT", "20ms");
        command.env("SENDRY_AUTHZ_DATABASE_URL", &url);
        let message = failure_of(command);
        assert!(!message.contains("hunter2"), "{message}");
    }

    deployment.write("pgpass", "hunter2\n");
    fs::set_permissions(deployment.path("pgpass"), fs::Permissions::from_mode(0o600)).unwrap();
    let mut command = deployment.command(&["org", "list", "--database-timeout=20ms"]);
    command.env("SENDRY_AUTHZ_DATABASE_URL", format!("postgres://me@{at}/db"));
    command.env("PGPASSFILE", deployment.path("pgpass"));
    assert!(!failure_of(command).contains("hunter2"));
}

#[tokio::test]
#[ignore = "needs PostgreSQL's programs"]
async fn a_password_is_used_and_never_shown_and_a_standby_is_refused() {
    let mut cluster = Cluster::create("");
    let rules = "host all postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n";
    fs::write(cluster.path("data/pg_hba.conf"), rules).unwrap();
    cluster.start().await;
    let admin = Database { url: format!("{}/postgres", cluster.url()) };
    admin.execute("CREATE ROLE app LOGIN PASSWORD 'hunter2/@'").await;
    admin.execute("CREATE DATABASE authz OWNER app").await;
    let port = cluster.port;
    let url =
        |password: &str, name: &str| format!("postgres://app:{password}@127.0.0.1:{port}/{name}");
    let (right, deployment) = (url("hunter2%2F%40", "authz"), Deployment::new().await);
    let refusal = async |url: &str, cause: &str| {
        let message = deployment.cli_error(&["org", "list", "--database-url", url]).await;
        assert!(message.contains(cause) && !message.contains("hunter2"), "{message}");
    };
    refusal(&url("hunter2", "authz"), "password authentication failed").await;
    refusal(&url("hunter2%2F%40", "other"), "does not exist, and cannot be created").await;

    let server = deployment.serve(&["--database-url", &right, "--log-level=trace"]).await;
    server.anonymous().get("/readyz").await.expect(200);
    cluster.stop(Signal::SIGINT);
    fs::write(cluster.path("data/standby.signal"), "").unwrap();
    cluster.start().await;
    refusal(&right, "standby").await;
    crate::support::eventually("the replica meets the standby", async || {
        server.log().contains("this server is a standby")
    })
    .await;
    server.anonymous().get("/readyz").await.expect(503);
    assert!(!server.log().contains("hunter2"));
}

fn failure_of(mut command: Command) -> String {
    let output = command.output().unwrap();
    assert!(!output.status.success());
    String::from_utf8(output.stderr).unwrap()
}
