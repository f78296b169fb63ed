//! The database: models, queries and the change feed. Knows nothing of Cedar or HTTP.
//!
//! Queries are methods of [`Db`]; whatever writes is a method of [`Transaction`].

mod audit;
mod audit_list;
mod census;
mod compact;
mod connect;
mod copy;
mod db;
mod dialect;
mod error;
mod feed;
mod idempotency;
mod identity;
mod import;
mod key_list;
mod key_writes;
mod keys;
mod lineage;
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
pub(crate) mod servers;
mod services;
mod sessions;
mod sql;
mod transaction;
mod usage;
mod usage_writes;
mod users;
mod write_health;

use std::{sync::Arc, time::Duration};

pub use audit::{
    AUDIT_ACTIONS, ActorKind, AuditActor, AuditEvent, NewEvent, SET_ATTRIBUTES, differences,
};
pub use audit_list::AuditFilter;
pub use census::UsedKey;
pub use connect::DatabaseOptions;
pub use copy::{CopyError, copy_database};
pub use db::Db;
pub use error::{ConnectError, StoreError};
pub use feed::{EVERYTHING, FeedEntry, NEW_SECRETS};
pub use idempotency::{Attempt, Claim};
pub use identity::DatabaseIdentity;
pub use import::{Clash, ImportedKey};
pub use key_list::KeyFilter;
pub use keys::{KeyRecord, SecretRecord};
pub use members::{Account, Member, Membership};
pub use orgs::Org;
pub use page::{Cursor, Page, PageRequest};
pub use services::{Service, ServiceToken};
pub use sessions::SessionRecord;
pub use transaction::Transaction;
pub use usage::{AddressUse, UsageRow};
pub use usage_writes::UsageSnapshot;
pub use users::User;
pub use write_health::WriteFault;

use connect::Pools;
use write_health::WriteHealth;

use crate::domain::{Timestamp, random_text};

type Result<T, E = StoreError> = std::result::Result<T, E>;

/// An open, migrated database.
#[derive(Debug, Clone)]
pub struct Store {
    pools: Arc<Pools>,
    health: Arc<WriteHealth>,
    lease: Duration,
}

impl Store {
    /// Connects, creating and migrating the database if it needs that.
    pub async fn open(options: &DatabaseOptions) -> Result<Self> {
        let pools = Arc::new(Pools::open(options, true).await?);
        let store = Self { pools, health: Arc::default(), lease: Duration::ZERO };
        migrate::bring_up_to_date(&store).await?;
        Ok(Self { lease: store.read().lease().await?, ..store })
    }

    /// Connects for queries alone. It neither creates nor migrates the database.
    pub async fn open_to_read(options: &DatabaseOptions) -> Result<Db> {
        let db = Db::on(&Pools::open(options, false).await?.reads);
        if migrate::is_current(&db).await? {
            return Ok(db);
        }
        let why = "it lacks this release's tables, and this command migrates nothing. Run it on a database, or a copy, that this release has opened";
        Err(StoreError::Open(ConnectError::Config(why.to_owned())))
    }

    pub fn read(&self) -> Db {
        Db::on(&self.pools.reads)
    }

    /// A connection that only the change feed uses, so that no flood of requests can starve it.
    pub fn read_feed(&self) -> Db {
        Db::on(&self.pools.feed)
    }

    pub async fn begin(&self) -> Result<Transaction> {
        Transaction::begin(self, &self.pools.writes).await
    }

    /// A transaction with no time limit, for imports and copies.
    pub async fn begin_bulk(&self) -> Result<Transaction> {
        Transaction::begin(self, &self.pools.bulk).await
    }

    /// How long a replica may trust its cache after it began to read the feed. It is stored in the
    /// database, so that all processes agree on it.
    pub fn lease(&self) -> Duration {
        self.lease
    }

    /// Returns once no replica can answer from what it knew before this call.
    pub async fn outlast_leases(&self) {
        // The extra 2% is for clocks that run at different rates.
        tokio::time::sleep(self.lease + self.lease / 50).await;
    }

    /// Why changes cannot be written, as far as the last attempt or probe has shown.
    pub fn write_fault(&self) -> Option<WriteFault> {
        self.health.fault()
    }

    /// Brings [`Self::write_fault`] up to date. It writes only to see whether a fault is over.
    pub async fn probe_writing(&self) -> Result<()> {
        if self.write_fault().is_some() {
            return self.commit_something().await;
        }
        match self.pools.writes.backend() {
            sea_orm::DbBackend::Postgres => self.begin().await.map(drop),
            _ => Ok(()),
        }
    }

    /// Makes whatever can be read now as durable as a commit. After a restart, PostgreSQL shows
    /// commits that were never acknowledged and that a standby may still lack.
    pub async fn confirm_earlier_changes(&self) -> Result<()> {
        if self.pools.writes.backend() == sea_orm::DbBackend::Postgres {
            self.commit_something().await?;
        }
        self.outlast_leases().await;
        Ok(())
    }

    async fn commit_something(&self) -> Result<()> {
        let transaction = self.begin().await?;
        // A count of sign-ins that has run out already, and so is pruned.
        transaction.count_attempt(&random_text(20), Timestamp::from_micros(0)).await?;
        transaction.commit().await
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
