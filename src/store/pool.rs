//! Connections on which every statement has a time limit.

use std::{fmt, sync::Arc, time::Duration};

use arc_swap::ArcSwap;
use sea_orm::{
    ConnectionTrait, DatabaseConnection, DatabaseExecutor, DatabaseTransaction, DbBackend, DbErr,
    ExecResult, QueryResult, SqliteTransactionMode, Statement, TransactionOptions,
    TransactionTrait,
};
use sea_orm_migration::async_trait::async_trait;

type Opener = Box<dyn Fn() -> DatabaseConnection + Send + Sync>;

pub struct Pool {
    current: ArcSwap<DatabaseConnection>,
    reopen: Option<Opener>,
    timeout: Duration,
}

impl Pool {
    pub fn fixed(connection: DatabaseConnection, timeout: Duration) -> Arc<Self> {
        Arc::new(Self { current: ArcSwap::from_pointee(connection), reopen: None, timeout })
    }

    pub fn renewable(
        open: impl Fn() -> DatabaseConnection + Send + Sync + 'static,
        timeout: Duration,
    ) -> Arc<Self> {
        let current = ArcSwap::from_pointee(open());
        Arc::new(Self { current, reopen: Some(Box::new(open)), timeout })
    }

    pub fn db(self: &Arc<Self>) -> Db {
        Db { pool: self.clone(), connection: self.current.load_full(), transaction: None }
    }

    /// Starts again with no connections. The driver waits for ever on one whose packets vanish, so
    /// without this a network fault could use up the pool for good.
    pub fn renew(&self) {
        if let Some(reopen) = &self.reopen {
            self.current.store(Arc::new(reopen()));
        }
    }

    pub async fn close(&self) {
        _ = self.current.load_full().close_by_ref().await;
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool").field("timeout", &self.timeout).finish_non_exhaustive()
    }
}

/// Where queries run: a pool, or one transaction on it.
#[derive(Debug)]
pub struct Db {
    pool: Arc<Pool>,
    connection: Arc<DatabaseConnection>,
    transaction: Option<DatabaseTransaction>,
}

impl Db {
    /// On SQLite the write lock is taken at once: one taken later could fail instead of waiting.
    pub(super) async fn begin(self) -> Result<Self, DbErr> {
        let options = TransactionOptions {
            sqlite_transaction_mode: Some(SqliteTransactionMode::Immediate),
            ..TransactionOptions::default()
        };
        let transaction = self.in_time(self.connection.begin_with_options(options)).await?;
        Ok(Self { transaction: Some(transaction), ..self })
    }

    pub(super) async fn commit(mut self) -> Result<(), DbErr> {
        match self.transaction.take() {
            Some(transaction) => self.in_time(transaction.commit()).await,
            None => Ok(()),
        }
    }

    pub(super) fn executor(&self) -> DatabaseExecutor<'_> {
        match &self.transaction {
            Some(transaction) => transaction.into(),
            None => (&*self.connection).into(),
        }
    }

    async fn in_time<T>(&self, work: impl Future<Output = Result<T, DbErr>>) -> Result<T, DbErr> {
        let timeout = self.pool.timeout;
        tokio::time::timeout(timeout, work).await.unwrap_or_else(|_| {
            if Arc::ptr_eq(&self.connection, &self.pool.current.load()) {
                self.pool.renew();
            }
            Err(DbErr::Custom(format!("no answer within {timeout:?}")))
        })
    }
}

#[async_trait]
impl ConnectionTrait for Db {
    fn get_database_backend(&self) -> DbBackend {
        self.connection.get_database_backend()
    }

    async fn execute_raw(&self, statement: Statement) -> Result<ExecResult, DbErr> {
        self.in_time(self.executor().execute_raw(statement)).await
    }

    async fn execute_unprepared(&self, sql: &str) -> Result<ExecResult, DbErr> {
        self.in_time(self.executor().execute_unprepared(sql)).await
    }

    async fn query_one_raw(&self, statement: Statement) -> Result<Option<QueryResult>, DbErr> {
        self.in_time(self.executor().query_one_raw(statement)).await
    }

    async fn query_all_raw(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        self.in_time(self.executor().query_all_raw(statement)).await
    }
}
