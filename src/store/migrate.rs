//! Brings a database up to date, once, however many processes start together.

use std::sync::Arc;

use sea_orm::{ConnectionTrait, DbBackend, EntityTrait};
use sea_orm_migration::{MigratorTrait, SchemaManager, seaql_migrations};

use super::{Db, StoreError, migrations::Migrator, pool::Pool};

/// The number only has to be one that no other program on the database locks.
const POSTGRES_LOCK: &str = "SELECT pg_advisory_xact_lock(8315173372412097)";

pub async fn bring_up_to_date(pool: &Arc<Pool>) -> Result<(), StoreError> {
    if is_current(&pool.db()).await? {
        return Ok(());
    }
    let db = pool.db().begin().await?;
    if db.get_database_backend() == DbBackend::Postgres {
        db.execute_unprepared(POSTGRES_LOCK).await?;
    }
    // Another process may have done it while this one waited for the lock.
    if !is_current(&db).await? {
        Migrator::up(db.executor(), None).await?;
        tracing::info!("migrated the database");
    }
    Ok(db.commit().await?)
}

async fn is_current(db: &Db) -> Result<bool, StoreError> {
    if !SchemaManager::new(db.executor()).has_table("seaql_migrations").await? {
        return Ok(false);
    }
    let applied = seaql_migrations::Entity::find().all(db).await?;
    is_complete(applied.into_iter().map(|row| row.version).collect())
}

/// Whether these are all the migrations that this program knows. An unknown one is an error.
pub fn is_complete(applied: Vec<String>) -> Result<bool, StoreError> {
    let known = Migrator::migrations();
    match applied.iter().find(|&version| known.iter().all(|known| known.name() != version)) {
        Some(unknown) => Err(StoreError::TooNew(unknown.clone())),
        None => Ok(applied.len() == known.len()),
    }
}
