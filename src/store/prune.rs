//! Deletes rows that nothing reads any more.

use std::time::Duration;

use sea_orm::{ConnectionTrait, Statement};

use super::{Result, Store, compact::ABANDONED_AFTER};
use crate::domain::Timestamp;

/// A replica that is further behind than this drops its whole cache.
const FEED_RETENTION: Duration = Duration::from_secs(3600);
/// Small enough that no writer waits long for a batch.
const BATCH_ROWS: u64 = 2000;

/// Table, primary key, and the condition for its rows that have expired by the time `$1`.
type Expiry = (&'static str, &'static str, &'static str);

const SESSIONS: Expiry = ("sessions", "digest", "expires_at < $1");
const LINKS: Expiry = ("sign_in_links", "digest", "expires_at < $1");
const CALLS: Expiry = ("idempotent_calls", "digest", "expires_at < $1");
const WRITERS: Expiry = ("usage_writers", "writer", "sealed_at < $1");
const ATTEMPTS: Expiry = ("sign_in_attempts", "subject", "resets_at < $1");
/// Readers find their place by the newest entry that they saw, so that one stays. Only a head of
/// the feed goes, whatever the writers' clocks said: a hole would be passed over unnoticed.
const CHANGES: Expiry = (
    "changes",
    "id",
    "position < (SELECT max(position) FROM changes WHERE at < $1) ORDER BY position",
);
/// A key's latest hour stays, since it holds the time of last use.
const USAGE: Expiry = (
    "key_usage",
    "writer, serial",
    "hour < $1 AND EXISTS (SELECT 1 FROM key_usage later \
     WHERE later.key_id = key_usage.key_id AND later.tenure >= key_usage.tenure \
     AND later.hour > key_usage.hour AND (key_usage.is_dead_secret OR NOT later.is_dead_secret))",
);

impl Store {
    /// Returns how many rows went.
    pub async fn prune(&self, usage_retention: Duration) -> Result<u64> {
        let now = Timestamp::now();
        let mut total = 0;
        for ((table, key, condition), before) in [
            (SESSIONS, now),
            (LINKS, now),
            (CALLS, now),
            (WRITERS, now - 2 * ABANDONED_AFTER),
            (ATTEMPTS, now),
            (CHANGES, now - FEED_RETENTION),
            (USAGE, now - usage_retention),
        ] {
            let sql = format!(
                "DELETE FROM {table} WHERE ({key}) IN \
                 (SELECT {key} FROM {table} WHERE {condition} LIMIT {BATCH_ROWS})"
            );
            loop {
                let db = self.begin().await?;
                let values = [before.micros().into()];
                let delete =
                    Statement::from_sql_and_values(db.get_database_backend(), &sql, values);
                let deleted = db.execute_raw(delete).await?.rows_affected();
                db.commit().await?;
                total += deleted;
                if deleted < BATCH_ROWS {
                    break;
                }
            }
        }
        Ok(total)
    }
}
