//! Saves usage counts. There is a row for every active key every few seconds, so the SQL is written
//! once for many rows: a query builder would cost more than the database does.

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use sea_orm::{ConnectionTrait, DbBackend, Statement, Value};

use super::{Result, Transaction};
use crate::domain::{KeyId, Timestamp};

/// Those that name a row and those that never change, and then the running totals.
const FIXED: [&str; 7] =
    ["writer", "serial", "key_id", "tenure", "hour", "is_old_secret", "is_dead_secret"];
const TOTALS: [&str; 6] =
    ["counts", "last_used_at", "last_ip", "denials", "addresses", "retracted"];
/// For this long, a transaction lets waiting checks go before each statement. Then it hurries, since
/// it holds SQLite's one writer.
const COURTESY: Duration = Duration::from_millis(250);
const COLUMNS: usize = FIXED.len() + TOTALS.len();

/// A running total on its way to the database.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UsageSnapshot {
    /// Names the row among those of its writer.
    pub serial: i64,
    pub key_id: KeyId,
    pub transfer_count: i32,
    pub is_old_secret: bool,
    /// JSON in the form of [`UsageRow::counts`].
    pub counts: String,
    pub last_used_at: Timestamp,
    pub last_ip: Option<IpAddr>,
    pub is_dead_secret: bool,
    /// JSON, as are the next, in the forms that the table has.
    pub denials: Option<String>,
    pub addresses: Option<String>,
    pub retracted: Option<String>,
}

impl UsageSnapshot {
    fn values(&self, writer: i64) -> [Value; COLUMNS] {
        [
            writer.into(),
            self.serial.into(),
            self.key_id.as_str().into(),
            self.transfer_count.into(),
            self.last_used_at.start_of_hour().micros().into(),
            self.is_old_secret.into(),
            self.is_dead_secret.into(),
            self.counts.as_str().into(),
            self.last_used_at.micros().into(),
            self.last_ip.map(|ip| ip.to_string()).into(),
            self.denials.clone().into(),
            self.addresses.clone().into(),
            self.retracted.clone().into(),
        ]
    }
}

impl Transaction {
    pub async fn save_usage(&self, writer: i64, rows: &[UsageSnapshot]) -> Result<()> {
        let backend = self.db().get_database_backend();
        let (is_sqlite, began) = (backend == DbBackend::Sqlite, Instant::now());
        // SQLite shares its core with the checks, which wait while a statement runs.
        let length = if is_sqlite { 32 } else { 256 };
        let mut full = None;
        for chunk in rows.chunks(length) {
            let sql = match chunk.len() == length {
                true => full.get_or_insert_with(|| upsert(backend, length)).clone(),
                false => upsert(backend, chunk.len()),
            };
            if is_sqlite && began.elapsed() < COURTESY {
                tokio::task::yield_now().await;
            }
            let values = chunk.iter().flat_map(|row| row.values(writer));
            self.db().execute_raw(Statement::from_sql_and_values(backend, sql, values)).await?;
        }
        Ok(())
    }
}

fn upsert(backend: DbBackend, rows: usize) -> String {
    let parameter = |number| match backend {
        DbBackend::Sqlite => "?".to_owned(),
        _ => format!("${number}"),
    };
    let row = |row| Vec::from_iter((1..=COLUMNS).map(|it| parameter(row * COLUMNS + it))).join(",");
    format!(
        "INSERT INTO key_usage ({}, {}) VALUES ({}) ON CONFLICT (writer, serial) DO UPDATE SET {}",
        FIXED.join(", "),
        TOTALS.join(", "),
        Vec::from_iter((0..rows).map(row)).join("),("),
        TOTALS.map(|column| format!("{column} = excluded.{column}")).join(", "),
    )
}
