//! Lists of keys: filtered, searched and sorted.

use std::ops::Range;

use foldhash::HashMap;
use sea_orm::{
    ColumnTrait, Condition, ConnectionTrait, DbBackend, EntityTrait, FromQueryResult, Order,
    QueryFilter, QueryOrder, QuerySelect, Select,
    sea_query::{Expr, ExprTrait, LikeExpr, Query},
};

use super::{
    Cursor, Db, KeyRecord, Page, PageRequest, Result,
    keys::{KeyRow, all_keys},
    models::{
        api_key::{self, Column},
        user,
    },
    usage::LAST_USE,
};
use crate::domain::{ActorId, KeyId, KeySort, KeyStatus, Mode, OrgId, Timestamp, fold_for_search};

const ROWS_PER_SEARCH: usize = 1000;

/// Which keys to list. By default: all that are not revoked, newest first.
#[derive(Debug, Clone, Default)]
pub struct KeyFilter {
    pub org_id: Option<OrgId>,
    pub includes_revoked: bool,
    pub status: Option<KeyStatus>,
    pub mode: Option<Mode>,
    pub needs_review: Option<bool>,
    pub created_by: Option<ActorId>,
    /// Only the keys whose secret this one obtained, at any depth, from `since` on.
    pub obtained_by: Option<ActorId>,
    pub since: Option<Timestamp>,
    /// A key with no expiry counts as expiring last.
    pub expires: Range<Option<Timestamp>>,
    /// A key that was never used counts as used longest ago.
    pub last_used: Range<Option<Timestamp>>,
    /// Part of a name or prefix, or a whole id.
    pub search: Option<String>,
    pub sort: Option<KeySort>,
}

#[derive(FromQueryResult)]
struct SortedRow {
    #[sea_orm(nested)]
    row: KeyRow,
    sorted_by: i64,
}

impl Db {
    pub async fn keys(&self, filter: &KeyFilter, request: &PageRequest) -> Result<Page<KeyRecord>> {
        let mut query = all_keys().filter(filter.condition());
        if let Some(holder) = &filter.obtained_by {
            let ids = self.obtained_by(holder, filter.org_id.as_ref(), filter.since).await?;
            query = query.filter(self.among("api_keys.id", ids.iter().map(KeyId::as_str)));
        }
        // Neither database folds Unicode as we do, so they only pick the candidates of a search.
        let search = filter.search.as_deref().map(|text| (text, fold_for_search(text)));
        if let Some((text, folded)) = &search {
            query = query.filter(candidates(self.get_database_backend(), text, folded));
        }
        let is_match = |SortedRow { row: KeyRow { key, .. }, .. }: &SortedRow| {
            search.as_ref().is_none_or(|(text, folded)| {
                let holds = |stored: &str| fold_for_search(stored).contains(folded);
                key.id == *text || holds(&key.name) || holds(&key.key_prefix)
            })
        };
        let limit = if search.is_some() { ROWS_PER_SEARCH } else { request.limit + 1 };
        let (mut after, mut found) = (request.after.clone(), Vec::new());
        loop {
            let select = filter.sorted(query.clone(), after.as_ref()).limit(limit as u64);
            let rows = select.into_model::<SortedRow>().all(self).await?;
            let is_last = rows.len() < limit;
            after = rows.last().map(|it| Cursor::after(it.sorted_by, &it.row.key.id));
            found.extend(rows.into_iter().filter(is_match));
            if is_last || found.len() > request.limit {
                return request.page(
                    found,
                    |it| (it.sorted_by, &it.row.key.id),
                    |it| it.row.try_into(),
                );
            }
        }
    }

    /// The emails of these users, and the names of those of these keys that `org` holds.
    pub async fn names(&self, org: &OrgId, ids: &[&str]) -> Result<HashMap<String, String>> {
        let chosen = || self.among("id", ids.iter().copied());
        let users =
            user::Entity::find().select_only().columns([user::Column::Id, user::Column::Email]);
        let mut names: Vec<(String, String)> =
            users.filter(chosen()).into_tuple().all(self).await?;
        let keys = api_key::Entity::find().filter(chosen()).all(self).await?.into_iter();
        names.extend(keys.filter(|key| key.org_id == org.as_str()).map(|key| (key.id, key.name)));
        Ok(names.into_iter().collect())
    }
}

impl KeyFilter {
    fn in_org(&self) -> Option<Expr> {
        self.org_id.as_ref().map(|id| Column::OrgId.eq(id.well_formed().unwrap_or_default()))
    }

    fn condition(&self) -> Condition {
        let (now, is_live) = (Timestamp::now().micros(), Column::RevokedAt.is_null());
        let works =
            |disabled| is_live.clone().and(expiry().gt(now)).and(Column::Disabled.eq(disabled));
        let status = match self.status {
            None => (!self.includes_revoked).then(|| is_live.clone()),
            Some(KeyStatus::Active) => Some(works(false)),
            Some(KeyStatus::Disabled) => Some(works(true)),
            Some(KeyStatus::Expired) => Some(is_live.clone().and(expiry().lte(now))),
            Some(KeyStatus::Revoked) => Some(Column::RevokedAt.is_not_null()),
        };
        let mut all = Condition::all()
            .add_option(self.in_org())
            .add_option(status)
            .add_option(self.mode.map(|mode| Column::Mode.eq(mode.as_str())))
            .add_option(self.needs_review.map(|does| Column::NeedsReview.eq(does)))
            .add_option(self.created_by.as_ref().map(|id| Column::CreatedBy.eq(id.as_str())));
        for (time, span) in [(expiry(), &self.expires), (last_use(), &self.last_used)] {
            all = all
                .add_option(span.start.map(|start| time.clone().gte(start.micros())))
                .add_option(span.end.map(|end| time.lt(end.micros())));
        }
        all
    }

    fn sorted(
        &self,
        query: Select<api_key::Entity>,
        after: Option<&Cursor>,
    ) -> Select<api_key::Entity> {
        let (created, name) = (Column::CreatedAt.into_expr(), Expr::cust("lower(api_keys.name)"));
        let (value, order) = match self.sort.unwrap_or(KeySort::Newest) {
            KeySort::Newest => (created.clone(), Order::Desc),
            KeySort::Oldest => (created.clone(), Order::Asc),
            KeySort::Name => (name.clone(), Order::Asc),
            KeySort::RecentlyUsed => (last_use(), Order::Desc),
            KeySort::LongestUnused => (last_use(), Order::Asc),
            KeySort::ExpiringFirst => (expiry(), Order::Asc),
        };
        let is_by_name = self.sort == Some(KeySort::Name);
        let later = after.map(|after| {
            // A cursor holds no name, so that is looked up.
            let its_row = Condition::all().add(Column::Id.eq(&after.id)).add_option(self.in_org());
            let its_name =
                Query::select().expr(name).from(api_key::Entity).cond_where(its_row).take();
            let last = if is_by_name { its_name.into() } else { Expr::val(after.at) };
            let last = Expr::tuple([last, Expr::val(&after.id)]);
            let row = Expr::tuple([value.clone(), Column::Id.into_expr()]);
            if order == Order::Desc { row.lt(last) } else { row.gt(last) }
        });
        query
            .column_as(if is_by_name { created } else { value.clone() }, "sorted_by")
            .filter(Condition::all().add_option(later))
            .order_by(value, order.clone())
            .order_by(Column::Id, order)
    }
}

fn expiry() -> Expr {
    Expr::cust(format!("coalesce(api_keys.expires_at, {})", i64::MAX))
}

fn last_use() -> Expr {
    Expr::cust(format!("coalesce({LAST_USE}, 0)"))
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
