//! Adds what the case of a leaked key needs: the order and the actors of audit events, denials and
//! addresses in usage, and the past of service tokens.
//!
//! Every column has a default, as release 0.1 writes none of them.

use sea_orm::DbBackend;
use sea_orm_migration::prelude::*;

#[derive(DeriveMigrationName)]
pub struct Migration;

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        let (bytes, actor_id) = match manager.get_database_backend() {
            DbBackend::Sqlite => ("blob", "CAST(json_extract(actor, '$.id') AS text)"),
            _ => ("bytea", "(actor::json ->> 'id')"),
        };
        let statements = format!(
            "ALTER TABLE audit_events ADD COLUMN position bigint;
             UPDATE audit_events SET position = numbered.number
             FROM (SELECT id, row_number() OVER (ORDER BY at, id) AS number FROM audit_events) numbered
             WHERE numbered.id = audit_events.id;
             CREATE UNIQUE INDEX audit_events_by_position ON audit_events (position);
             CREATE INDEX audit_events_by_actor ON audit_events ({actor_id}, at, id);

             ALTER TABLE api_keys ADD COLUMN needs_review boolean NOT NULL DEFAULT false;
             UPDATE api_keys SET created_by = 'operator' WHERE created_by IS NULL
               AND org_id IN (SELECT org_id FROM audit_events WHERE action = 'api_keys:import');
             CREATE INDEX api_keys_by_created_at_id ON api_keys (created_at, id);
             CREATE INDEX all_api_keys_by_org_id ON api_keys (org_id, created_at, id);
             CREATE INDEX api_keys_by_created_by ON api_keys (created_by);

             ALTER TABLE key_secrets ADD COLUMN tenure integer NOT NULL DEFAULT 0;
             UPDATE key_secrets SET tenure = api_keys.tenure FROM api_keys
             WHERE api_keys.id = key_id AND api_keys.tenure > 0 AND coalesce(valid_until, 1) > 0;

             ALTER TABLE key_usage ADD COLUMN is_dead_secret boolean NOT NULL DEFAULT false;
             ALTER TABLE key_usage ADD COLUMN denials text;
             ALTER TABLE key_usage ADD COLUMN addresses text;

             ALTER TABLE services ADD COLUMN token_prefix text;
             ALTER TABLE services ADD COLUMN last_used_at bigint;
             CREATE TABLE old_service_tokens (
               digest {bytes} PRIMARY KEY,
               service_id text NOT NULL REFERENCES services (id),
               valid_until bigint NOT NULL
             )"
        );
        manager.get_connection().execute_unprepared(&statements).await.map(drop)
    }
}
