//! Reading the audit log: newest first, or in the order of commit.

use std::ops::Range;

use sea_orm::{
    ColumnTrait, Condition, EntityTrait, QueryFilter, QueryOrder, QuerySelect, Select,
    sea_query::{Expr, ExprTrait},
};

use super::{
    AuditEvent, Cursor, Db, Page, PageRequest, Result, SET_ATTRIBUTES, Store,
    models::audit_event::{Column, Entity},
};
use crate::domain::{ActorId, KeyId, OrgId, Timestamp, UserId};

#[derive(Debug, Clone, Default)]
pub struct AuditFilter {
    pub org_id: Option<OrgId>,
    pub user_id: Option<UserId>,
    pub key_id: Option<KeyId>,
    pub actor: Option<ActorId>,
    /// Any action if it is empty.
    pub actions: Vec<&'static str>,
    pub at: Range<Option<Timestamp>>,
    /// Whether to include what only Sendry's own staff may see.
    pub is_for_staff: bool,
}

impl Db {
    /// In no order.
    pub async fn all_audit_events(&self, filter: &AuditFilter) -> Result<Vec<AuditEvent>> {
        self.matching(filter).all(self).await?.into_iter().map(AuditEvent::try_from).collect()
    }

    pub async fn audit_events(
        &self,
        filter: &AuditFilter,
        request: &PageRequest,
    ) -> Result<Page<AuditEvent>> {
        let rows = request.select(self.matching(filter), Column::At, Column::Id).all(self).await?;
        request.page(rows, |row| (row.at, &row.id), AuditEvent::try_from)
    }

    fn matching(&self, filter: &AuditFilter) -> Select<Entity> {
        let AuditFilter { org_id, user_id, key_id, actor, actions, at, is_for_staff } = filter;
        let is =
            |column: Column, id: Option<&str>| ColumnTrait::eq(&column, id.unwrap_or_default());
        let all = Condition::all()
            .add_option(org_id.as_ref().map(|id| is(Column::OrgId, id.well_formed())))
            .add_option(user_id.as_ref().map(|id| is(Column::UserId, id.well_formed())))
            .add_option(key_id.as_ref().map(|id| is(Column::KeyId, id.well_formed())))
            .add_option(actor.as_ref().map(|id| Expr::cust(self.actor_id()).eq(id.as_str())))
            .add_option((!actions.is_empty()).then(|| Column::Action.is_in(actions.clone())))
            .add_option(at.start.map(|start| Column::At.gte(start.micros())))
            .add_option(at.end.map(|end| Column::At.lt(end.micros())))
            .add_option((!is_for_staff).then(|| Column::Action.ne(SET_ATTRIBUTES)));
        Entity::find().filter(all)
    }
}

impl Store {
    /// The events that were committed after the cursor's, in that order. The last page has a cursor
    /// too. `None` if the cursor is no place in this log, as after a restore from a backup.
    pub async fn follow_audit_events(
        &self,
        filter: &AuditFilter,
        request: &PageRequest,
    ) -> Result<Option<Page<AuditEvent>>> {
        let db = self.read();
        // Release 0.1 numbers none of its events.
        if Entity::find().filter(Column::Position.is_null()).one(&db).await?.is_some() {
            let transaction = self.begin().await?;
            transaction.number_events();
            transaction.commit().await?;
        }
        if let Some(Cursor { at, id }) = &request.after {
            let event = Entity::find_by_id(id).one(&db).await?;
            if event.is_none_or(|event| event.position != Some(*at)) {
                return Ok(None);
            }
        }
        let start = request.after.as_ref().map_or(0, |cursor| cursor.at);
        let query = db.matching(filter).filter(Column::Position.gt(start));
        let query = query.order_by_asc(Column::Position).limit(request.limit as u64 + 1);
        let rows = query.all(&db).await?;
        let last = rows.iter().take(request.limit).next_back();
        let last = last.map(|row| Cursor::after(row.position.unwrap_or(start), &row.id));
        let next_cursor = last.or(request.after.clone()).map(|cursor| cursor.to_string());
        let page = request.page(rows, |row| (row.at, &row.id), AuditEvent::try_from)?;
        Ok(Some(Page { next_cursor, ..page }))
    }
}
