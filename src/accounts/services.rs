//! Issuing, rotating and revoking service tokens.

use std::time::Duration;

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
    let token = Secret::generate(SecretKind::Service);
    let service = Service {
        id: ServiceId::generate(),
        name: name.to_string(),
        admin,
        checks_domains,
        token_prefix: Some(token.visible_prefix()),
        last_used_at: None,
        created_at: Timestamp::now(),
    };
    let transaction = store.begin().await?;
    transaction.insert_service(&service, token.digest()).await?;
    let details = json!({ "service_id": service.id, "name": name, "admin": admin, "checks_domains": checks_domains });
    let event = NewEvent { action: "services:create", org_id: None, key_id: None, details };
    transaction.audit(actor, event).await?;
    transaction.commit().await?;
    Ok(IssuedService { service, token })
}

/// Earlier tokens work for `grace` at the most.
pub async fn rotate(
    store: &Store,
    actor: &AuditActor,
    id: &ServiceId,
    grace: Duration,
) -> Result<IssuedService, ApiError> {
    let token = Secret::generate(SecretKind::Service);
    let grace_until = (!grace.is_zero()).then(|| Timestamp::now() + grace);
    let mut transaction = store.begin().await?;
    let service = transaction.replace_service_token(id, &token, grace_until).await?;
    let service = service.ok_or_else(|| ApiError::no_such(id))?;
    let details =
        json!({ "service_id": id, "name": service.name, "grace_seconds": grace.as_secs() });
    let event = NewEvent { action: "services:rotate", org_id: None, key_id: None, details };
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
