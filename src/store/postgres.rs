//! Reaches PostgreSQL: reads its URL, creates a missing database and sets up each connection.

use std::{fs, time::Duration};

use percent_encoding::percent_decode_str;
use sea_orm::sqlx::{
    self, AssertSqlSafe, ConnectOptions, Connection, Executor,
    postgres::{PgConnectOptions, PgConnection, PgSslMode},
};
use tracing::subscriber::NoSubscriber;

const FORM: &str = "its URL is not of the form postgres://USER:PASSWORD@HOST:PORT/NAME?sslmode=MODE. \
    Write / ? # @ & in a user name or password as %2F %3F %23 %40 %26";
const PARAMETERS: [&str; 11] = [
    "sslmode",
    "sslrootcert",
    "sslcert",
    "sslkey",
    "host",
    "port",
    "dbname",
    "user",
    "password",
    "application_name",
    "options",
];
const FILES: [&str; 3] = ["sslrootcert", "sslcert", "sslkey"];
const NO_SUCH_DATABASE: &str = "3D000";

/// The promise needs a server that is never behind, and commits that outlive a crash.
const SAFEGUARDS: &str = "DO $$ BEGIN
    IF pg_is_in_recovery() THEN
        RAISE 'this server is a standby, which can miss revocations. Use the primary';
    END IF;
    IF current_setting('synchronous_commit') = 'off' THEN
        SET synchronous_commit = on;
    END IF;
END $$";

/// No error repeats a part of the URL that could belong to the password.
pub fn read_url(url: &str) -> Result<PgConnectOptions, String> {
    let (_, rest) = url.split_once("://").ok_or(FORM)?;
    // With a bare `/` in the password, its halves would be taken for the port and the name.
    let after_host = rest.trim_start_matches(|c| !matches!(c, '/' | '?' | '#'));
    if after_host.contains(['@', '#']) {
        return Err(FORM.to_owned());
    }
    let query = after_host.split_once('?').map_or("", |(_, query)| query);
    let pairs = query.split('&').filter(|pair| !pair.is_empty());
    let pairs = pairs.map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    let names: Vec<&str> = pairs.clone().map(|(name, _)| name).collect();
    // The driver would go on without it, and so without TLS if it is a misspelt `sslmode`.
    if let Some(unknown) = names.iter().find(|name| !PARAMETERS.contains(name)) {
        let name = if names.contains(&"password") { String::new() } else { format!(" {unknown}") };
        let accepted = PARAMETERS.join(", ");
        return Err(format!("its URL has an unknown parameter{name}; accepted: {accepted}"));
    }
    // The driver's error for such a file does not say which it is.
    for (name, path) in pairs.filter(|(name, _)| FILES.contains(name)) {
        let path = percent_decode_str(path).decode_utf8_lossy();
        fs::File::open(&*path).map_err(|why| format!("its {name}, {path}: {why}"))?;
    }
    // The driver logs any line of .pgpass that it cannot read, password and all.
    let parsed = tracing::subscriber::with_default(NoSubscriber::new(), || url.parse());
    let mut options: PgConnectOptions = parsed.map_err(|_| match names.contains(&"sslmode") {
        true => format!("{FORM}. MODE is disable, prefer, require, verify-ca or verify-full"),
        false => FORM.to_owned(),
    })?;
    // As in libpq. The driver would ignore the certificate and trust any server.
    if names.contains(&"sslrootcert") && matches!(options.get_ssl_mode(), PgSslMode::Require) {
        options = options.ssl_mode(PgSslMode::VerifyCa);
    }
    if options.get_application_name().is_none() {
        options = options.application_name("sendry-authz");
    }
    Ok(options.disable_statement_logging())
}

/// Makes sure that the database exists and is fit for use. A pool would only say that it timed out.
pub async fn probe(options: &PgConnectOptions, patience: Duration) -> Result<(), String> {
    let place = format!("{}:{}", options.get_host(), options.get_port());
    let probing = async {
        let mut connection = connect_or_create(options).await?;
        connection.execute(SAFEGUARDS).await.map_err(describe)?;
        _ = connection.close().await;
        Ok(())
    };
    let outcome = tokio::time::timeout(patience, probing).await;
    outcome
        .map_err(|_| format!("{place} does not answer"))?
        .map_err(|why: String| format!("{place}: {why}"))
}

/// The statements that each new connection runs first.
pub fn session_settings(timeout: Duration, frozen_after: Duration) -> String {
    let millis = |span: Duration| span.as_millis().min(i32::MAX as u128);
    format!(
        "SET statement_timeout = {}; SET idle_in_transaction_session_timeout = {}; \
         SET default_transaction_isolation = 'read committed'; \
         SET client_min_messages = warning; {SAFEGUARDS}",
        millis(timeout),
        millis(frozen_after)
    )
}

async fn connect_or_create(options: &PgConnectOptions) -> Result<PgConnection, String> {
    match options.connect().await {
        Err(sqlx::Error::Database(error)) if error.code().as_deref() == Some(NO_SUCH_DATABASE) => {
            // A replica that starts at the same time may be the one that succeeds.
            let created = create_database(options).await;
            options.connect().await.map_err(|error| match created {
                Ok(()) => describe(error),
                Err(why) => {
                    format!("{}, and cannot be created: {}", describe(error), describe(why))
                }
            })
        }
        connected => connected.map_err(describe),
    }
}

async fn create_database(options: &PgConnectOptions) -> Result<(), sqlx::Error> {
    let name = options.get_database().unwrap_or(options.get_username());
    let create = format!("CREATE DATABASE \"{}\"", name.replace('"', "\"\""));
    let mut connection = options.clone().database("postgres").connect().await?;
    connection.execute(sqlx::raw_sql(AssertSqlSafe(create))).await?;
    tracing::warn!("created the database {name}");
    connection.close().await
}

fn describe(error: sqlx::Error) -> String {
    error.as_database_error().map_or_else(|| error.to_string(), |error| error.message().to_owned())
}
