//! Organizations.

use sea_orm::{
    ColumnTrait, EntityTrait, IntoActiveModel, QueryFilter, QuerySelect, Set,
    sea_query::{ExprTrait, LockType, OnConflict},
};
use serde::Serialize;
use smol_str::SmolStr;

use super::{Db, Page, PageRequest, Result, StoreError, Transaction, models::org};
use crate::domain::{Attributes, OrgFacts, OrgId, RateLimit, Timestamp};

/// An organization.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct Org {
    pub id: OrgId,
    #[schema(value_type = String, examples("Acme"))]
    pub name: SmolStr,
    #[schema(value_type = String, examples("pro"))]
    pub plan: SmolStr,
    pub suspended: bool,
    /// For each of its keys, in place of the plan's.
    #[schema(required)]
    pub rate_limit: Option<RateLimit>,
    /// Its keys that are not revoked.
    pub key_count: i64,
    pub created_at: Timestamp,
    pub attributes: Attributes,
}

impl Org {
    pub fn facts(&self) -> OrgFacts {
        let Self { id, name, plan, suspended, rate_limit, attributes, .. } = self.clone();
        OrgFacts { id, name, plan, suspended, rate_limit, attributes }
    }
}

impl TryFrom<org::Model> for Org {
    type Error = StoreError;

    fn try_from(row: org::Model) -> Result<Self> {
        Ok(Self {
            id: OrgId::new(row.id),
            name: row.name.into(),
            plan: row.plan.into(),
            suspended: row.suspended,
            rate_limit: row.rate_limit.as_deref().map(str::parse).transpose()?,
            key_count: row.key_count,
            created_at: Timestamp::from_micros(row.created_at),
            attributes: Attributes::from_json(row.attributes.as_deref())?,
        })
    }
}

impl Db {
    pub async fn org(&self, id: &OrgId) -> Result<Option<Org>> {
        let Some(id) = id.well_formed() else { return Ok(None) };
        org::Entity::find_by_id(id).one(self).await?.map(Org::try_from).transpose()
    }

    pub async fn orgs(&self, request: &PageRequest) -> Result<Page<Org>> {
        let query = request.select(org::Entity::find(), org::Column::CreatedAt, org::Column::Id);
        request.page(query.all(self).await?, |row| (row.created_at, &row.id), Org::try_from)
    }
}

impl Transaction {
    /// Reads an organization and keeps other writers from it until the end of the transaction.
    pub async fn lock_org(&self, id: &OrgId) -> Result<Option<Org>> {
        let Some(id) = id.well_formed() else { return Ok(None) };
        let query = org::Entity::find_by_id(id).lock(LockType::NoKeyUpdate);
        query.one(self.db()).await?.map(Org::try_from).transpose()
    }

    /// `false` if the id is taken.
    pub async fn insert_org(&self, org: &Org) -> Result<bool> {
        let row = org::Model {
            id: org.id.to_string(),
            name: org.name.to_string(),
            plan: org.plan.to_string(),
            suspended: org.suspended,
            rate_limit: org.rate_limit.map(|it| it.to_string()),
            key_count: 0,
            created_at: org.created_at.micros(),
            attributes: org.attributes.to_json(),
        };
        let insert = org::Entity::insert(row.into_active_model())
            .on_conflict(OnConflict::new().do_nothing().to_owned());
        Ok(insert.exec_without_returning(self.db()).await? == 1)
    }

    pub async fn update_org(&mut self, org: &Org) -> Result<()> {
        let row = org::ActiveModel {
            name: Set(org.name.to_string()),
            plan: Set(org.plan.to_string()),
            suspended: Set(org.suspended),
            rate_limit: Set(org.rate_limit.map(|it| it.to_string())),
            attributes: Set(org.attributes.to_json()),
            ..Default::default()
        };
        let update = org::Entity::update_many().set(row);
        update.filter(org::Column::Id.eq(org.id.as_str())).exec(self.db()).await?;
        self.publish(org.id.as_str()).await
    }

    pub(super) async fn count_keys(&self, ids: &[&OrgId], added: i64) -> Result<()> {
        org::Entity::update_many()
            .col_expr(org::Column::KeyCount, org::Column::KeyCount.into_expr().add(added))
            .filter(org::Column::Id.is_in(ids.iter().map(|id| id.as_str())))
            .exec(self.db())
            .await?;
        Ok(())
    }
}
