//! Adds rate limits, and what makes a call that issues a secret safe to repeat.

use sea_orm::DbBackend;
use sea_orm_migration::prelude::*;

#[derive(DeriveMigrationName)]
pub struct Migration;

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        let bytes =
            if manager.get_database_backend() == DbBackend::Sqlite { "blob" } else { "bytea" };
        let statements = format!(
            "ALTER TABLE orgs ADD COLUMN rate_limit text;
             ALTER TABLE api_keys ADD COLUMN rate_limit text;
             ALTER TABLE key_usage ADD COLUMN retracted text;
             ALTER TABLE key_secrets ADD COLUMN awaits_use boolean NOT NULL DEFAULT false;
             CREATE TABLE idempotent_calls (
               digest {bytes} PRIMARY KEY,
               request_digest {bytes} NOT NULL,
               attempt bigint NOT NULL,
               running_until bigint NOT NULL,
               secret_digest {bytes},
               expires_at bigint NOT NULL
             );
             CREATE INDEX idempotent_calls_by_expires_at ON idempotent_calls (expires_at)"
        );
        manager.get_connection().execute_unprepared(&statements).await.map(drop)
    }
}
