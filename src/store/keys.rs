//! API keys and the digests of their secrets.

use sea_orm::{
    ActiveModelTrait, ColumnTrait, Condition, EntityTrait, FromQueryResult, IntoActiveModel,
    JoinType, QueryFilter, QueryOrder, QuerySelect, Select,
    sea_query::{Expr, LockType, OnConflict},
};
use serde_json::json;

use super::{
    Db, Page, PageRequest, Result, StoreError, Transaction,
    models::{api_key, key_secret, org},
};
use crate::domain::{
    AllowedIps, Attributes, Creator, Digest, KeyFacts, KeyId, KeySettings, OrgFacts, OrgId,
    Timestamp, UserId,
};

/// The `valid_until` of a secret that was ended at once. No replica's clock is this far behind.
const DEAD: i64 = 0;

/// A key that is not revoked.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct KeyRecord {
    pub facts: KeyFacts,
    pub key_prefix: String,
    /// How often it was transferred. Usage is filed under this count, so it stays with the old owner.
    pub transfer_count: i32,
    pub rotated_at: Option<Timestamp>,
}

/// A key, as found by one of its secrets.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SecretRecord {
    pub digest: Digest,
    pub key: KeyRecord,
    /// The end of its grace period, if it was rotated away.
    pub valid_until: Option<Timestamp>,
}

#[derive(FromQueryResult)]
pub(super) struct KeyRow {
    #[sea_orm(nested)]
    pub(super) key: api_key::Model,
    org_name: String,
    plan: String,
    suspended: bool,
    org_attributes: Option<String>,
    person_is_member: bool,
}

#[derive(FromQueryResult)]
struct SecretRow {
    #[sea_orm(nested)]
    key: KeyRow,
    digest: Vec<u8>,
    valid_until: Option<i64>,
}

impl TryFrom<KeyRow> for KeyRecord {
    type Error = StoreError;

    fn try_from(row: KeyRow) -> Result<Self> {
        let KeyRow { key, org_name, plan, suspended, org_attributes, person_is_member } = row;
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
        };
        let org = OrgFacts {
            id: OrgId::new(key.org_id),
            name: org_name.into(),
            plan: plan.into(),
            suspended,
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
        let rotated_at = key.rotated_at.map(Timestamp::from_micros);
        Ok(Self {
            facts,
            key_prefix: key.key_prefix,
            transfer_count: key.transfer_count,
            rotated_at,
        })
    }
}

impl KeyRecord {
    pub(super) fn row(&self) -> api_key::ActiveModel {
        let KeyFacts { id, org, name, created_at, settings, creator, attributes } = &self.facts;
        let row = key_row(id, &org.id, name, &self.key_prefix, *created_at, settings);
        let row = api_key::Model {
            transfer_count: self.transfer_count,
            rotated_at: self.rotated_at.map(Timestamp::micros),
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
    }
}

pub(super) fn secret_row(id: &KeyId, digest: Digest) -> key_secret::ActiveModel {
    let (digest, key_id) = (digest.to_vec(), id.to_string());
    key_secret::Model { digest, key_id, valid_until: None }.into_active_model()
}

pub(super) fn live_keys() -> Select<api_key::Entity> {
    const PERSON_IS_MEMBER: &str = "EXISTS (SELECT 1 FROM memberships JOIN users ON users.id = user_id \
        WHERE user_id = api_keys.person_id AND memberships.org_id = api_keys.org_id AND NOT users.disabled)";
    let to_org =
        api_key::Entity::belongs_to(org::Entity).from(api_key::Column::OrgId).to(org::Column::Id);
    api_key::Entity::find()
        .column_as(org::Column::Name, "org_name")
        .column_as(org::Column::Attributes, "org_attributes")
        .column_as(Expr::cust(PERSON_IS_MEMBER), "person_is_member")
        .columns([org::Column::Plan, org::Column::Suspended])
        .join(JoinType::InnerJoin, to_org.into())
        .filter(api_key::Column::RevokedAt.is_null())
}

fn outlives(instant: i64) -> Condition {
    let valid_until = key_secret::Column::ValidUntil;
    Condition::any().add(valid_until.is_null()).add(valid_until.gt(instant))
}

impl Db {
    pub async fn key(&self, id: &KeyId) -> Result<Option<KeyRecord>> {
        let Some(id) = id.well_formed() else { return Ok(None) };
        let query = live_keys().filter(api_key::Column::Id.eq(id)).into_model::<KeyRow>();
        query.one(self).await?.map(KeyRecord::try_from).transpose()
    }

