//! Service tokens.

use sea_orm::{
    ColumnTrait, EntityTrait, IntoActiveModel, QueryFilter, QuerySelect, Select,
    sea_query::{ExprTrait, LockType},
};
use serde::Serialize;

use super::{
    Db, Page, PageRequest, Result, Transaction,
    keys::DEAD,
    models::{old_service_token, service},
};
use crate::domain::{Digest, Secret, ServiceId, Timestamp};

/// A program that may ask for decisions.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Service {
    pub id: ServiceId,
    pub name: String,
    /// Its token was issued for provisioning too.
    pub admin: bool,
    /// It has declared that it holds each send to the key's `allowed_domains` itself.
    pub checks_domains: bool,
    /// The first 12 characters of its token. `None` if release 0.1 issued that.
    pub token_prefix: Option<String>,
    pub last_used_at: Option<Timestamp>,
    pub created_at: Timestamp,
}

/// A service, as found by a token that it has or had.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ServiceToken {
    pub service: Service,
    /// When the token stops working, if it was replaced. That is long past if the service is revoked.
    pub valid_until: Option<Timestamp>,
}

impl From<service::Model> for Service {
    fn from(row: service::Model) -> Self {
        Self {
            id: ServiceId::new(row.id),
            name: row.name,
            admin: row.is_admin,
            checks_domains: row.checks_domains,
            token_prefix: row.token_prefix,
            last_used_at: row.last_used_at.map(Timestamp::from_micros),
            created_at: Timestamp::from_micros(row.created_at),
        }
    }
}

fn live() -> Select<service::Entity> {
    service::Entity::find().filter(service::Column::RevokedAt.is_null())
}

impl Db {
    pub async fn service_token(&self, digest: Digest) -> Result<Option<ServiceToken>> {
        let current = service::Entity::find().filter(service::Column::Digest.eq(digest.to_vec()));
        let (mut row, mut valid_until) = (current.one(self).await?, None);
        if row.is_none()
            && let Some(old) =
                old_service_token::Entity::find_by_id(digest.to_vec()).one(self).await?
        {
            row = service::Entity::find_by_id(old.service_id).one(self).await?;
            valid_until = Some(old.valid_until);
        }
        Ok(row.map(|row| {
            let valid_until = if row.revoked_at.is_some() { Some(DEAD) } else { valid_until };
            ServiceToken {
                service: row.into(),
                valid_until: valid_until.map(Timestamp::from_micros),
            }
        }))
    }

    pub async fn services(&self, request: &PageRequest) -> Result<Page<Service>> {
        let query = request.select(live(), service::Column::CreatedAt, service::Column::Id);
        request.page(query.all(self).await?, |row| (row.created_at, &row.id), |row| Ok(row.into()))
    }
}

impl Transaction {
    pub async fn insert_service(&self, service: &Service, digest: Digest) -> Result<()> {
        let row = service::Model {
            id: service.id.to_string(),
            name: service.name.clone(),
            digest: digest.to_vec(),
            is_admin: service.admin,
            created_at: service.created_at.micros(),
            revoked_at: None,
            checks_domains: service.checks_domains,
            token_prefix: service.token_prefix.clone(),
            last_used_at: None,
        };
        service::Entity::insert(row.into_active_model()).exec_without_returning(self.db()).await?;
        Ok(())
    }

    /// Gives a live service a new token. No earlier one works past `grace_until`, or without it at all.
    pub async fn replace_service_token(
        &mut self,
        id: &ServiceId,
        token: &Secret,
        grace_until: Option<Timestamp>,
    ) -> Result<Option<Service>> {
        let query = live().filter(service::Column::Id.eq(id.as_str())).lock(LockType::Update);
        let Some(row) = query.one(self.db()).await? else { return Ok(None) };
        let valid_until = grace_until.map_or(DEAD, Timestamp::micros);
        old_service_token::Entity::update_many()
            .col_expr(old_service_token::Column::ValidUntil, valid_until.into())
            .filter(old_service_token::Column::ServiceId.eq(id.as_str()))
            .filter(old_service_token::Column::ValidUntil.gt(valid_until))
            .exec(self.db())
            .await?;
        let (digest, service_id) = (row.digest.clone(), id.to_string());
        let old = old_service_token::Model { digest, service_id, valid_until }.into_active_model();
        old_service_token::Entity::insert(old).exec_without_returning(self.db()).await?;
        service::Entity::update_many()
            .col_expr(service::Column::Digest, token.digest().to_vec().into())
            .col_expr(service::Column::TokenPrefix, token.visible_prefix().into())
            .filter(service::Column::Id.eq(id.as_str()))
            .exec(self.db())
            .await?;
        self.publish(id.as_str()).await?;
        Ok(Some(Service { token_prefix: Some(token.visible_prefix()), ..row.into() }))
    }

    pub async fn note_service_use(&self, id: &ServiceId, at: Timestamp) -> Result<()> {
        let last = service::Column::LastUsedAt;
        service::Entity::update_many()
            .col_expr(last, at.micros().into())
            .filter(service::Column::Id.eq(id.as_str()))
            .filter(last.is_null().or(ColumnTrait::lt(&last, at.micros())))
            .exec(self.db())
            .await?;
        Ok(())
    }

    /// `false` if there is no such live service.
    pub async fn revoke_service(&mut self, id: &ServiceId) -> Result<bool> {
        let update = service::Entity::update_many()
            .col_expr(service::Column::RevokedAt, Timestamp::now().micros().into())
            .filter(service::Column::Id.eq(id.as_str()))
            .filter(service::Column::RevokedAt.is_null());
        let revoked = update.exec(self.db()).await?.rows_affected == 1;
        self.publish(id.as_str()).await?;
        Ok(revoked)
    }
}
