//! The change feed: which keys, users, organizations and services caches must read again.

use std::time::Duration;

use sea_orm::{
    ColumnTrait, ConnectionTrait, DatabaseTransaction, DbBackend, DbErr, EntityTrait, QueryFilter,
    QueryOrder, QuerySelect, Statement,
};

use super::{
    Db, Result, StoreError,
    models::{change, feed},
};

/// The subject that stands for all that is cached.
pub const EVERYTHING: &str = "*";
/// The subject for secrets that were made elsewhere, and so may be cached as unknown.
pub const NEW_SECRETS: &str = "new-secrets";

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FeedEntry {
    /// Random, so that a database that was restored and reused a position is noticed.
    pub id: String,
    pub position: i64,
    /// The id of what changed.
    pub subject: String,
}

impl From<change::Model> for FeedEntry {
    fn from(row: change::Model) -> Self {
        Self { id: row.id, position: row.position.unwrap_or_default(), subject: row.subject }
    }
}

impl Db {
    pub(super) async fn lease(&self) -> Result<Duration> {
        let row = feed::Entity::find().one(self).await?;
        let millis = row.and_then(|row| row.lease_ms.try_into().ok());
        millis.map(Duration::from_millis).ok_or_else(|| StoreError::Unreadable("the lease".into()))
    }

    /// The entries from `position` on, that one included.
    pub async fn changes_from(&self, position: i64, limit: u64) -> Result<Vec<FeedEntry>> {
        let query = change::Entity::find()
            .filter(change::Column::Position.gte(position))
            .order_by_asc(change::Column::Position)
            .limit(limit);
        Ok(query.all(self).await?.into_iter().map(Into::into).collect())
    }

    pub async fn last_change(&self) -> Result<Option<FeedEntry>> {
        let query = change::Entity::find()
            .filter(change::Column::Position.is_not_null())
            .order_by_desc(change::Column::Position);
        Ok(query.one(self).await?.map(Into::into))
    }
}

/// Numbers the audit events that have no position: the transaction's own, and any that release 0.1
/// has committed.
const NUMBER_EVENTS: &str = "UPDATE audit_events SET position = numbered.number FROM ( \
      SELECT id, (SELECT coalesce(max(position), 0) FROM audit_events) \
        + row_number() OVER (ORDER BY at, id) AS number \
      FROM audit_events WHERE position IS NULL \
    ) numbered WHERE numbered.id = audit_events.id;";

/// Commits only if the entries `ids` are where readers will find them. Audit events are numbered
/// under the same lock, so that their positions are in commit order too.
///
/// A trigger numbers the entries, but a bulk loader's settings or a restore can have switched it off.
/// Those that it has missed are numbered here.
pub(super) async fn commit_numbered(
    transaction: DatabaseTransaction,
    ids: &[String],
    has_events: bool,
) -> Result<(), DbErr> {
    const LOST: &str = "the change did not reach the feed, so it was undone";
    let number = |id: &String| {
        let missed = format!("id = '{id}' AND position IS NULL");
        format!(
            "UPDATE feed SET head = head + 1 WHERE EXISTS (SELECT 1 FROM changes WHERE {missed}); \
             UPDATE changes SET position = (SELECT head FROM feed) WHERE {missed};"
        )
    };
    let events = has_events.then(|| NUMBER_EVENTS.to_owned());
    let numbering: String = ids.iter().map(number).chain(events).collect();
    let (list, count) = (ids.join("', '"), ids.len());
    let are_last = format!(
        "{count} = (SELECT count(*) FROM changes WHERE id IN ('{list}') \
         AND position > (SELECT max(position) FROM changes) - {count})"
    );
    if transaction.get_database_backend() == DbBackend::Sqlite {
        transaction.execute_unprepared(&numbering).await?;
        let check = Statement::from_string(DbBackend::Sqlite, format!("SELECT 1 WHERE {are_last}"));
        transaction.query_one_raw(check).await?.ok_or_else(|| DbErr::Custom(LOST.to_owned()))?;
        return transaction.commit().await;
    }
    // One message, so that a process that freezes never holds the feed's lock. The driver must still
    // find a transaction to end.
    let statements = format!(
        "SELECT 1 FROM feed FOR NO KEY UPDATE; SET CONSTRAINTS ALL IMMEDIATE; {numbering} \
         DO $$ BEGIN IF NOT {are_last} THEN RAISE '{LOST}'; END IF; END $$; COMMIT; BEGIN"
    );
    transaction.execute_unprepared(&statements).await.map(drop)
}
