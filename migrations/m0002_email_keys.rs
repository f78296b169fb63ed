//! Lets an email be found in any Unicode form. No address is changed, so no two accounts merge.
//!
//! An ASCII address is its own folded form and needs no key. For the others, `keyed_email` is the
//! address that `email_key` was made from. Release 0.1 writes neither column, so the rows that it
//! adds or changes from now on fall into the index of those without a current key.

use sea_orm::{DbBackend, Statement};
use sea_orm_migration::prelude::*;

use crate::domain::email_key;

#[derive(DeriveMigrationName)]
pub struct Migration;

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        let (db, backend) = (manager.get_connection(), manager.get_database_backend());
        let (bytes, is_not_ascii) = match backend {
            DbBackend::Sqlite => ("blob", "email GLOB '*[^ -~]*'"),
            _ => ("bytea", "email ~ '[^ -~]'"),
        };
        let unkeyed = format!("{is_not_ascii} AND email <> coalesce(keyed_email, '')");
        // The keys are not unique: 0.1 let in addresses that fold alike.
        let schema = format!(
            "ALTER TABLE users ADD COLUMN email_key {bytes};
             ALTER TABLE users ADD COLUMN keyed_email text;
             CREATE INDEX users_by_email_key ON users (email_key) WHERE email_key IS NOT NULL;
             CREATE INDEX users_without_email_key ON users (id) WHERE {unkeyed}"
        );
        db.execute_unprepared(&schema).await?;
        let select = format!("SELECT email FROM users WHERE {unkeyed}");
        for row in db.query_all_raw(Statement::from_string(backend, select)).await? {
            let email: String = row.try_get_by_index(0)?;
            let update = "UPDATE users SET email_key = $1, keyed_email = email WHERE email = $2";
            let values = [email_key(&email).into(), email.into()];
            db.execute_raw(Statement::from_sql_and_values(backend, update, values)).await?;
        }
        Ok(())
    }
}
