//! Finding keys by what a person remembers of them.

use sea_orm::{
    ColumnTrait, Condition, QueryFilter,
    sea_query::{Expr, ExprTrait, Func, LikeExpr},
};

use super::{
    Db, KeyRecord, Page, PageRequest, StoreError,
    keys::{KeyRow, live_keys},
    models::api_key::Column,
};
use crate::domain::OrgId;

impl Db {
    /// The keys with `text` in their name or prefix, or as their id.
    pub async fn keys_matching(
        &self,
        org: &OrgId,
        text: &str,
        request: &PageRequest,
    ) -> Result<Page<KeyRecord>, StoreError> {
        let literal = text.replace('!', "!!").replace('%', "!%").replace('_', "!_");
        let holding = |text: &str| LikeExpr::new(format!("%{text}%")).escape('!');
        let lower_name = Expr::from(Func::lower(Column::Name.into_expr()));
        // SQLite lowers only ASCII, so the text is also tried as it was typed.
        let matches = Condition::any()
            .add(lower_name.like(holding(&literal.to_lowercase())))
            .add(Column::Name.into_expr().like(holding(&literal)))
            .add(Column::KeyPrefix.into_expr().like(holding(&literal)))
            .add(Column::Id.eq(text));
        let query = live_keys()
            .filter(Column::OrgId.eq(org.well_formed().unwrap_or_default()))
            .filter(matches);
        let query = request.select(query, Column::CreatedAt, Column::Id);
        let rows = query.into_model::<KeyRow>().all(self).await?;
        request.page(rows, |row| (row.key.created_at, &row.key.id), KeyRecord::try_from)
    }
}
