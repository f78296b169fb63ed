//! What can be done to API keys. Each change is one authorized, audited transaction.

mod change;
mod create;
pub mod import;
mod offers;
mod overview;
mod read;
mod revision;
mod staff;
mod transfer;
mod update;
mod usage;

use serde::Serialize;
use serde_json::Value;
use smol_str::SmolStr;

pub use change::{MAX_GRACE, revoke, revoke_as_operator, rotate, rotate_from};
pub use create::{NewKey, create, create_as_operator};
pub use offers::Offers;
pub use overview::{Flag, Overview, Slots, Summary, overview, slots, summary};
pub use read::{audit_events, describe_page, get, list, readable};
pub use revision::Revision;
pub use staff::{StaffKey, get_as_operator};
pub use transfer::{transfer, transfer_from};
pub use update::{KeyPatch, update, update_as_operator};
pub use usage::{HourUsage, KeyUsage, OldSecret, narrower_actions, usage};

use crate::{
    domain::{
        AllowedActions, AllowedDomains, AllowedIps, ApiError, KeyFacts, KeyId, Mode, Name, Scope,
        Secret, Timestamp,
    },
    store::{KeyRecord, NewEvent},
};

/// The names of the actions on keys, in policies and in the audit log alike.
pub mod action {
    pub const CREATE: &str = "api_keys:create";
    pub const READ: &str = "api_keys:read";
    pub const UPDATE: &str = "api_keys:update";
    pub const ROTATE: &str = "api_keys:rotate";
    pub const REVOKE: &str = "api_keys:revoke";
    pub const TRANSFER: &str = "api_keys:transfer";
    /// Only in the audit log: no policy is asked.
    pub const IMPORT: &str = "api_keys:import";
    pub const READ_AUDIT: &str = "audit_events:read";
}

/// An API key, without its secret.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct ApiKey {
    pub id: KeyId,
    #[schema(value_type = Name)]
    pub name: SmolStr,
    pub scope: Scope,
    pub mode: Mode,
    /// The first 12 characters of the secret.
    #[schema(max_length = 12, examples("sn_live_Xk3f"))]
    pub key_prefix: String,
    /// Empty when the key may be used from anywhere.
    pub allowed_ips: AllowedIps,
    /// `null` when it may do all that its scope allows.
    #[schema(required)]
    pub allowed_actions: Option<AllowedActions>,
    /// `null` when it may send from any domain.
    #[schema(required)]
    pub allowed_domains: Option<AllowedDomains>,
    pub disabled: bool,
    #[schema(required)]
    pub last_used_at: Option<Timestamp>,
    #[schema(required)]
    pub expires_at: Option<Timestamp>,
    pub created_at: Timestamp,
}

impl ApiKey {
    pub fn new(record: KeyRecord, last_used_at: Option<Timestamp>) -> Self {
        let KeyFacts { id, name, created_at, settings, .. } = record.facts;
        Self {
            id,
            name,
            scope: settings.scope,
            mode: settings.mode,
            key_prefix: record.key_prefix,
            allowed_ips: settings.allowed_ips,
            allowed_actions: settings.allowed_actions,
            allowed_domains: settings.allowed_domains,
            disabled: settings.disabled,
            last_used_at,
            expires_at: settings.expires_at,
            created_at,
        }
    }
}

/// An API key with its secret, which is shown this once.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct IssuedKey {
    #[serde(flatten)]
    pub details: ApiKey,
    #[serde(serialize_with = "Secret::reveal")]
    #[schema(value_type = String, pattern = "^sn_(live|test)_[A-Za-z0-9]+$", examples("sn_live_…"))]
    pub key: Secret,
}

/// An event in the log of the key's organization. It names the key, which may be gone later.
fn event<'a>(action: &'a str, key: &'a KeyRecord, mut details: Value) -> NewEvent<'a> {
    if let Value::Object(details) = &mut details {
        details.insert("name".to_owned(), key.facts.name.as_str().into());
        details.insert("key_prefix".to_owned(), key.key_prefix.as_str().into());
    }
    NewEvent { action, org_id: Some(&key.facts.org.id), key_id: Some(&key.facts.id), details }
}

fn require_future(expires_at: Option<Timestamp>) -> Result<(), ApiError> {
    match expires_at {
        Some(at) if at <= Timestamp::now() => {
            Err(ApiError::invalid("expires_at", "must be in the future"))
        }
        _ => Ok(()),
    }
}
