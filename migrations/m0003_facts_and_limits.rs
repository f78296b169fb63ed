//! Adds the team's attributes, the narrower limits of keys, who made each key, and how each session began.
//!
//! Every column has a default, as release 0.1 writes none of them.

use sea_orm::DbBackend;
use sea_orm_migration::prelude::*;

#[derive(DeriveMigrationName)]
pub struct Migration;

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        let (bytes, actor_id, actor_type) = match manager.get_database_backend() {
            DbBackend::Sqlite => ("blob", "actor ->> '$.id'", "actor ->> '$.type'"),
            _ => ("bytea", "actor::json ->> 'id'", "actor::json ->> 'type'"),
        };
        let schema = format!(
            "ALTER TABLE orgs ADD COLUMN attributes text;
             ALTER TABLE users ADD COLUMN attributes text;
             ALTER TABLE api_keys ADD COLUMN attributes text;
             ALTER TABLE api_keys ADD COLUMN allowed_actions text;
             ALTER TABLE api_keys ADD COLUMN allowed_domains text;
             ALTER TABLE api_keys ADD COLUMN disabled boolean NOT NULL DEFAULT false;
             ALTER TABLE api_keys ADD COLUMN created_by text;
             ALTER TABLE api_keys ADD COLUMN person_id text;
             ALTER TABLE services ADD COLUMN checks_domains boolean NOT NULL DEFAULT false;
             ALTER TABLE sessions ADD COLUMN signed_in_at bigint NOT NULL DEFAULT 0;
             ALTER TABLE sessions ADD COLUMN mfa boolean NOT NULL DEFAULT false;
             CREATE TABLE sign_in_links (
               digest {bytes} PRIMARY KEY, session_digest {bytes} NOT NULL, expires_at bigint NOT NULL
             )"
        );
        // A key's latest arrival in its organization counts. The person behind a key is the one
        // behind the key that made it, as that was then.
        let creators = format!(
            "WITH RECURSIVE arrivals AS (
               SELECT key_id, at, {actor_id} AS actor_id, {actor_type} AS actor_type
               FROM audit_events WHERE action = 'api_keys:create'
                 OR (action = 'api_keys:transfer' AND details LIKE '%\"direction\":\"in\"%')
             ), tenures AS (
               SELECT arrivals.*, lead(at) OVER (PARTITION BY key_id ORDER BY at) AS left_at
               FROM arrivals
             ), people AS (
               SELECT key_id, at, left_at, actor_id,
                 CASE WHEN actor_type = 'user' THEN actor_id END AS person_id
               FROM tenures WHERE actor_type <> 'key'
               UNION ALL
               SELECT made.key_id, made.at, made.left_at, made.actor_id, people.person_id
               FROM people JOIN tenures made ON made.actor_id = people.key_id
               WHERE made.at > people.at AND (people.left_at IS NULL OR made.at <= people.left_at)
             )
             UPDATE api_keys SET created_by = tenures.actor_id, person_id = people.person_id
             FROM tenures LEFT JOIN people ON people.key_id = tenures.key_id AND people.at = tenures.at
             WHERE tenures.key_id = api_keys.id AND tenures.left_at IS NULL"
        );
        let db = manager.get_connection();
        db.execute_unprepared(&schema).await?;
        db.execute_unprepared(&creators).await.map(drop)
    }
}
