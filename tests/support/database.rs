//! A throwaway database. With `SENDRY_TEST_DATABASE=postgres`, every test's is on PostgreSQL.

use std::{env, path::Path};

use sea_orm::{ConnectionTrait, DatabaseConnection, Statement};
use sendry_authz::domain::random_text;

pub struct Database {
    pub url: String,
}

/// The server on which tests may create databases, such as `postgres://postgres@127.0.0.1:5433`.
pub fn postgres_url() -> String {
    env::var("SENDRY_TEST_POSTGRES_URL")
        .expect("this test needs PostgreSQL: set SENDRY_TEST_POSTGRES_URL, as .ci/run does")
}

impl Database {
    pub async fn of_the_suite(folder: &Path) -> Self {
        match env::var("SENDRY_TEST_DATABASE").as_deref() {
            Ok("postgres") => Self::postgres(&postgres_url()).await,
            Ok("sqlite") | Err(_) => Self::sqlite(folder),
            Ok(other) => panic!("SENDRY_TEST_DATABASE must be sqlite or postgres, not {other}"),
        }
    }

    pub fn sqlite(folder: &Path) -> Self {
        Self { url: format!("sqlite://{}", folder.join("test.db").display()) }
    }

    pub async fn postgres(server_url: &str) -> Self {
        let name = format!("test_{}", random_text(12).to_lowercase());
        Self { url: format!("{server_url}/postgres") }
            .execute(&format!("CREATE DATABASE {name}"))
            .await;
        Self { url: format!("{server_url}/{name}") }
    }

    pub fn name(&self) -> &str {
        self.url.rsplit('/').next().unwrap()
    }

    /// The same database, with a second server in its URL.
    pub fn with_host(&self, port: u16) -> Self {
        let (servers, name) = self.url.rsplit_once('/').unwrap();
        Self { url: format!("{servers},127.0.0.1:{port}/{name}") }
    }

    pub async fn connect(&self) -> DatabaseConnection {
        sea_orm::Database::connect(&self.url).await.unwrap()
    }

    /// The first column of a query, which must be text.
    pub async fn texts(&self, query: &str) -> Vec<String> {
        let connection = self.connect().await;
        let query = Statement::from_string(connection.get_database_backend(), query);
        let rows = connection.query_all_raw(query).await.unwrap();
        connection.close().await.unwrap();
        rows.iter().map(|row| row.try_get_by_index(0).unwrap()).collect()
    }

    /// `rows` is a table, with any `WHERE` after it.
    pub async fn count(&self, rows: &str) -> i64 {
        self.texts(&format!("SELECT CAST(count(*) AS text) FROM {rows}")).await[0].parse().unwrap()
    }

    /// Runs SQL behind the product's back, to age rows or to break things.
    pub async fn execute(&self, sql: &str) {
        let connection = self.connect().await;
        connection.execute_unprepared(sql).await.unwrap();
        connection.close().await.unwrap();
    }
}
