//! The change feed: which keys, users, organizations and services caches must read again.

use std::time::Duration;

use sea_orm::{ColumnTrait, EntityTrait, IntoActiveModel, QueryFilter, QueryOrder, QuerySelect};

use super::{
    Db, StoreError, Transaction,
    models::{change, feed},
};
use crate::domain::{Timestamp, random_text};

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
    pub(super) async fn lease(&self) -> Result<Duration, StoreError> {
        let row = feed::Entity::find().one(self).await?;
        let millis = row.and_then(|row| row.lease_ms.try_into().ok());
        millis.map(Duration::from_millis).ok_or_else(|| StoreError::Unreadable("the lease".into()))
    }

    /// The entries from `position` on, that one included.
    pub async fn changes_from(
        &self,
        position: i64,
        limit: u64,
    ) -> Result<Vec<FeedEntry>, StoreError> {
        let query = change::Entity::find()
            .filter(change::Column::Position.gte(position))
            .order_by_asc(change::Column::Position)
            .limit(limit);
        Ok(query.all(self).await?.into_iter().map(Into::into).collect())
    }

    pub async fn last_change(&self) -> Result<Option<FeedEntry>, StoreError> {
        let query = change::Entity::find().order_by_desc(change::Column::Position);
        Ok(query.one(self).await?.map(Into::into))
    }
}

impl Transaction {
    /// Tells every replica that `subject` changed. The commit then waits for one lease.
    pub async fn publish(&mut self, subject: &str) -> Result<(), StoreError> {
        let row = change::Model {
            id: random_text(20),
            position: None,
            subject: subject.to_owned(),
            at: Timestamp::now().micros(),
        };
        change::Entity::insert(row.into_active_model()).exec_without_returning(self.db()).await?;
        self.has_published = true;
        Ok(())
    }
}
