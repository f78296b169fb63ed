//! Paging, newest first, by a cursor that stays valid while rows come and go.

use std::{fmt, str::FromStr};

use sea_orm::{
    ColumnTrait, QueryFilter, QueryOrder, QuerySelect,
    sea_query::{Expr, ExprTrait},
};
use serde::Serialize;

use super::Result;
use crate::domain::InvalidValue;

/// The last row of the page before.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Cursor {
    /// What the list is sorted by.
    pub(super) at: i64,
    pub(super) id: String,
}

impl Cursor {
    pub(super) fn after(at: i64, id: &str) -> Self {
        Self { at, id: id.to_owned() }
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:x}.{}", self.at, self.id)
    }
}

impl FromStr for Cursor {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let parsed = text.split_once('.').and_then(|(at, id)| {
            let at = i64::from_str_radix(at, 16).ok()?;
            let is_id = id.contains('_') && id.bytes().all(|byte| byte.is_ascii_graphic());
            is_id.then(|| Self { at, id: id.to_owned() })
        });
        parsed.ok_or_else(|| InvalidValue("must be the next_cursor of an earlier page".to_owned()))
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PageRequest {
    pub limit: usize,
    pub after: Option<Cursor>,
}

impl Default for PageRequest {
    fn default() -> Self {
        Self { limit: 50, after: None }
    }
}

impl PageRequest {
    pub const MAX_LIMIT: usize = 100;

    /// Asks for one row more than the page holds, to learn whether there is another.
    pub(super) fn select<Q, C>(&self, mut query: Q, at: C, id: C) -> Q
    where
        Q: QueryFilter + QueryOrder + QuerySelect,
        C: ColumnTrait,
    {
        if let Some(after) = &self.after {
            let row = Expr::tuple([at.into_expr(), id.into_expr()]);
            let last = Expr::tuple([Expr::val(after.at), Expr::val(&after.id)]);
            query = query.filter(row.lt(last));
        }
        query.order_by_desc(at).order_by_desc(id).limit(self.limit as u64 + 1)
    }

    pub(super) fn page<R, T>(
        &self,
        mut rows: Vec<R>,
        position: impl Fn(&R) -> (i64, &str),
        convert: impl Fn(R) -> Result<T>,
    ) -> Result<Page<T>> {
        let has_more = rows.len() > self.limit;
        rows.truncate(self.limit);
        let next_cursor = rows.last().filter(|_| has_more).map(|row| {
            let (at, id) = position(row);
            Cursor::after(at, id).to_string()
        });
        let data = rows.into_iter().map(convert).collect::<Result<_, _>>()?;
        Ok(Page { data, has_more, next_cursor })
    }
}

/// One page of a list, newest first.
#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub struct Page<T> {
    pub data: Vec<T>,
    pub has_more: bool,
    /// The `cursor` that asks for the next page.
    #[schema(required)]
    pub next_cursor: Option<String>,
}

impl<T> Page<T> {
    pub fn map<U>(self, convert: impl FnMut(T) -> U) -> Page<U> {
        let data = self.data.into_iter().map(convert).collect();
        Page { data, has_more: self.has_more, next_cursor: self.next_cursor }
    }
}
