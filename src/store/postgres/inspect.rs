//! Looks at a PostgreSQL database before it is used.

use std::time::Duration;

use sea_orm::sqlx::{
    self, AssertSqlSafe, ConnectOptions, Connection, Row,
    postgres::{PgConnectOptions, PgConnection},
};

use super::{Result, address_of};
use crate::store::{
    ConnectError::{self, Failed},
    sql::quote,
};

/// On a direct connection these come in its first message. A pooler sets them later, or not at all.
const IS_POOLED: &str = "SELECT bool_or(source <> 'client')::text FROM pg_settings \
    WHERE name IN ('TimeZone', 'DateStyle', 'client_encoding', 'application_name')";
/// The schemas on the search path that hold a set of our tables, in the order of the path.
const OUR_SCHEMAS: &str = "SELECT name::text \
    FROM unnest(current_schemas(false)) WITH ORDINALITY AS path (name, place) \
    WHERE to_regclass(format('%I.key_secrets', name)) IS NOT NULL ORDER BY place";
const NO_SCHEMA: &str = "no schema on the role's search_path exists and is open to it";
/// Neither refuses any character.
const FULL_ENCODINGS: [&str; 2] = ["UTF8", "SQL_ASCII"];

pub struct Findings {
    pub is_pooled: bool,
    pub schema: String,
}

pub async fn database(options: &PgConnectOptions, timeout: Duration) -> Result<Findings> {
    let inspecting = async {
        let mut session = Session::open(options).await?;
        let is_pooled = session.is_pooled().await?;
        session.texts("BEGIN").await.map_err(|why| {
            let advice = "Set a pooler to transaction or session mode";
            Failed(format!("it takes no transactions ({why}). {advice}"))
        })?;
        let ours = session.texts(OUR_SCHEMAS).await?;
        let schema = session.choose_schema(&ours).await?;
        session.check_encoding(!ours.is_empty()).await?;
        session.texts("ROLLBACK").await?;
        session.close().await;
        Ok(Findings { is_pooled, schema })
    };
    in_time(options, timeout, inspecting).await
}

pub async fn is_pooled(options: &PgConnectOptions, timeout: Duration) -> Result<bool> {
    let asking = async {
        let mut session = Session::open(options).await?;
        let is_pooled = session.is_pooled().await;
        session.close().await;
        is_pooled
    };
    in_time(options, timeout, asking).await
}

async fn in_time<T>(
    options: &PgConnectOptions,
    timeout: Duration,
    work: impl Future<Output = Result<T>>,
) -> Result<T> {
    let address = address_of(options);
    let outcome = tokio::time::timeout(timeout, work).await;
    outcome
        .map_err(|_| Failed(format!("{address} does not answer")))?
        .map_err(|why| Failed(format!("{address}: {why}")))
}

struct Session(PgConnection);

impl Session {
    async fn open(options: &PgConnectOptions) -> Result<Self> {
        options.connect().await.map(Self).map_err(ConnectError::failed)
    }

    async fn close(self) {
        _ = self.0.close().await;
    }

    /// The first column, without its nulls. No statement is prepared, as there may be a pooler.
    async fn texts(&mut self, query: &str) -> Result<Vec<String>> {
        let rows = sqlx::raw_sql(AssertSqlSafe(query.to_owned())).fetch_all(&mut self.0).await;
        let rows = rows.map_err(ConnectError::failed)?;
        Ok(rows.iter().filter_map(|row| row.try_get(0).ok()).collect())
    }

    async fn is_pooled(&mut self) -> Result<bool> {
        Ok(self.texts(IS_POOLED).await? != ["false"])
    }

    /// A schema that appears earlier on the search path, as one named after the role does, would get
    /// a second, empty set of tables.
    async fn choose_schema(&mut self, ours: &[String]) -> Result<String> {
        let first = self.texts("SELECT current_schema()::text").await?.pop();
        let first = first.ok_or_else(|| Failed(NO_SCHEMA.to_owned()))?;
        let Some(hidden) = ours.iter().find(|schema| **schema != first) else { return Ok(first) };
        let advice = format!(
            "the schema {hidden} holds the tables of sendry-authz, but {first} comes before it on the \
             search_path. Name the one to use, as in ALTER ROLE … SET search_path = {}",
            quote(hidden)
        );
        let any_org = format!("SELECT id FROM {}.orgs LIMIT 1", quote(&first));
        if !ours.contains(&first) || self.texts(&any_org).await?.is_empty() {
            return Err(Failed(advice));
        }
        tracing::warn!("using the tables in {first}: {advice}");
        Ok(first)
    }

    async fn check_encoding(&mut self, is_in_use: bool) -> Result<()> {
        let encoding = self.texts("SHOW server_encoding").await?.concat();
        if FULL_ENCODINGS.contains(&encoding.as_str()) {
            return Ok(());
        }
        let problem =
            format!("the database's encoding is {encoding}, which cannot store every name");
        if !is_in_use {
            return Err(Failed(format!(
                "{problem}. Create it with ENCODING 'UTF8' TEMPLATE template0"
            )));
        }
        tracing::warn!("{problem}. Dump it, and restore it into a UTF8 database");
        Ok(())
    }
}
