//! A write transaction, and the wait that makes a published change hold everywhere.

use std::{
    ops::Deref,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use sea_orm::{
    ConnectionTrait, DatabaseTransaction, DbBackend, DbErr, EntityTrait, IntoActiveModel, Statement,
};
use tokio::{sync::oneshot, time::timeout};

use super::{
    Db, Result, Store, WriteFault,
    db::{Open, no_answer},
    feed,
    models::change,
    pool::Pool,
    sql,
};
use crate::domain::{Timestamp, random_number, random_text};

const OVERDUE_POLL: Duration = Duration::from_millis(250);

/// Dropped without [`Transaction::commit`], it is rolled back.
///
/// Locks are taken in one order, so that none can deadlock: organizations by id, then a key.
#[derive(Debug)]
pub struct Transaction {
    db: Db,
    store: Store,
    /// The advisory lock that it holds on PostgreSQL.
    lock_id: i64,
    /// The ids of its entries in the change feed.
    published: Vec<String>,
    has_events: AtomicBool,
}

impl Transaction {
    pub(super) async fn begin(store: &Store, pool: &Arc<Pool>) -> Result<Self> {
        // Each further commit would wait too, and keep one more of the server's connections.
        if store.health.has_overdue_commit() {
            return Err(DbErr::Custom(WriteFault::CommitWaits.to_string()).into());
        }
        let lock_id = random_number();
        let first = (pool.backend() == DbBackend::Postgres).then(|| sql::prepare_to_write(lock_id));
        let db = Db::begin(pool, first, &store.health).await?;
        Ok(Self {
            db,
            store: store.clone(),
            lock_id,
            published: Vec::new(),
            has_events: false.into(),
        })
    }

    /// Tells every replica that `subject` changed. The commit then waits for one lease.
    pub async fn publish(&mut self, subject: &str) -> Result<()> {
        let row = change::Model {
            id: random_text(20),
            position: None,
            subject: subject.to_owned(),
            at: Timestamp::now().micros(),
        };
        self.published.push(row.id.clone());
        change::Entity::insert(row.into_active_model()).exec_without_returning(self.db()).await?;
        Ok(())
    }

    /// Commits. If a change was published, it returns only when no replica can still miss it.
    pub async fn commit(self) -> Result<()> {
        let (store, has_published) = (self.store.clone(), !self.published.is_empty());
        self.commit_without_waiting().await?;
        if has_published {
            store.outlast_leases().await;
        }
        Ok(())
    }

    /// For one of several commits, after which the caller awaits [`Store::outlast_leases`] once.
    pub async fn commit_without_waiting(self) -> Result<()> {
        let (reply, outcome) = oneshot::channel();
        // Spawned, so that a commit completes even if its caller goes away.
        tokio::spawn(self.run_commit(reply));
        Ok(outcome.await.map_err(|_| DbErr::Custom("the commit was cut off".to_owned()))??)
    }

    /// Makes the commit give audit events their positions.
    pub(super) fn number_events(&self) {
        self.has_events.store(true, Relaxed);
    }

    /// A commit that waits for a standby is never cancelled: that would let its change be seen, and
    /// so a repeat of the call succeed, before the standby has it.
    async fn run_commit(self, reply: oneshot::Sender<Result<(), DbErr>>) {
        let Self { db: Db { pool, open }, store, lock_id, published, has_events } = self;
        let Some(Open { transaction, connections, health }) = open else { return };
        let mut committing = pin!(commit(transaction, &published, has_events.into_inner()));
        let outcome = timeout(pool.timeout, &mut committing).await;
        let is_overdue = outcome.is_err() && pool.backend() == DbBackend::Postgres;
        let outcome = outcome.unwrap_or_else(|_| Err(no_answer(&pool)));
        match &outcome {
            Ok(()) => health.note_commit(),
            Err(error) => health.note_failure(error),
        }
        let _overdue = is_overdue.then(|| health.note_overdue());
        _ = reply.send(outcome);
        if is_overdue {
            tokio::select! {
                _ = committing => {}
                // Only the answer was lost.
                () = await_end(store.read(), lock_id) => pool.renew_after(&connections),
            }
        }
    }

    pub(super) fn db(&self) -> &Db {
        &self.db
    }

    /// For the migrator, which takes nothing else.
    pub(super) fn inner(&self) -> Option<&DatabaseTransaction> {
        self.db.open.as_ref().map(|open| &open.transaction)
    }
}

impl Deref for Transaction {
    type Target = Db;

    fn deref(&self) -> &Db {
        &self.db
    }
}

async fn commit(
    transaction: DatabaseTransaction,
    published: &[String],
    has_events: bool,
) -> Result<(), DbErr> {
    match published {
        [] if !has_events => transaction.commit().await,
        _ => feed::commit_numbered(transaction, published, has_events).await,
    }
}

/// Returns once the server says that the transaction that holds this advisory lock is over.
async fn await_end(db: Db, lock_id: i64) {
    loop {
        let query = Statement::from_string(DbBackend::Postgres, sql::has_ended(lock_id));
        if let Ok(Some(row)) = db.query_one_raw(query).await
            && row.try_get_by_index(0) == Ok(true)
        {
            return;
        }
        tokio::time::sleep(OVERDUE_POLL).await;
    }
}
