//! Issuing and revoking service tokens.

use serde::Serialize;
use serde_json::json;

use crate::{
    domain::{ApiError, Name, Secret, SecretKind, ServiceId, Timestamp},
    store::{AuditActor, NewEvent, Service, Store},
};

/// A service with its token, which is shown this once.
#[derive(Debug, Serialize)]
pub struct IssuedService {
    #[serde(flatten)]
    pub service: Service,
    #[serde(serialize_with = "Secret::reveal")]
    pub token: Secret,
}

/// As the fields of [`Service`].
#[derive(Debug, Clone, Copy, Default)]
pub struct ServiceOptions {
    pub admin: bool,
    pub checks_domains: bool,
}

pub async fn create(
    store: &Store,
    actor: &AuditActor,
    name: &Name,
    ServiceOptions { admin, checks_domains }: ServiceOptions,
) -> Result<IssuedService, ApiError> {
    let (id, created_at) = (ServiceId::generate(), Timestamp::now());
    let service = Service { id, name: name.to_string(), admin, checks_domains, created_at };
    let token = Secret::generate(SecretKind::Service);
    let transaction = store.begin().await?;
    transaction.insert_service(&service, token.digest()).await?;
    let details = json!({ "service_id": service.id, "name": name, "admin": admin, "checks_domains": checks_domains });
    let event = NewEvent { action: "services:create", org_id: None, key_id: None, details };
    transaction.audit(actor, event).await?;
    transaction.commit().await?;
    Ok(IssuedService { service, token })
}

pub async fn revoke(store: &Store, actor: &AuditActor, id: &ServiceId) -> Result<(), ApiError> {
    let mut transaction = store.begin().await?;
    let was_live = transaction.revoke_service(id).await?;
    if was_live {
        let details = json!({ "service_id": id });
        let event = NewEvent { action: "services:revoke", org_id: None, key_id: None, details };
        transaction.audit(actor, event).await?;
    }
    transaction.commit().await?;
    if was_live { Ok(()) } else { Err(ApiError::no_such(id)) }
}
