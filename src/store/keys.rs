//! API keys and the digests of their secrets.

use std::ops::Range;

use sea_orm::{
    ActiveModelTrait, ColumnTrait, EntityTrait, FromQueryResult, IntoActiveModel, JoinType,
    QueryFilter, QueryOrder, QuerySelect, Select, sea_query::Expr,
};
use serde_json::json;

use super::{
    Db, Result, StoreError,
    models::{api_key, key_secret, org},
};
use crate::domain::{
    AllowedIps, Attributes, Creator, Digest, KeyFacts, KeyId, KeySettings, KeyStatus, OrgFacts,
    OrgId, Timestamp, UserId,
};

/// The `valid_until` of a secret that was ended at once. No replica's clock is this far behind.
pub(super) const DEAD: i64 = 0;
const MAX_NAMESAKES: u64 = 500;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct KeyRecord {
    pub facts: KeyFacts,
    pub key_prefix: String,
    /// How often it was transferred. Usage is filed under this count, so it stays with the old owner.
    pub transfer_count: i32,
    pub rotated_at: Option<Timestamp>,
    pub revoked_at: Option<Timestamp>,
    /// A key that leaked has obtained its secret.
    pub needs_review: bool,
}

/// A key, as found by one of its secrets.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SecretRecord {
    pub digest: Digest,
    pub key: KeyRecord,
    /// When it stops working, if it was replaced. That is long past if the key is revoked.
    pub valid_until: Option<Timestamp>,
    /// The key's, when the secret was made.
    pub transfer_count: i32,
    /// A repeat of the call that issued it may still replace it.
    pub awaits_use: bool,
}

impl SecretRecord {
    pub fn is_dead(&self) -> bool {
        self.valid_until.is_some_and(|end| end <= Timestamp::now())
    }
}

#[derive(FromQueryResult)]
pub(super) struct KeyRow {
    #[sea_orm(nested)]
    pub(super) key: api_key::Model,
    org_name: String,
    plan: String,
    suspended: bool,
    org_attributes: Option<String>,
    org_rate_limit: Option<String>,
    person_is_member: bool,
}

#[derive(FromQueryResult)]
struct SecretRow {
    #[sea_orm(nested)]
    key: KeyRow,
    digest: Vec<u8>,
    valid_until: Option<i64>,
    secret_tenure: i32,
    awaits_use: bool,
}

impl TryFrom<KeyRow> for KeyRecord {
    type Error = StoreError;

    fn try_from(row: KeyRow) -> Result<Self> {
        let KeyRow {
            key,
            org_name,
            plan,
            suspended,
            org_attributes,
            org_rate_limit,
            person_is_member,
        } = row;
        let allowed_ips: Vec<&str> = key.allowed_ips.split_whitespace().collect();
        let settings = KeySettings {
            scope: key.scope.parse()?,
            mode: key.mode.parse()?,
            expires_at: key.expires_at.map(Timestamp::from_micros),
            allowed_ips: AllowedIps::parse(&allowed_ips)?,
            allowed_actions: key
                .allowed_actions
                .as_deref()
                .map(serde_json::from_str)
                .transpose()?,
            allowed_domains: key
                .allowed_domains
                .as_deref()
                .map(serde_json::from_str)
                .transpose()?,
            disabled: key.disabled,
            rate_limit: key.rate_limit.as_deref().map(str::parse).transpose()?,
        };
        let org = OrgFacts {
            id: OrgId::new(key.org_id),
            name: org_name.into(),
            plan: plan.into(),
            suspended,
            rate_limit: org_rate_limit.as_deref().map(str::parse).transpose()?,
            attributes: Attributes::from_json(org_attributes.as_deref())?,
        };
        let creator = Creator {
            id: key.created_by.map(Into::into),
            is_member: key.person_id.as_ref().map(|_| person_is_member),
            person: key.person_id.map(UserId::new),
        };
        let facts = KeyFacts {
            id: KeyId::new(key.id),
            org,
            name: key.name.into(),
            created_at: Timestamp::from_micros(key.created_at),
            settings,
            creator,
            attributes: Attributes::from_json(key.attributes.as_deref())?,
        };
        Ok(Self {
            facts,
            key_prefix: key.key_prefix,
            transfer_count: key.transfer_count,
            rotated_at: key.rotated_at.map(Timestamp::from_micros),
            revoked_at: key.revoked_at.map(Timestamp::from_micros),
            needs_review: key.needs_review,
        })
    }
}

