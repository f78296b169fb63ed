//! Adding keys in bulk.

use std::collections::{BTreeMap, HashMap};

use sea_orm::{
    ColumnTrait, ConnectionTrait, DbBackend, EntityTrait, IntoActiveModel, JoinType, QueryFilter,
    QueryOrder, QuerySelect,
    sea_query::{Expr, ExprTrait, LockType, OnConflict},
};

use super::{
    Org, StoreError, Transaction,
    models::{api_key, key_secret, org},
};
use crate::domain::{Digest, KeyId, KeySettings, Name, OrgId, Timestamp};

/// Far below either database's limit on parameters, and past the point where more would be faster.
const ROWS_PER_INSERT: usize = 500;

/// A key of which only the digest is known.
#[derive(Debug)]
pub struct ImportedKey {
    pub id: KeyId,
    pub org_id: OrgId,
    pub name: Name,
    pub key_prefix: String,
    pub digest: Digest,
    pub created_at: Timestamp,
    pub settings: KeySettings,
}

/// An imported key whose secret is or was another's.
#[derive(Debug)]
pub struct Clash {
    pub id: KeyId,
    pub holder: KeyId,
    /// The holder was revoked, or has a newer secret.
    pub is_dead: bool,
}

impl ImportedKey {
    fn row(&self) -> api_key::ActiveModel {
        api_key::Model {
            id: self.id.to_string(),
            org_id: self.org_id.to_string(),
            name: self.name.to_string(),
            scope: self.settings.scope.to_string(),
            mode: self.settings.mode.to_string(),
            key_prefix: self.key_prefix.clone(),
            allowed_ips: self.settings.allowed_ips.entries().collect::<Vec<_>>().join(" "),
            transfer_count: 0,
            created_at: self.created_at.micros(),
            expires_at: self.settings.expires_at.map(Timestamp::micros),
            rotated_at: None,
            revoked_at: None,
        }
        .into_active_model()
    }

    fn secret_row(&self) -> key_secret::ActiveModel {
        let (digest, key_id) = (self.digest.to_vec(), self.id.to_string());
        key_secret::Model { digest, key_id, valid_until: None }.into_active_model()
    }
}

impl Transaction {
    pub async fn existing_orgs(&self, ids: &[&OrgId]) -> Result<Vec<OrgId>, StoreError> {
        let query = org::Entity::find()
            .select_only()
            .column(org::Column::Id)
            .filter(org::Column::Id.is_in(ids.iter().map(|id| id.as_str())));
        Ok(query.into_tuple::<String>().all(self.db()).await?.into_iter().map(OrgId::new).collect())
    }

    /// Inserts the keys but does not count them. Of two with one digest, the earlier holds it.
    ///
    /// A key that clashes is left without a secret, so the transaction must then be dropped.
    pub async fn import_keys(&self, mut keys: Vec<ImportedKey>) -> Result<Vec<Clash>, StoreError> {
        for keys in keys.chunks(ROWS_PER_INSERT) {
            let insert = api_key::Entity::insert_many(keys.iter().map(ImportedKey::row));
            insert.exec_without_returning(self.db()).await?;
        }
        // Digests are random. In order, each page of their index is visited once for the batch.
        keys.sort_by_key(|key| key.digest.0);
        let mut clashes = Vec::new();
        for keys in keys.chunks(ROWS_PER_INSERT) {
            let insert = key_secret::Entity::insert_many(keys.iter().map(ImportedKey::secret_row))
                .on_conflict(OnConflict::new().do_nothing().to_owned());
            if insert.exec_without_returning(self.db()).await? < keys.len() as u64 {
                clashes.extend(self.clashes(keys).await?);
            }
        }
        Ok(clashes)
    }

    async fn clashes(&self, keys: &[ImportedKey]) -> Result<Vec<Clash>, StoreError> {
        let to_key = key_secret::Entity::belongs_to(api_key::Entity)
            .from(key_secret::Column::KeyId)
            .to(api_key::Column::Id);
        let query = key_secret::Entity::find()
            .select_only()
            .columns([key_secret::Column::Digest, key_secret::Column::KeyId])
            .column(key_secret::Column::ValidUntil)
            .column(api_key::Column::RevokedAt)
            .join(JoinType::InnerJoin, to_key.into())
            .filter(key_secret::Column::Digest.is_in(keys.iter().map(|key| key.digest.to_vec())));
        let rows = query.into_tuple::<(Vec<u8>, String, Option<i64>, Option<i64>)>();
        let mut holders = HashMap::new();
        for (digest, id, valid_until, revoked_at) in rows.all(self.db()).await? {
            holders.insert(digest, (KeyId::new(id), valid_until.or(revoked_at).is_some()));
        }
        let clash = |key: &ImportedKey| {
            let (holder, is_dead) = holders.get(key.digest.0.as_slice())?.clone();
            (holder != key.id).then(|| Clash { id: key.id.clone(), holder, is_dead })
        };
        Ok(keys.iter().filter_map(clash).collect())
    }

    /// Adds to the counts of keys, and returns the organizations as they then are, by id.
    pub async fn count_imported_keys(
        &self,
        counts: &[(&OrgId, i64)],
    ) -> Result<Vec<Org>, StoreError> {
        // Every writer locks organizations in the order of their ids' bytes.
        let by_bytes = match self.db().get_database_backend() {
            DbBackend::Postgres => Expr::cust(r#"id COLLATE "C""#),
            _ => org::Column::Id.into_expr(),
        };
        let query = org::Entity::find()
            .filter(org::Column::Id.is_in(counts.iter().map(|(id, _)| id.as_str())))
            .order_by_asc(by_bytes);
        query.clone().lock(LockType::NoKeyUpdate).all(self.db()).await?;
        let mut ids_by_count = BTreeMap::<i64, Vec<&str>>::new();
        for (id, count) in counts {
            ids_by_count.entry(*count).or_default().push(id.as_str());
        }
        for (count, ids) in ids_by_count {
            org::Entity::update_many()
                .col_expr(org::Column::KeyCount, org::Column::KeyCount.into_expr().add(count))
                .filter(org::Column::Id.is_in(ids))
                .exec(self.db())
                .await?;
        }
        Ok(query.all(self.db()).await?.into_iter().map(Org::from).collect())
    }
}
