//! A write transaction, and the wait that makes a published change hold everywhere.

use std::{ops::Deref, sync::Arc, time::Duration};

use super::{Db, StoreError, pool::Pool};

/// Dropped without [`Transaction::commit`], it is rolled back.
///
/// Locks are taken in one order, so that none can deadlock: a key, then organizations by id.
#[derive(Debug)]
pub struct Transaction {
    db: Db,
    lease: Duration,
    pub(super) has_published: bool,
}

impl Transaction {
    pub(super) async fn begin(pool: &Arc<Pool>, lease: Duration) -> Result<Self, StoreError> {
        Ok(Self { db: pool.db().begin().await?, lease, has_published: false })
    }

    /// Commits. If a change was published, it returns only when no replica can still miss it.
    pub async fn commit(self) -> Result<(), StoreError> {
        self.db.commit().await?;
        if self.has_published {
            outlast(self.lease).await;
        }
        Ok(())
    }

    pub(super) fn db(&self) -> &Db {
        &self.db
    }
}

impl Deref for Transaction {
    type Target = Db;

    fn deref(&self) -> &Db {
        &self.db
    }
}

/// Waits 2% longer than the lease, for clocks that run at different rates.
pub async fn outlast(lease: Duration) {
    tokio::time::sleep(lease + lease / 50).await;
}