impl KeyRecord {
    pub fn status(&self) -> KeyStatus {
        match self.revoked_at {
            Some(_) => KeyStatus::Revoked,
            None if self.facts.has_expired(Timestamp::now()) => KeyStatus::Expired,
            None if self.facts.settings.disabled => KeyStatus::Disabled,
            None => KeyStatus::Active,
        }
    }

    pub fn is_live(&self) -> bool {
        self.revoked_at.is_none()
    }

    pub(super) fn row(&self) -> api_key::ActiveModel {
        let KeyFacts { id, org, name, created_at, settings, creator, attributes } = &self.facts;
        let row = key_row(id, &org.id, name, &self.key_prefix, *created_at, settings);
        let row = api_key::Model {
            transfer_count: self.transfer_count,
            rotated_at: self.rotated_at.map(Timestamp::micros),
            revoked_at: self.revoked_at.map(Timestamp::micros),
            needs_review: self.needs_review,
            attributes: attributes.to_json(),
            created_by: creator.id.as_ref().map(ToString::to_string),
            person_id: creator.person.as_ref().map(ToString::to_string),
            ..row
        };
        row.into_active_model().reset_all()
    }
}

/// The row of a key that was never rotated or transferred, and whose maker is not known.
pub(super) fn key_row(
    id: &KeyId,
    org_id: &OrgId,
    name: &str,
    key_prefix: &str,
    created_at: Timestamp,
    settings: &KeySettings,
) -> api_key::Model {
    api_key::Model {
        id: id.to_string(),
        org_id: org_id.to_string(),
        name: name.to_owned(),
        scope: settings.scope.to_string(),
        mode: settings.mode.to_string(),
        key_prefix: key_prefix.to_owned(),
        allowed_ips: settings.allowed_ips.entries().collect::<Vec<_>>().join(" "),
        transfer_count: 0,
        created_at: created_at.micros(),
        expires_at: settings.expires_at.map(Timestamp::micros),
        rotated_at: None,
        revoked_at: None,
        attributes: None,
        allowed_actions: settings.allowed_actions.as_ref().map(|list| json!(list).to_string()),
        allowed_domains: settings.allowed_domains.as_ref().map(|list| json!(list).to_string()),
        disabled: settings.disabled,
        created_by: None,
        person_id: None,
        needs_review: false,
        rate_limit: settings.rate_limit.map(|it| it.to_string()),
    }
}

pub(super) fn secret_row(
    id: &KeyId,
    digest: Digest,
    transfer_count: i32,
) -> key_secret::ActiveModel {
    let (digest, key_id) = (digest.to_vec(), id.to_string());
    key_secret::Model { digest, key_id, valid_until: None, transfer_count, awaits_use: false }
        .into_active_model()
}

/// Revoked ones too.
pub(super) fn all_keys() -> Select<api_key::Entity> {
    const PERSON_IS_MEMBER: &str = "EXISTS (SELECT 1 FROM memberships JOIN users ON users.id = user_id \
        WHERE user_id = api_keys.person_id AND memberships.org_id = api_keys.org_id AND NOT users.disabled)";
    let to_org =
        api_key::Entity::belongs_to(org::Entity).from(api_key::Column::OrgId).to(org::Column::Id);
    api_key::Entity::find()
        .column_as(org::Column::Name, "org_name")
        .column_as(org::Column::Attributes, "org_attributes")
        .column_as(org::Column::RateLimit, "org_rate_limit")
        .column_as(Expr::cust(PERSON_IS_MEMBER), "person_is_member")
        .columns([org::Column::Plan, org::Column::Suspended])
        .join(JoinType::InnerJoin, to_org.into())
}

