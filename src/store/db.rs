//! Runs statements, each within a time limit, on a pool or in one transaction.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use sea_orm::{
    ConnectionTrait, DatabaseExecutor, DatabaseTransaction, DbBackend, DbErr, ExecResult,
    QueryResult, SqliteTransactionMode, Statement, TransactionOptions, TransactionTrait,
};
use sea_orm_migration::async_trait::async_trait;
use tokio::time::{Instant, timeout_at};

use super::{
    error::Failure,
    pool::{Connections, Pool},
    write_health::WriteHealth,
};

type Work<'a, T> = BoxFuture<'a, Result<T, DbErr>>;

/// Where queries run. Outside a transaction they must only read, since one may be run twice.
#[derive(Debug)]
pub struct Db {
    pub(super) pool: Arc<Pool>,
    pub(super) open: Option<Open>,
}

/// A write transaction that is under way.
#[derive(Debug)]
pub(super) struct Open {
    pub transaction: DatabaseTransaction,
    pub connections: Arc<Connections>,
    pub health: Arc<WriteHealth>,
}

impl Db {
    pub(super) fn on(pool: &Arc<Pool>) -> Self {
        Self { pool: pool.clone(), open: None }
    }

    /// A write transaction that has run `first`.
    pub(super) async fn begin(
        pool: &Arc<Pool>,
        first: Option<String>,
        health: &Arc<WriteHealth>,
    ) -> Result<Self, DbErr> {
        let statements = pool.transaction_settings().into_iter().chain(first);
        let statements = statements.reduce(|before, next| format!("{before}; {next}"));
        let begun = with_live_connection(pool, |connections| {
            let (statements, health) = (statements.clone(), health.clone());
            Box::pin(async move {
                let transaction = begin(&connections, statements).await?;
                Ok(Open { transaction, connections, health })
            })
        });
        let open = begun.await.inspect_err(|error| health.note_failure(error))?;
        Ok(Self { pool: pool.clone(), open: Some(open) })
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl for<'c> FnOnce(DatabaseExecutor<'c>) -> Work<'c, T> + Clone + Send + Sync + 'static,
    ) -> Result<T, DbErr> {
        let pool = &self.pool;
        if let Some(Open { transaction, connections, health }) = &self.open {
            let deadline = Instant::now() + pool.timeout;
            let result = in_time(pool, connections, deadline, work(transaction.into())).await;
            return result.inspect_err(|error| health.note_failure(error));
        }
        with_live_connection(pool, |connections| {
            let settings = connections.is_pooled().then(|| pool.transaction_settings());
            let work = work.clone();
            Box::pin(async move {
                let Some(settings) = settings else { return work((&connections.all).into()).await };
                // A query takes two exchanges, and only a transaction keeps them on one session.
                let transaction = begin(&connections, settings).await?;
                let result = work((&transaction).into()).await?;
                transaction.commit().await.map(|()| result)
            })
        })
        .await
    }
}

/// On SQLite the write lock is taken at once: one taken later could fail instead of waiting.
async fn begin(
    connections: &Connections,
    statements: Option<String>,
) -> Result<DatabaseTransaction, DbErr> {
    let options = TransactionOptions {
        sqlite_transaction_mode: Some(SqliteTransactionMode::Immediate),
        ..TransactionOptions::default()
    };
    let transaction = connections.all.begin_with_options(options).await?;
    if let Some(statements) = statements {
        transaction.execute_unprepared(&statements).await?;
    }
    Ok(transaction)
}

/// Tries once more, on new connections, if the old ones were at fault.
async fn with_live_connection<T>(
    pool: &Pool,
    work: impl Fn(Arc<Connections>) -> Work<'static, T>,
) -> Result<T, DbErr> {
    let deadline = Instant::now() + pool.timeout;
    let mut is_last_try = pool.backend() == DbBackend::Sqlite;
    loop {
        let connections = timeout_at(deadline, pool.connections()).await;
        let connections = connections.map_err(|_| no_answer(pool))??;
        match in_time(pool, &connections, deadline, work(connections.clone())).await {
            Err(error) if !is_last_try && Failure::of(&error).is_of_connection() => {
                is_last_try = true
            }
            result => return result,
        }
    }
}

/// Renews the pool if its connections turn out to be of no more use.
async fn in_time<T>(
    pool: &Pool,
    connections: &Arc<Connections>,
    deadline: Instant,
    work: Work<'_, T>,
) -> Result<T, DbErr> {
    let Ok(result) = timeout_at(deadline, work).await else {
        pool.renew_after(connections);
        return Err(no_answer(pool));
    };
    result.inspect_err(|error| match Failure::of(error) {
        Failure::SharedSession => pool.note_pooler(),
        failure if failure.is_of_connection() => pool.renew_after(connections),
        _ => {}
    })
}

pub(super) fn no_answer(pool: &Pool) -> DbErr {
    DbErr::Custom(format!("no answer within {:?}", pool.timeout))
}

#[async_trait]
impl ConnectionTrait for Db {
    fn get_database_backend(&self) -> DbBackend {
        self.pool.backend()
    }

    async fn execute_raw(&self, statement: Statement) -> Result<ExecResult, DbErr> {
        self.run(|db| Box::pin(async move { db.execute_raw(statement).await })).await
    }

    async fn execute_unprepared(&self, sql: &str) -> Result<ExecResult, DbErr> {
        let sql = sql.to_owned();
        self.run(|db| Box::pin(async move { db.execute_unprepared(&sql).await })).await
    }

    async fn query_one_raw(&self, statement: Statement) -> Result<Option<QueryResult>, DbErr> {
        self.run(|db| Box::pin(async move { db.query_one_raw(statement).await })).await
    }

    async fn query_all_raw(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        self.run(|db| Box::pin(async move { db.query_all_raw(statement).await })).await
    }
}
