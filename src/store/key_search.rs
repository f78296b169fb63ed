//! Finding keys by what a person remembers of them.

use sea_orm::{
    ColumnTrait, Condition, ConnectionTrait, DbBackend, QueryFilter,
    sea_query::{Expr, ExprTrait, LikeExpr},
};

use super::{
    Cursor, Db, KeyRecord, Page, PageRequest, Result,
    keys::{KeyRow, live_keys},
    models::api_key::Column,
};
use crate::domain::{OrgId, fold_for_search};

const ROWS_PER_READ: usize = 1000;

impl Db {
    /// The keys with `text` in their name or prefix, or as their id.
    ///
    /// Neither database folds Unicode as we do, so they only pick the candidates.
    pub async fn keys_matching(
        &self,
        org: &OrgId,
        text: &str,
        request: &PageRequest,
    ) -> Result<Page<KeyRecord>> {
        let folded = fold_for_search(text);
        let holds = |stored: &str| fold_for_search(stored).contains(&folded);
        let is_match = |KeyRow { key, .. }: &KeyRow| {
            key.id == text || holds(&key.name) || holds(&key.key_prefix)
        };
        let query = live_keys()
            .filter(Column::OrgId.eq(org.well_formed().unwrap_or_default()))
            .filter(candidates(self.get_database_backend(), text, &folded));
        let mut batch = PageRequest { limit: ROWS_PER_READ, after: request.after.clone() };
        let mut found = Vec::new();
        loop {
            let select = batch.select(query.clone(), Column::CreatedAt, Column::Id);
            let rows = select.into_model::<KeyRow>().all(self).await?;
            let is_last = rows.len() <= batch.limit;
            batch.after = rows.last().map(|row| Cursor::after(row.key.created_at, &row.key.id));
            found.extend(rows.into_iter().filter(is_match));
            if is_last || found.len() > request.limit {
                break;
            }
        }
        request.page(found, |row| (row.key.created_at, &row.key.id), KeyRecord::try_from)
    }
}

/// The keys whose ASCII text matches, and all that have other text.
fn candidates(backend: DbBackend, text: &str, folded: &str) -> Condition {
    let literal = folded.replace('!', "!!").replace('%', "!%").replace('_', "!_");
    let mut any = Condition::any().add_option(text.is_ascii().then(|| Column::Id.eq(text)));
    for column in ["api_keys.name", "api_keys.key_prefix"] {
        let (is_not_ascii, lower) = match backend {
            DbBackend::Sqlite => (format!("{column} GLOB '*[^ -~]*'"), format!("lower({column})")),
            _ => (format!("{column} ~ '[^ -~]'"), format!(r#"lower({column} COLLATE "C")"#)),
        };
        let holds = Expr::cust(lower).like(LikeExpr::new(format!("%{literal}%")).escape('!'));
        any = any.add(Expr::cust(is_not_ascii)).add_option(folded.is_ascii().then_some(holds));
    }
    any
}
