//! Brings a database up to date, once, however many processes start together.

use sea_orm::{ConnectionTrait, DatabaseExecutor, DbBackend, EntityTrait, Statement};
use sea_orm_migration::{MigratorTrait, seaql_migrations};

use super::{Db, Result, Store, StoreError, migrations::Migrator};

/// The number only has to be one that no other program on the database locks.
const POSTGRES_LOCK: &str = "SELECT pg_advisory_xact_lock(8315173372412097)";

pub async fn bring_up_to_date(store: &Store) -> Result<()> {
    if is_current(&Db::on(&store.pools.bulk)).await? {
        return Ok(());
    }
    let transaction = store.begin_bulk().await?;
    if transaction.get_database_backend() == DbBackend::Postgres {
        transaction.execute_unprepared(POSTGRES_LOCK).await?;
    }
    // Another process may have done it while this one waited for the lock.
    if let (false, Some(inner)) = (is_current(&transaction).await?, transaction.inner()) {
        Migrator::up(DatabaseExecutor::from(inner), None).await?;
        tracing::info!("migrated the database");
    }
    transaction.commit().await
}

pub async fn is_current(db: &Db) -> Result<bool> {
    let backend = db.get_database_backend();
    let table = match backend {
        DbBackend::Postgres => {
            "SELECT 1 FROM pg_tables WHERE schemaname = current_schema() AND tablename = 'seaql_migrations'"
        }
        _ => "SELECT 1 FROM sqlite_schema WHERE name = 'seaql_migrations'",
    };
    if db.query_one_raw(Statement::from_string(backend, table)).await?.is_none() {
        return Ok(false);
    }
    let applied = seaql_migrations::Entity::find().all(db).await?;
    is_complete(applied.into_iter().map(|row| row.version).collect())
}

/// Whether these are all the migrations that this program knows. An unknown one is an error.
pub fn is_complete(applied: Vec<String>) -> Result<bool> {
    let known = Migrator::migrations();
    match applied.iter().find(|&version| known.iter().all(|known| known.name() != version)) {
        Some(unknown) => Err(StoreError::TooNew(unknown.clone())),
        None => Ok(applied.len() == known.len()),
    }
}
