//! Keys as Sendry's own staff see them. Nothing here asks a policy.

use http::StatusCode;
use serde::Serialize;

use super::{
    ApiKey,
    read::{describe, describe_page},
};
use crate::{
    domain::{
        ApiError, Attributes, Digest, KeyId, Mode, OrgId, SecretKind, Timestamp, has_checksum,
        redact,
    },
    store::{KeyFilter, KeyRecord, Page, PageRequest, Store},
};

/// A key as `/v1` shows it, with what customers do not see.
#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub struct StaffKey {
    #[serde(flatten)]
    pub details: ApiKey,
    pub org_id: OrgId,
    #[schema(examples("Acme"))]
    pub org_name: String,
    pub attributes: Attributes,
}

/// A key, as found by a secret that it has or had.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct FoundKey {
    #[serde(flatten)]
    pub key: StaffKey,
    /// Of the secret that was given: `current`, `grace`, `rotated`, `transferred` or `revoked`.
    #[schema(examples("current"))]
    pub secret_status: &'static str,
    /// The end of its grace period, while it is in one.
    #[schema(required)]
    pub secret_expires_at: Option<Timestamp>,
}

impl StaffKey {
    pub const HOW_TO_FIND: &str = "To learn its id, pass it to `key find` on standard input, or to POST /admin/v1/keys/lookup.";

    pub(super) fn new(key: &KeyRecord, details: ApiKey) -> Self {
        let (org, attributes) = (&key.facts.org, key.facts.attributes.clone());
        Self { details, org_id: org.id.clone(), org_name: org.name.to_string(), attributes }
    }
}

/// Revoked ones too.
pub async fn get_as_operator(store: &Store, id: &KeyId) -> Result<StaffKey, ApiError> {
    let db = store.read();
    let key = db.any_key(id).await?.ok_or_else(|| no_such_key(id))?;
    Ok(StaffKey::new(&key, describe(&db, key.clone()).await?))
}

pub async fn list_as_operator(
    store: &Store,
    filter: &KeyFilter,
    request: &PageRequest,
) -> Result<Page<StaffKey>, ApiError> {
    let db = store.read();
    if let Some(id) = &filter.org_id {
        db.org(id).await?.ok_or_else(|| ApiError::no_such(id))?;
    }
    Ok(describe_page(&db, db.keys(filter, request).await?, StaffKey::new).await?)
}

/// `pasted` may be the whole line in which the secret was seen.
pub async fn find(store: &Store, pasted: &str) -> Result<FoundKey, ApiError> {
    let (db, token) = (store.read(), secret_in(pasted)?);
    // An imported secret may hold characters that ours do not.
    let found = db.secrets(&[Digest::of(token), Digest::of(pasted.trim())]).await?.pop();
    let secret = found.ok_or_else(|| {
        let hint = if has_checksum(token) {
            "Its checksum is right, so it may be from another deployment."
        } else {
            "Its checksum is wrong: it is cut short, mistyped or made up, or is of an older kind."
        };
        ApiError::new(
            StatusCode::NOT_FOUND,
            "not_found",
            format!("No key has or had this secret. {hint}"),
        )
    })?;
    let secret_status = match secret.valid_until {
        None => "current",
        Some(_) if !secret.is_dead() => "grace",
        Some(_) if secret.transfer_count != secret.key.transfer_count => "transferred",
        Some(_) if secret.key.is_live() => "rotated",
        Some(_) => "revoked",
    };
    let secret_expires_at = secret.valid_until.filter(|_| !secret.is_dead());
    let key = StaffKey::new(&secret.key, describe(&db, secret.key.clone()).await?);
    Ok(FoundKey { key, secret_status, secret_expires_at })
}

fn secret_in(text: &str) -> Result<&str, ApiError> {
    let words = text.split(|it: char| !it.is_ascii_alphanumeric() && it != '_');
    let start =
        |word: &str| Mode::ALL.iter().find_map(|&it| word.find(SecretKind::Key(it).prefix()));
    let mut secrets = words.filter_map(|word| word.get(start(word)?..));
    let first = secrets.next();
    let first = first.ok_or_else(|| {
        ApiError::invalid("token", "holds nothing that starts with sn_live_ or sn_test_")
    })?;
    match secrets.all(|other| other == first) {
        true => Ok(first),
        false => Err(ApiError::invalid("token", "holds several keys; give one at a time")),
    }
}

pub(super) fn no_such_key(id: &KeyId) -> ApiError {
    if redact(id.as_str()) == id.as_str() {
        return ApiError::no_such(id);
    }
    let message = format!("This is a secret, not an id. {}", StaffKey::HOW_TO_FIND);
    ApiError::new(StatusCode::NOT_FOUND, "not_found", message)
}