impl Db {
    /// The key, unless it is revoked.
    pub async fn key(&self, id: &KeyId) -> Result<Option<KeyRecord>> {
        Ok(self.any_key(id).await?.filter(KeyRecord::is_live))
    }

    pub async fn any_key(&self, id: &KeyId) -> Result<Option<KeyRecord>> {
        let Some(id) = id.well_formed() else { return Ok(None) };
        let query = all_keys().filter(api_key::Column::Id.eq(id)).into_model::<KeyRow>();
        query.one(self).await?.map(KeyRecord::try_from).transpose()
    }

    /// Those of `ids` that are not revoked, oldest first.
    pub async fn live_keys_among(&self, ids: &[KeyId]) -> Result<Vec<KeyRecord>> {
        let query = all_keys().filter(self.among("api_keys.id", ids.iter().map(KeyId::as_str)));
        let mut rows = query.into_model::<KeyRow>().all(self).await?;
        rows.retain(|row| row.key.revoked_at.is_none());
        rows.sort_by_key(|row| row.key.created_at);
        rows.into_iter().map(KeyRecord::try_from).collect()
    }

    /// Some of the organization's live keys that have one of `names` and were made within `made`.
    pub async fn keys_named(
        &self,
        org: &OrgId,
        names: &[&str],
        made: Range<Timestamp>,
    ) -> Result<Vec<KeyRecord>> {
        let query = all_keys()
            .filter(api_key::Column::OrgId.eq(org.as_str()))
            .filter(api_key::Column::CreatedAt.between(made.start.micros(), made.end.micros()))
            .filter(api_key::Column::RevokedAt.is_null())
            .filter(self.among("api_keys.name", names.iter().copied()))
            .order_by_desc(api_key::Column::CreatedAt)
            .limit(MAX_NAMESAKES);
        query.into_model::<KeyRow>().all(self).await?.into_iter().map(KeyRecord::try_from).collect()
    }

    /// The keys that have or had any of these secrets.
    pub async fn secrets(&self, digests: &[Digest]) -> Result<Vec<SecretRecord>> {
        let to_secrets = api_key::Entity::belongs_to(key_secret::Entity)
            .from(api_key::Column::Id)
            .to(key_secret::Column::KeyId);
        // Padded to a few lengths, so that a few prepared statements serve every batch.
        let padded = digests.iter().cycle().take(digests.len().next_power_of_two());
        let query = all_keys()
            .columns([
                key_secret::Column::Digest,
                key_secret::Column::ValidUntil,
                key_secret::Column::AwaitsUse,
            ])
            .column_as(key_secret::Column::TransferCount, "secret_tenure")
            .join(JoinType::InnerJoin, to_secrets.into())
            .filter(key_secret::Column::Digest.is_in(padded.map(|digest| digest.to_vec())));
        let convert = |row: SecretRow| {
            let digest = row.digest.try_into();
            let key = KeyRecord::try_from(row.key)?;
            let valid_until = if key.is_live() { row.valid_until } else { Some(DEAD) };
            // Release 0.1 writes no count, but a transfer ends every earlier secret at once.
            let is_ended = row.valid_until == Some(DEAD);
            Ok(SecretRecord {
                digest: Digest(digest.map_err(|_| StoreError::Unreadable("a digest".into()))?),
                valid_until: valid_until.map(Timestamp::from_micros),
                transfer_count: if is_ended { row.secret_tenure } else { key.transfer_count },
                awaits_use: row.awaits_use,
                key,
            })
        };
        query.into_model::<SecretRow>().all(self).await?.into_iter().map(convert).collect()
    }

    /// When the last of the key's old secrets stops working, if one still works.
    pub async fn end_of_grace(&self, id: &KeyId) -> Result<Option<Timestamp>> {
        let query = key_secret::Entity::find()
            .filter(key_secret::Column::KeyId.eq(id.as_str()))
            .filter(key_secret::Column::ValidUntil.gt(Timestamp::now().micros()))
            .order_by_desc(key_secret::Column::ValidUntil);
        Ok(query.one(self).await?.and_then(|row| row.valid_until).map(Timestamp::from_micros))
    }
}
