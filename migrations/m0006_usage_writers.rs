//! Adds what it takes to merge rows of usage: which of them their writer is done with.

use sea_orm_migration::prelude::*;

#[derive(DeriveMigrationName)]
pub struct Migration;

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        let statements = "CREATE TABLE usage_writers (
              writer bigint PRIMARY KEY,
              sealed_below bigint NOT NULL,
              sealed_at bigint NOT NULL
            );
            CREATE TABLE usage_compaction (id integer PRIMARY KEY, done_before bigint NOT NULL)";
        manager.get_connection().execute_unprepared(statements).await.map(drop)
    }
}
