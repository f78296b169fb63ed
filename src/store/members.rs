//! Who belongs to which organization.

use sea_orm::{
    ColumnTrait, EntityTrait, FromQueryResult, IntoActiveModel, JoinType, QueryFilter, QueryOrder,
    QuerySelect, sea_query::OnConflict,
};
use serde::Serialize;
use smol_str::SmolStr;

use super::{
    Db, Org, Page, PageRequest, Result, StoreError, Transaction,
    models::{membership, org},
};
use crate::domain::{Attributes, OrgFacts, OrgId, Role, Timestamp, UserFacts, UserId};

/// A user's place in an organization.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct Member {
    pub org_id: OrgId,
    pub user_id: UserId,
    pub role: Role,
    pub joined_at: Timestamp,
}

impl TryFrom<membership::Model> for Member {
    type Error = StoreError;

    fn try_from(row: membership::Model) -> Result<Self> {
        Ok(Self {
            org_id: OrgId::new(row.org_id),
            user_id: UserId::new(row.user_id),
            role: row.role.parse()?,
            joined_at: Timestamp::from_micros(row.joined_at),
        })
    }
}

/// A user who is not disabled, with all their organizations.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Account {
    pub id: UserId,
    pub email: SmolStr,
    pub attributes: Attributes,
    /// In the order of joining.
    pub memberships: Vec<Membership>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Membership {
    pub org: OrgFacts,
    pub role: Role,
}

impl Account {
    pub fn membership(&self, org_id: &str) -> Option<&Membership> {
        self.memberships.iter().find(|membership| membership.org.id.as_str() == org_id)
    }

    /// The user acting in `org_id`, else in the organization joined first.
    pub fn acting_in(&self, org_id: Option<&str>) -> UserFacts {
        let membership = org_id.map_or(self.memberships.first(), |id| self.membership(id));
        let org = match membership {
            Some(membership) => membership.org.clone(),
            // The id is the caller's own text and goes on into logs, so nonsense is left out.
            None => OrgFacts::missing(OrgId::new(
                OrgId::new(org_id.unwrap_or_default()).well_formed().unwrap_or_default(),
            )),
        };
        let role = membership.map(|membership| membership.role);
        UserFacts {
            id: self.id.clone(),
            email: self.email.clone(),
            org,
            role,
            attributes: self.attributes.clone(),
        }
    }
}

#[derive(FromQueryResult)]
struct MembershipRow {
    #[sea_orm(nested)]
    org: org::Model,
    role: String,
}

impl Db {
    pub async fn account(&self, id: &UserId) -> Result<Option<Account>> {
        let Some(user) = self.user(id).await?.filter(|user| !user.disabled) else {
            return Ok(None);
        };
        let to_members = org::Entity::belongs_to(membership::Entity)
            .from(org::Column::Id)
            .to(membership::Column::OrgId);
        let query = org::Entity::find()
            .column(membership::Column::Role)
            .join(JoinType::InnerJoin, to_members.into())
            .filter(membership::Column::UserId.eq(id.as_str()))
            .order_by_asc(membership::Column::JoinedAt)
            .order_by_asc(org::Column::Id);
        let mut memberships = Vec::new();
        for row in query.into_model::<MembershipRow>().all(self).await? {
            memberships
                .push(Membership { org: Org::try_from(row.org)?.facts(), role: row.role.parse()? });
        }
        Ok(Some(Account {
            id: user.id,
            email: user.email.into(),
            attributes: user.attributes,
            memberships,
        }))
    }

    pub async fn member(&self, org: &OrgId, user: &UserId) -> Result<Option<Member>> {
        let Some((org, user)) = org.well_formed().zip(user.well_formed()) else { return Ok(None) };
        let query = membership::Entity::find_by_id((org.to_owned(), user.to_owned()));
        query.one(self).await?.map(Member::try_from).transpose()
    }

    pub async fn members(&self, org: &OrgId, request: &PageRequest) -> Result<Page<Member>> {
        let query = membership::Entity::find()
            .filter(membership::Column::OrgId.eq(org.well_formed().unwrap_or_default()));
        let query = request.select(query, membership::Column::JoinedAt, membership::Column::UserId);
        request.page(query.all(self).await?, |row| (row.joined_at, &row.user_id), Member::try_from)
    }

    pub async fn memberships(&self, user: &UserId, request: &PageRequest) -> Result<Page<Member>> {
        let query = membership::Entity::find()
            .filter(membership::Column::UserId.eq(user.well_formed().unwrap_or_default()));
        let query = request.select(query, membership::Column::JoinedAt, membership::Column::OrgId);
        request.page(query.all(self).await?, |row| (row.joined_at, &row.org_id), Member::try_from)
    }
}

impl Transaction {
    /// Adds the member, or changes the role of one who is there.
    pub async fn put_member(&mut self, member: &Member) -> Result<()> {
        let row = membership::Model {
            org_id: member.org_id.to_string(),
            user_id: member.user_id.to_string(),
            role: member.role.to_string(),
            joined_at: member.joined_at.micros(),
        };
        let keep_place =
            OnConflict::columns([membership::Column::OrgId, membership::Column::UserId])
                .update_column(membership::Column::Role)
                .to_owned();
        let insert = membership::Entity::insert(row.into_active_model()).on_conflict(keep_place);
        insert.exec_without_returning(self.db()).await?;
        self.publish(member.user_id.as_str()).await
    }

    pub async fn delete_member(&mut self, org: &OrgId, user: &UserId) -> Result<()> {
        let id = (org.to_string(), user.to_string());
        membership::Entity::delete_by_id(id).exec(self.db()).await?;
        self.publish(user.as_str()).await
    }
}
