//! Service tokens.

use sea_orm::{ColumnTrait, EntityTrait, IntoActiveModel, QueryFilter, Select};
use serde::Serialize;

use super::{Db, Page, PageRequest, Result, Transaction, models::service};
use crate::domain::{Digest, ServiceId, Timestamp};

/// A program that may ask for decisions.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Service {
    pub id: ServiceId,
    pub name: String,
    /// Its token was issued for provisioning too.
    pub admin: bool,
    /// It has declared that it holds each send to the key's `allowed_domains` itself.
    pub checks_domains: bool,
    pub created_at: Timestamp,
}

impl From<service::Model> for Service {
    fn from(row: service::Model) -> Self {
        Self {
            id: ServiceId::new(row.id),
            name: row.name,
            admin: row.is_admin,
            checks_domains: row.checks_domains,
            created_at: Timestamp::from_micros(row.created_at),
        }
    }
}

fn live() -> Select<service::Entity> {
    service::Entity::find().filter(service::Column::RevokedAt.is_null())
}

impl Db {
    pub async fn service(&self, digest: Digest) -> Result<Option<Service>> {
        let query = live().filter(service::Column::Digest.eq(digest.to_vec()));
        Ok(query.one(self).await?.map(Service::from))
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
        };
        service::Entity::insert(row.into_active_model()).exec_without_returning(self.db()).await?;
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
