//! The first schema. Times are microseconds since 1970, which both databases order alike.

use sea_orm::DbBackend;
use sea_orm_migration::{
    prelude::*,
    schema::{big_integer, big_integer_null, blob, boolean, integer, text, text_null},
};

#[derive(DeriveMigrationName)]
pub struct Migration;

/// Numbers each change as it commits, under the lock of the one `feed` row. A sequence would not
/// do: its numbers can become visible out of order. The lock is taken inside `COMMIT`, so a process
/// that freezes in mid-transaction never holds it.
const POSTGRES_NUMBERING: &str = "
    CREATE FUNCTION number_change() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        UPDATE feed SET head = head + 1;
        UPDATE changes SET position = (SELECT head FROM feed) WHERE id = NEW.id;
        RETURN NULL;
    END $$;
    CREATE CONSTRAINT TRIGGER number_change AFTER INSERT ON changes
    DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION number_change()";

const SQLITE_NUMBERING: &str = "
    CREATE TRIGGER number_change AFTER INSERT ON changes
    BEGIN
        UPDATE feed SET head = head + 1;
        UPDATE changes SET position = (SELECT head FROM feed) WHERE id = NEW.id;
    END";

const FIRST_ROWS: &str = "
    INSERT INTO feed (id, head, lease_ms) VALUES (1, 1, 250);
    INSERT INTO changes (id, position, subject, at) VALUES ('start', 1, '*', 0)";

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        let is_sqlite = manager.get_database_backend() == DbBackend::Sqlite;
        for table in account_tables().into_iter().chain(key_tables(is_sqlite)).chain(log_tables()) {
            manager.create_table(table).await?;
        }
        for index in indexes() {
            manager.create_index(index).await?;
        }
        let numbering = if is_sqlite { SQLITE_NUMBERING } else { POSTGRES_NUMBERING };
        for statements in [FIRST_ROWS, numbering] {
            manager.get_connection().execute_unprepared(statements).await?;
        }
        Ok(())
    }
}

fn account_tables() -> [TableCreateStatement; 6] {
    [
        table("orgs")
            .col(text("id").primary_key())
            .col(text("name"))
            .col(text("plan"))
            .col(boolean("suspended"))
            .col(big_integer("key_count"))
            .col(big_integer("created_at"))
            .take(),
        table("users")
            .col(text("id").primary_key())
            .col(text("email").unique_key())
            .col(text_null("password_hash"))
            .col(boolean("disabled"))
            .col(big_integer("created_at"))
            .take(),
        table("memberships")
            .col(text("org_id"))
            .col(text("user_id"))
            .col(text("role"))
            .col(big_integer("joined_at"))
            .primary_key(Index::create().col("org_id").col("user_id"))
            .foreign_key(&mut reference("org_id", "orgs"))
            .foreign_key(&mut reference("user_id", "users"))
            .take(),
        table("sessions")
            .col(blob("digest").primary_key())
            .col(text("user_id"))
            .col(big_integer("expires_at"))
            .foreign_key(&mut reference("user_id", "users"))
            .take(),
        table("sign_in_attempts")
            .col(text("subject").primary_key())
            .col(big_integer("attempts"))
            .col(big_integer("resets_at"))
            .take(),
        table("services")
            .col(text("id").primary_key())
            .col(text("name"))
            .col(blob("digest").unique_key())
            .col(boolean("is_admin"))
            .col(big_integer("created_at"))
            .col(big_integer_null("revoked_at"))
            .take(),
    ]
}

fn key_tables(is_sqlite: bool) -> [TableCreateStatement; 3] {
    let mut tables = [
        table("api_keys")
            .col(text("id").primary_key())
            .col(text("org_id"))
            .col(text("name"))
            .col(text("scope"))
            .col(text("mode"))
            .col(text("key_prefix"))
            .col(text("allowed_ips"))
            .col(integer("tenure"))
            .col(big_integer("created_at"))
            .col(big_integer_null("expires_at"))
            .col(big_integer_null("rotated_at"))
            .col(big_integer_null("revoked_at"))
            .foreign_key(&mut reference("org_id", "orgs"))
            .take(),
        table("key_secrets")
            .col(blob("digest").primary_key())
            .col(text("key_id"))
            .col(big_integer_null("valid_until"))
            .foreign_key(&mut reference("key_id", "api_keys"))
            .take(),
        table("key_usage")
            .col(big_integer("writer"))
            .col(big_integer("serial"))
            .col(text("key_id"))
            .col(integer("tenure"))
            .col(big_integer("hour"))
            .col(boolean("is_old_secret"))
            .col(text("counts"))
            .col(big_integer("last_used_at"))
            .col(text_null("last_ip"))
            .primary_key(Index::create().col("writer").col("serial"))
            .take(),
    ];
    if is_sqlite {
        // These are reached by primary key on the busy paths; this saves a second look-up.
        tables.iter_mut().for_each(|table| _ = table.extra("WITHOUT ROWID"));
    }
    tables
}

fn log_tables() -> [TableCreateStatement; 3] {
    [
        table("audit_events")
            .col(text("id").primary_key())
            .col(big_integer("at"))
            .col(text("action"))
            .col(text("actor"))
            .col(text_null("org_id"))
            .col(text_null("key_id"))
            .col(text_null("user_id"))
            .col(text_null("ip"))
            .col(text("details"))
            .take(),
        table("feed")
            .col(integer("id").primary_key())
            .col(big_integer("head"))
            .col(big_integer("lease_ms"))
            .take(),
        table("changes")
            .col(text("id").primary_key())
            .col(big_integer_null("position").unique_key())
            .col(text("subject"))
            .col(big_integer("at"))
            .take(),
    ]
}

fn indexes() -> Vec<IndexCreateStatement> {
    vec![
        index("orgs", &["created_at", "id"]),
        index("users", &["created_at", "id"]),
        index("memberships", &["user_id"]),
        index("sessions", &["user_id"]),
        index("sessions", &["expires_at"]),
        index("api_keys", &["org_id", "created_at", "id"])
            .and_where(Expr::col("revoked_at").is_null())
            .to_owned(),
        index("key_secrets", &["key_id"]),
        index("key_usage", &["key_id", "tenure", "hour"]),
        index("key_usage", &["hour"]),
        index("audit_events", &["at", "id"]),
        index("audit_events", &["org_id", "at", "id"]),
        index("audit_events", &["key_id", "org_id", "at", "id"]),
        index("audit_events", &["user_id", "at", "id"]),
    ]
}

fn table(name: &'static str) -> TableCreateStatement {
    Table::create().table(name).take()
}

fn reference(column: &'static str, target: &'static str) -> ForeignKeyCreateStatement {
    ForeignKey::create().from_col(column).to(target, "id").take()
}

fn index(table: &'static str, columns: &[&'static str]) -> IndexCreateStatement {
    let mut index = Index::create();
    index.name(format!("{table}_by_{}", columns.join("_"))).table(table);
    columns.iter().for_each(|&column| _ = index.col(column));
    index
}
