//! The database: models, queries and the change feed. Knows nothing of Cedar or HTTP.
//!
//! Queries are methods of [`Db`]; whatever writes is a method of [`Transaction`].

mod audit;
mod connect;
mod copy;
mod error;
mod feed;
mod import;
mod key_search;
mod keys;
mod members;
mod migrate;
#[path = "../../migrations/mod.rs"]
mod migrations;
mod models;
mod orgs;
mod page;
mod pool;
mod postgres;
mod prune;
mod servers;
mod services;
mod sessions;
mod transaction;
mod usage;
mod users;

use std::{sync::Arc, time::Duration};

pub use audit::{ActorKind, AuditActor, AuditEvent, AuditFilter, Author, NewEvent};
pub use connect::DatabaseOptions;
pub use copy::{CopyError, copy_database};
pub use error::StoreError;
pub use feed::{EVERYTHING, FeedEntry, NEW_SECRETS};
pub use import::{Clash, ImportedKey};
pub use keys::{KeyRecord, SecretRecord};
pub use members::{Account, Member, Membership};
pub use orgs::Org;
pub use page::{Cursor, Page, PageRequest};
pub use pool::Db;
pub use services::Service;
pub use transaction::Transaction;
pub use usage::{UsageRow, UsageSnapshot};
pub use users::User;

use connect::Pools;

/// An open, migrated database.
#[derive(Debug, Clone)]
pub struct Store {
    pools: Arc<Pools>,
    lease: Duration,
}

impl Store {
    /// Connects, creating and migrating the database if it needs that.
    pub async fn open(options: &DatabaseOptions) -> Result<Self, StoreError> {
        let pools = Arc::new(Pools::open(options).await?);
        migrate::bring_up_to_date(&pools.bulk).await?;
        let lease = pools.reads.db().lease().await?;
        Ok(Self { pools, lease })
    }

    pub fn read(&self) -> Db {
        self.pools.reads.db()
    }

    /// A connection that only the change feed uses, so that no flood of requests can starve it.
    pub fn read_feed(&self) -> Db {
        self.pools.feed.db()
    }

    pub async fn begin(&self) -> Result<Transaction, StoreError> {
        Transaction::begin(&self.pools.writes, self.lease).await
    }

    /// A transaction with no time limit, for imports and copies.
    pub async fn begin_bulk(&self) -> Result<Transaction, StoreError> {
        Transaction::begin(&self.pools.bulk, self.lease).await
    }

    /// How long a replica may trust its cache after it began to read the feed. It is stored in the
    /// database, so that all processes agree on it.
    pub fn lease(&self) -> Duration {
        self.lease
    }

    /// Returns once no replica can answer from what it knew before this call.
    pub async fn outlast_leases(&self) {
        transaction::outlast(self.lease).await;
    }

    /// The longest that a read may take.
    pub fn timeout(&self) -> Duration {
        self.pools.timeout
    }

    /// Gives up the open connections, which an outage may have left dead without a sign.
    pub fn reconnect(&self) {
        for pool in [&self.pools.feed, &self.pools.reads, &self.pools.writes] {
            pool.renew();
        }
    }

    /// Closes every connection, which folds SQLite's write-ahead log into its file.
    pub async fn close(&self) {
        let Pools { feed, reads, writes, bulk, timeout } = &*self.pools;
        let closing = async {
            for pool in [feed, reads, writes, bulk] {
                pool.close().await;
            }
        };
        _ = tokio::time::timeout(*timeout, closing).await;
    }
}
