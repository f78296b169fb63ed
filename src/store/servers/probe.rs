//! Asks one server what it is, and creates a missing database. Only simple queries are sent, since
//! a pooler may be in the path.

use sea_orm::sqlx::{
    self, AssertSqlSafe, ConnectOptions, Connection, Executor, Row,
    postgres::{PgConnectOptions, PgConnection, PgSslMode},
};

use crate::store::{ConnectError, sql::quote};

const NO_SUCH_DATABASE: &str = "3D000";
/// Among other causes, no line of `pg_hba.conf` fits.
const NOT_AUTHORIZED: &str = "28000";
const STATE: &str = "SELECT pg_is_in_recovery(), current_setting('transaction_read_only') = 'on'";
const TEMPLATE_IS_UTF8: &str =
    "SELECT pg_encoding_to_char(encoding) = 'UTF8' FROM pg_database WHERE datname = 'template1'";

pub struct Primary {
    pub options: PgConnectOptions,
    pub read_only: bool,
}

pub async fn probe(options: &PgConnectOptions) -> Result<Primary, ConnectError> {
    let (mut connection, options) = connect(options).await?;
    let row = connection.fetch_one(sqlx::raw_sql(STATE)).await;
    _ = connection.close().await;
    let row = row?;
    if row.try_get(0)? {
        return Err(ConnectError::Standby);
    }
    Ok(Primary { options, read_only: row.try_get(1)? })
}

pub async fn create_and_probe(options: &PgConnectOptions) -> Result<Primary, ConnectError> {
    // A replica that starts at the same time may be the one that succeeds.
    let created = create_database(options).await;
    match (probe(options).await, created) {
        (Err(ConnectError::NoDatabase(_)), Err(ConnectError::Standby)) => {
            Err(ConnectError::Standby)
        }
        (Err(ConnectError::NoDatabase(missing)), Err(why)) => {
            Err(ConnectError::Failed(format!("{missing}, and cannot be created: {why}")))
        }
        (probed, _) => probed,
    }
}

async fn create_database(options: &PgConnectOptions) -> Result<(), ConnectError> {
    let name = options.get_database().unwrap_or(options.get_username());
    let mut create = format!("CREATE DATABASE {}", quote(name));
    let (mut connection, _) = connect(&options.clone().database("postgres")).await?;
    let creating = async {
        if connection.fetch_one(sqlx::raw_sql(STATE)).await?.try_get(0)? {
            return Err(ConnectError::Standby);
        }
        if !connection.fetch_one(sqlx::raw_sql(TEMPLATE_IS_UTF8)).await?.try_get::<bool, _>(0)? {
            create += " ENCODING 'UTF8' LC_COLLATE 'C' LC_CTYPE 'C' TEMPLATE template0";
        }
        connection.execute(sqlx::raw_sql(AssertSqlSafe(create))).await?;
        tracing::warn!("created the database {name}");
        Ok(())
    };
    let created = creating.await;
    _ = connection.close().await;
    created
}

/// As in libpq, `allow` and `prefer` try the other way when the server refuses the first. Also
/// returns the options that worked.
async fn connect(
    options: &PgConnectOptions,
) -> Result<(PgConnection, PgConnectOptions), ConnectError> {
    let refusal = match options.connect().await {
        Ok(connection) => return Ok((connection, options.clone())),
        Err(error) => error,
    };
    let other = options.clone().ssl_mode(match options.get_ssl_mode() {
        PgSslMode::Allow if has_code(&refusal, NOT_AUTHORIZED) => PgSslMode::Require,
        PgSslMode::Prefer if has_code(&refusal, NOT_AUTHORIZED) => PgSslMode::Disable,
        _ => return Err(refusal.into()),
    });
    match other.connect().await {
        Ok(connection) => Ok((connection, other)),
        Err(error) if error.as_database_error().is_some() && !has_code(&error, NOT_AUTHORIZED) => {
            Err(error.into())
        }
        Err(_) => Err(refusal.into()),
    }
}

impl From<sqlx::Error> for ConnectError {
    fn from(error: sqlx::Error) -> Self {
        match has_code(&error, NO_SUCH_DATABASE) {
            true => Self::NoDatabase(describe(&error)),
            false => Self::Failed(describe(&error)),
        }
    }
}

fn has_code(error: &sqlx::Error, code: &str) -> bool {
    error.as_database_error().is_some_and(|error| error.code().as_deref() == Some(code))
}

fn describe(error: &sqlx::Error) -> String {
    error.as_database_error().map_or_else(|| error.to_string(), |error| error.message().to_owned())
}
