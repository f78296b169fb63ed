//! What release 0.1 stored opens whole, and gives the answers that 0.1 gave.

use std::{fs, path::Path};

use sendry_authz::store::{DatabaseOptions, Store};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Database, Deployment, Reply, Server, postgres_url, released_files};

const SQLITE_FILE: &[u8] = include_bytes!("../fixtures/release-0.1-data/sqlite.db");
const SQLITE_ANSWERS: &str = include_str!("../fixtures/release-0.1-data/sqlite-answers.jsonl");
const POSTGRES_DUMP: &str = include_str!("../fixtures/release-0.1-data/postgres.sql");
const POSTGRES_ANSWERS: &str = include_str!("../fixtures/release-0.1-data/postgres-answers.jsonl");

fn released_sqlite(folder: &Path) -> Database {
    let database = Database::sqlite(folder);
    fs::write(database.url.trim_start_matches("sqlite://"), SQLITE_FILE).unwrap();
    database
}

async fn released_postgres() -> Database {
    let database = Database::postgres(&postgres_url()).await;
    database.execute(POSTGRES_DUMP).await;
    database
}

/// One query for each table, which gives its rows as text, by the columns that it has now.
async fn row_queries(database: &Database) -> Vec<String> {
    let queries = if database.url.starts_with("sqlite") {
        "SELECT 'SELECT ' || group_concat('quote(' || c.name || ')', ' || '','' || ') \
         || ' FROM ' || t.name FROM sqlite_schema t, pragma_table_info(t.name) c \
         WHERE t.type = 'table' GROUP BY t.name"
    } else {
        "SELECT 'SELECT ROW(' || string_agg(quote_ident(column_name), ', ') || ')::text FROM ' \
         || table_name FROM information_schema.columns WHERE table_schema = 'public' \
         GROUP BY table_name"
    };
    database.texts(queries).await
}

/// Upgrades without a server, which would prune.
async fn assert_upgrade_keeps_rows(database: &Database) {
    let mut tables = Vec::new();
    for query in row_queries(database).await {
        tables.push((database.texts(&query).await, query));
    }
    assert_eq!(tables.len(), 13);
    Store::open(&DatabaseOptions::new(&database.url)).await.unwrap().close().await;
    assert_eq!(database.count("api_keys WHERE created_by IS NULL").await, 0);
    let as_audited = "api_keys k JOIN audit_events ON key_id = k.id AND action = 'api_keys:create' \
        WHERE tenure = 0 AND actor";
    assert_eq!(database.count(&format!("{as_audited} NOT LIKE '%' || created_by || '%'")).await, 0);
    assert!(database.count(&format!("{as_audited} LIKE '%usr_%'")).await > 0);
    assert_eq!(database.count("audit_events WHERE position IS NULL").await, 0);
    for (before, query) in tables {
        let after = database.texts(&query).await;
        assert!(!before.is_empty(), "{query}");
        assert!(before.iter().all(|row| after.contains(row)), "{query}: {before:#?} {after:#?}");
        assert!(after.len() == before.len() || query.ends_with("seaql_migrations"), "{query}");
    }
}

/// Serves with the folder that 0.1's `init` wrote, and prunes no usage.
async fn serve(database: Database, folder: TempDir) -> (Deployment, Server) {
    let store = Store::open(&DatabaseOptions::new(&database.url)).await.unwrap();
    let deployment = Deployment::as_it_is(database, store, folder);
    for (name, contents) in released_files() {
        deployment.write(name, contents);
    }
    let arguments = ["--usage-retention", "36500d", "--trusted-proxies", "127.0.0.1"];
    let server = deployment.serve(&arguments).await;
    (deployment, server)
}

/// Whether `answer` is `recorded`, but for fields that were added.
fn agrees(answer: &Value, recorded: &Value) -> bool {
    match (answer, recorded) {
        (Value::Object(answer), Value::Object(recorded)) => (recorded.iter())
            .all(|(name, value)| answer.get(name).is_some_and(|given| agrees(given, value))),
        (Value::Array(answer), Value::Array(recorded)) => {
            answer.len() == recorded.len() && answer.iter().zip(recorded).all(|(a, b)| agrees(a, b))
        }
        _ => answer == recorded,
    }
}

async fn assert_answers(server: &Server, answers: &str) {
    assert_eq!(answers.lines().count(), 169);
    for line in answers.lines() {
        let call: Value = serde_json::from_str(line).unwrap();
        let text = |field: &str| call[field].as_str();
        let mut api = server.anonymous().header("x-forwarded-for", "198.51.100.7");
        if let Some(token) = text("token") {
            api = api.bearer(token);
        }
        if let Some(org) = text("org") {
            api = api.header("x-org-id", org);
        }
        let mut request =
            api.request(text("method").unwrap().parse().unwrap(), text("path").unwrap());
        if let Some(body) = call.get("body") {
            request = request.json(body);
        }
        let reply = Reply::to(request).await;
        let is_same = call["status"] == reply.status && agrees(&reply.body, &call["answer"]);
        assert!(is_same, "recorded {line}\nbut got {} {}", reply.status, reply.text);
    }
    // Release 0.1 stored this address decomposed, and found it only so.
    let body = json!({ "email": "ren\u{e9}e@example.com", "password": "mot de passé usr_single" });
    let session = server.anonymous().post("/v1/sessions", body).await.expect(201);
    assert_eq!(session["user"]["id"], "usr_single");
}

#[tokio::test]
async fn a_sqlite_file_keeps_its_rows_and_answers() {
    let folder = TempDir::new().unwrap();
    let database = released_sqlite(folder.path());
    assert_upgrade_keeps_rows(&database).await;
    let (_deployment, server) = serve(database, folder).await;
    assert_answers(&server, SQLITE_ANSWERS).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_postgres_dump_keeps_its_rows_and_answers() {
    let database = released_postgres().await;
    assert_upgrade_keeps_rows(&database).await;
    let (_deployment, server) = serve(database, TempDir::new().unwrap()).await;
    assert_answers(&server, POSTGRES_ANSWERS).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_sqlite_file_is_copied_to_postgres_and_left_as_it_was() {
    let folder = TempDir::new().unwrap();
    let (source, target) =
        (released_sqlite(folder.path()), Database::postgres(&postgres_url()).await);
    let options = DatabaseOptions::new(&target.url);
    sendry_authz::store::copy_database(&source.url, &options).await.unwrap();
    assert!(fs::read(source.url.trim_start_matches("sqlite://")).unwrap() == SQLITE_FILE);
    let (_deployment, server) = serve(target, folder).await;
    assert_answers(&server, SQLITE_ANSWERS).await;
}
