//! What can be done to API keys. Each change is one authorized, audited transaction.

mod change;
mod create;
pub mod import;
pub mod leak;
mod offers;
mod overview;
mod read;
mod retry;
mod review;
mod revision;
mod revoke;
mod staff;
mod transfer;
mod twins;
mod update;
mod usage;

use serde::Serialize;
use serde_json::Value;
use smol_str::SmolStr;

pub use change::{MAX_GRACE, rotate, rotate_from};
pub use create::{NewKey, create, create_as_operator};
pub use offers::Offers;
pub use overview::{Flag, Overview, Slots, Summary, overview, slots, summary};
pub use read::{Include, audit_events, audit_filter, get, list, readable};
pub use retry::{IdempotencyKey, Issued, once};
pub use review::{end_review, end_review_as_operator};
pub use revision::Revision;
pub use revoke::{RevokeOptions, Revoked, Revoker, revoke_as_operator};
pub use staff::{FoundKey, StaffKey, find, get_as_operator, list_as_operator};
pub use transfer::{transfer, transfer_from};
pub use update::{KeyPatch, update, update_as_operator};
pub use usage::{DeadSecretUse, HourUsage, KeyUsage, OldSecret, narrower_actions, usage};

use crate::{
    domain::{
        AllowedActions, AllowedDomains, AllowedIps, ApiError, KeyFacts, KeyId, KeyStatus, Mode,
        Name, RateLimit, Scope, Secret, Timestamp,
    },
    store::{ActorKind, KeyRecord, NewEvent},
};

/// The names of the actions on keys, in policies and in the audit log alike.
pub mod action {
    pub const CREATE: &str = "api_keys:create";
    pub const READ: &str = "api_keys:read";
    pub const UPDATE: &str = "api_keys:update";
    pub const ROTATE: &str = "api_keys:rotate";
    pub const REVOKE: &str = "api_keys:revoke";
    pub const TRANSFER: &str = "api_keys:transfer";
    pub const READ_AUDIT: &str = "audit_events:read";
    // These are only in the audit log.
    pub const IMPORT: &str = "api_keys:import";
    pub const LEAK: &str = "api_keys:leak";
    pub const REVIEW: &str = "api_keys:review";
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
    /// Its own, which holds beside that of its plan or organization.
    #[schema(required)]
    pub rate_limit: Option<RateLimit>,
    #[schema(required)]
    pub last_used_at: Option<Timestamp>,
    #[schema(required)]
    pub expires_at: Option<Timestamp>,
    pub created_at: Timestamp,
    /// `null` if that is not known.
    #[schema(required)]
    pub created_by: Option<Maker>,
    pub status: KeyStatus,
    #[schema(required)]
    pub revoked_at: Option<Timestamp>,
    /// Its secret leaked, or a key that leaked has obtained it.
    pub needs_review: bool,
}

/// Who made a key, or moved it to its organization.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct Maker {
    #[serde(rename = "type")]
    pub kind: ActorKind,
    #[schema(value_type = String, examples("usr_3kTMd9Qx7LpWn2VbZr8"))]
    pub id: SmolStr,
}

impl ApiKey {
    pub fn new(record: KeyRecord, last_used_at: Option<Timestamp>) -> Self {
        let status = record.status();
        let KeyFacts { id, name, created_at, settings, creator, .. } = record.facts;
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
            rate_limit: settings.rate_limit,
            last_used_at,
            expires_at: settings.expires_at,
            created_at,
            created_by: creator.id.map(|id| Maker { kind: ActorKind::of(&id), id }),
            status,
            revoked_at: record.revoked_at,
            needs_review: record.needs_review,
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
