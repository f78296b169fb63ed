//! PostgreSQL as administrators set it up.

use std::time::Duration;

use sendry_authz::domain::random_text;
use serde_json::json;
use tempfile::TempDir;

use crate::support::{Cluster, Database, Deployment, Link, Relay, eventually, postgres_url};

async fn deploy(database: Database) -> Deployment {
    Deployment::on(database, TempDir::new().unwrap()).await
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_connection_that_died_while_idle_costs_the_caller_nothing() {
    let deployment = deploy(Database::postgres(&postgres_url()).await).await;
    let (org, database) = (deployment.org("pro").await, &deployment.database);
    let keys =
        [deployment.key(&org, "full_access").await, deployment.key(&org, "full_access").await];
    let name = database.name();
    database.execute(&format!("ALTER DATABASE {name} SET idle_session_timeout = '300ms'")).await;
    let url = format!("{}?application_name={name}", database.url);
    let server = deployment.serve(&["--database-url", &url, "--cache-size", "0"]).await;
    let ours = format!("pg_stat_activity WHERE application_name = '{name}'");
    for (key, is_killed) in keys.iter().zip([false, true]) {
        assert_eq!(server.may(&key.secret, "logs:read").await, "allow");
        if is_killed {
            database
                .execute(&format!(
                    "SELECT pg_terminate_backend(pid) FROM {ours} AND state = 'idle'"
                ))
                .await;
        } else {
            eventually("only the feed is connected", async || database.count(&ours).await <= 1)
                .await;
        }
        assert_eq!(server.may(&key.secret, "logs:read").await, "allow");
        server.with(&key.secret).delete(&key.path("")).await.expect(200);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_connection_that_a_firewall_forgot_while_idle_costs_nothing_either() {
    let database = Database::postgres(&postgres_url()).await;
    let relay = Relay::to(&database.url).await;
    let deployment = deploy(Database { url: relay.url.clone() }).await;
    deployment.org("pro").await;
    tokio::time::sleep(Duration::from_millis(1200)).await;
    relay.set(Link::Blackhole);
    tokio::time::sleep(Duration::from_millis(100)).await;
    relay.set(Link::Open);
    deployment.org("pro").await;
    assert_eq!(database.count("orgs").await, 2);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's programs"]
async fn a_legacy_encoding_is_refused_unless_it_holds_data() {
    let cluster = Cluster::running("").await;
    let old = deploy(Database::postgres(&cluster.url()).await).await;
    let key = old.key(&old.org("pro").await, "full_access").await;
    cluster.run_client("createdb", "-E LATIN1 -T template0 latin");
    let url = format!("{}/latin", cluster.url());
    let message = old.cli_error(&["org", "list", "--database-url", &url]).await;
    assert!(message.contains("LATIN1") && message.contains("ENCODING 'UTF8'"), "{message}");

    cluster.run_client("pg_dump", &format!("-f dump.sql {}", old.database.name()));
    cluster.run_client("psql", "-f dump.sql latin");
    let server = old.serve(&["--database-url", &url]).await;
    assert!(server.log().contains("encoding is LATIN1"), "{}", server.log());
    let create =
        async |name| server.with(&key.secret).post("/v1/api-keys", json!({ "name": name })).await;
    create("Équipe").await.expect(201);
    let error = create("Budget €").await.expect_error(422, "validation_error");
    assert!(error["message"].as_str().unwrap().contains("encoding"));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_schema_that_would_hide_the_tables_is_refused() {
    let deployment = deploy(Database::postgres(&postgres_url()).await).await;
    let key = deployment.key(&deployment.org("pro").await, "read_only").await;
    let server = deployment.serve(&["--cache-size", "0"]).await;
    let refused = async || {
        let message = deployment.cli_error(&["org", "list"]).await;
        assert!(message.contains("SET search_path = \"public\""), "{message}");
    };
    deployment.database.execute("CREATE SCHEMA AUTHORIZATION CURRENT_USER").await;
    refused().await;
    let copy = |table| format!("CREATE TABLE {table} (LIKE public.{table});");
    deployment.database.execute(&["orgs", "key_secrets"].map(copy).concat()).await;
    refused().await;
    assert_eq!(server.may(&key.secret, "logs:read").await, "allow");

    let name = deployment.database.name();
    deployment.database.execute(&format!("ALTER DATABASE {name} SET search_path = public")).await;
    assert_eq!(deployment.cli(&["org", "list"]).await["data"].as_array().unwrap().len(), 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_documented_rights_are_enough_and_a_missing_one_is_not_told_as_try_again() {
    let deployment = deploy(Database::postgres(&postgres_url()).await).await;
    let key = deployment.key(&deployment.org("pro").await, "full_access").await;
    let (role, database) = (format!("app_{}", random_text(8).to_lowercase()), &deployment.database);
    let grant =
        format!("GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO {role}");
    database.execute(&format!("CREATE ROLE {role} LOGIN; {grant}")).await;
    let url = database.url.replace("postgres@", &format!("{role}@"));
    let server = deployment.serve(&["--database-url", &url]).await;

    database.execute(&format!("REVOKE INSERT ON audit_events FROM {role}")).await;
    let refused = server.with(&key.secret).delete(&key.path("")).await;
    assert_eq!(refused.header("retry-after"), "");
    assert!(
        refused.expect_error(503, "unavailable")["message"].as_str().unwrap().contains("operator")
    );
    database.execute(&grant).await;
    server.with(&key.secret).delete(&key.path("")).await.expect(200);
}