    pub async fn keys(&self, org: &OrgId, request: &PageRequest) -> Result<Page<KeyRecord>> {
        let query =
            live_keys().filter(api_key::Column::OrgId.eq(org.well_formed().unwrap_or_default()));
        let query = request.select(query, api_key::Column::CreatedAt, api_key::Column::Id);
        let rows = query.into_model::<KeyRow>().all(self).await?;
        request.page(rows, |row| (row.key.created_at, &row.key.id), KeyRecord::try_from)
    }

    /// The keys that have any of these secrets.
    pub async fn secrets(&self, digests: &[Digest]) -> Result<Vec<SecretRecord>> {
        let to_secrets = api_key::Entity::belongs_to(key_secret::Entity)
            .from(api_key::Column::Id)
            .to(key_secret::Column::KeyId);
        // Padded to a few lengths, so that a few prepared statements serve every batch.
        let padded = digests.iter().cycle().take(digests.len().next_power_of_two());
        let query = live_keys()
            .columns([key_secret::Column::Digest, key_secret::Column::ValidUntil])
            .join(JoinType::InnerJoin, to_secrets.into())
            .filter(key_secret::Column::Digest.is_in(padded.map(|digest| digest.to_vec())))
            .filter(outlives(DEAD));
        let convert = |row: SecretRow| {
            let digest = row.digest.try_into();
            Ok(SecretRecord {
                digest: Digest(digest.map_err(|_| StoreError::Unreadable("a digest".into()))?),
                key: row.key.try_into()?,
                valid_until: row.valid_until.map(Timestamp::from_micros),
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

impl Transaction {
    /// Reads a key and keeps other writers from it until the end of the transaction.
    pub async fn lock_key(&self, id: &KeyId) -> Result<Option<KeyRecord>> {
        let Some(text) = id.well_formed() else { return Ok(None) };
        // Locked on its own: in a join, PostgreSQL would lose a key that moved during the wait.
        api_key::Entity::find_by_id(text).lock(LockType::NoKeyUpdate).one(self.db()).await?;
        self.key(id).await
    }

    /// `false` if the id is or ever was taken.
    pub async fn insert_key(&self, key: &KeyRecord, digest: Digest) -> Result<bool> {
        let insert = api_key::Entity::insert(key.row())
            .on_conflict(OnConflict::new().do_nothing().to_owned());
        if insert.exec_without_returning(self.db()).await? == 0 {
            return Ok(false);
        }
        self.insert_secret(&key.facts.id, digest).await?;
        self.count_keys(&[&key.facts.org.id], 1).await.map(|()| true)
    }

    /// Saves a locked key that was `before`.
    pub async fn update_key(&mut self, before: &KeyRecord, key: &KeyRecord) -> Result<()> {
        let id = key.facts.id.as_str();
        let update = api_key::Entity::update_many().set(key.row());
        update.filter(api_key::Column::Id.eq(id)).exec(self.db()).await?;
        if before.facts.org.id != key.facts.org.id {
            self.count_keys(&[&before.facts.org.id], -1).await?;
            self.count_keys(&[&key.facts.org.id], 1).await?;
        }
        self.publish(id).await
    }

    /// Gives a locked key a new secret. No earlier one works past `grace_until`, or without it at all.
    pub async fn replace_secret(
        &self,
        id: &KeyId,
        digest: Digest,
        grace_until: Option<Timestamp>,
    ) -> Result<()> {
        let end = grace_until.map_or(DEAD, Timestamp::micros);
        key_secret::Entity::update_many()
            .col_expr(key_secret::Column::ValidUntil, end.into())
            .filter(key_secret::Column::KeyId.eq(id.as_str()))
            .filter(outlives(end))
            .exec(self.db())
            .await?;
        self.insert_secret(id, digest).await
    }

    /// Revokes a locked key.
    pub async fn revoke_key(&mut self, key: &KeyFacts) -> Result<()> {
        api_key::Entity::update_many()
            .col_expr(api_key::Column::RevokedAt, Timestamp::now().micros().into())
            .filter(api_key::Column::Id.eq(key.id.as_str()))
            .exec(self.db())
            .await?;
        self.count_keys(&[&key.org.id], -1).await?;
        self.publish(key.id.as_str()).await
    }

    async fn insert_secret(&self, id: &KeyId, digest: Digest) -> Result<()> {
        key_secret::Entity::insert(secret_row(id, digest))
            .exec_without_returning(self.db())
            .await?;
        Ok(())
    }
}
