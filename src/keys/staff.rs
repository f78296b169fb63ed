//! Keys as Sendry's own staff see them. Nothing here asks a policy.

use serde::Serialize;

use super::{ApiKey, read::describe};
use crate::{
    domain::{ApiError, Attributes, KeyId, OrgId},
    store::{KeyRecord, Store},
};

/// A key as `/v1` shows it, with what customers do not see.
#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub struct StaffKey {
    #[serde(flatten)]
    pub details: ApiKey,
    pub org_id: OrgId,
    pub attributes: Attributes,
}

impl StaffKey {
    pub(super) fn new(key: &KeyRecord, details: ApiKey) -> Self {
        Self { details, org_id: key.facts.org.id.clone(), attributes: key.facts.attributes.clone() }
    }
}

pub async fn get_as_operator(store: &Store, id: &KeyId) -> Result<StaffKey, ApiError> {
    let db = store.read();
    let key = db.key(id).await?.ok_or_else(|| ApiError::no_such(id))?;
    Ok(StaffKey::new(&key, describe(&db, key.clone()).await?))
}
