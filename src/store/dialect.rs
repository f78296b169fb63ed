//! The few expressions that SQLite and PostgreSQL spell differently.

use sea_orm::{ConnectionTrait, DbBackend, sea_query::Expr};
use serde_json::json;

use super::Db;

impl Db {
    /// The id of an audit event's actor, spelt as in its index.
    pub(super) fn actor_id(&self) -> &'static str {
        match self.get_database_backend() {
            DbBackend::Sqlite => "CAST(json_extract(actor, '$.id') AS text)",
            _ => "(actor::json ->> 'id')",
        }
    }

    /// That `column` is one of `ids`. They travel as one parameter, so there may be any number.
    pub(super) fn among<'a>(&self, column: &str, ids: impl IntoIterator<Item = &'a str>) -> Expr {
        let sql = match self.get_database_backend() {
            DbBackend::Sqlite => format!("{column} IN (SELECT value FROM json_each(?))"),
            _ => format!("{column} = ANY (ARRAY(SELECT json_array_elements_text($1::text::json)))"),
        };
        Expr::cust_with_values(sql, [json!(ids.into_iter().collect::<Vec<_>>()).to_string()])
    }
}
