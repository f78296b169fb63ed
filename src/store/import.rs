//! Adding keys in bulk.

use std::collections::{BTreeMap, HashMap};

use sea_orm::{
    ColumnTrait, ConnectionTrait, DbBackend, EntityTrait, IntoActiveModel, JoinType, QueryFilter,
    QueryOrder, QuerySelect,
    sea_query::{Expr, LockType, OnConflict},
};

use super::{
    Org, Result, Transaction,
    keys::{key_row, secret_row},
    models::{api_key, key_secret, org},
};
use crate::domain::{ActorId, Attributes, Digest, KeyId, KeySettings, Name, OrgId, Timestamp};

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
    pub attributes: Attributes,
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
        let Self { id, org_id, name, key_prefix, created_at, settings, .. } = self;
        let row = key_row(id, org_id, name.as_str(), key_prefix, *created_at, settings);
        let created_by = Some(ActorId::OPERATOR.to_owned());
        api_key::Model { attributes: self.attributes.to_json(), created_by, ..row }
            .into_active_model()
    }
}

impl Transaction {
    pub async fn existing_orgs(&self, ids: &[&OrgId]) -> Result<Vec<OrgId>> {
        let query = org::Entity::find()
            .select_only()
            .column(org::Column::Id)
            .filter(org::Column::Id.is_in(ids.iter().map(|id| id.as_str())));
        Ok(query.into_tuple::<String>().all(self.db()).await?.into_iter().map(OrgId::new).collect())
    }

    /// Inserts the keys but does not count them. Of two with one digest, the earlier holds it.
    ///
    /// A key that clashes is left without a secret, so the transaction must then be dropped.
    pub async fn import_keys(&self, mut keys: Vec<ImportedKey>) -> Result<Vec<Clash>> {
        for keys in keys.chunks(ROWS_PER_INSERT) {
            let insert = api_key::Entity::insert_many(keys.iter().map(ImportedKey::row));
            insert.exec_without_returning(self.db()).await?;
        }
        // Digests are random. In order, each page of their index is visited once for the batch.
        keys.sort_by_key(|key| key.digest.0);
        let mut clashes = Vec::new();
        for keys in keys.chunks(ROWS_PER_INSERT) {
            let rows = keys.iter().map(|key| secret_row(&key.id, key.digest, 0));
            let insert = key_secret::Entity::insert_many(rows)
                .on_conflict(OnConflict::new().do_nothing().to_owned());
            if insert.exec_without_returning(self.db()).await? < keys.len() as u64 {
                clashes.extend(self.clashes(keys).await?);
            }
        }
        Ok(clashes)
    }

    async fn clashes(&self, keys: &[ImportedKey]) -> Result<Vec<Clash>> {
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
    pub async fn count_imported_keys(&self, counts: &[(&OrgId, i64)]) -> Result<Vec<Org>> {
        // Every writer locks organizations in the order of their ids' bytes.
        let by_bytes = match self.db().get_database_backend() {
            DbBackend::Postgres => Expr::cust(r#"id COLLATE "C""#),
            _ => org::Column::Id.into_expr(),
        };
        let query = org::Entity::find()
            .filter(org::Column::Id.is_in(counts.iter().map(|(id, _)| id.as_str())))
            .order_by_asc(by_bytes);
        query.clone().lock(LockType::NoKeyUpdate).all(self.db()).await?;
        let mut ids_by_count = BTreeMap::<i64, Vec<&OrgId>>::new();
        for (id, count) in counts {
            ids_by_count.entry(*count).or_default().push(id);
        }
        for (count, ids) in ids_by_count {
            self.count_keys(&ids, count).await?;
        }
        query.all(self.db()).await?.into_iter().map(Org::try_from).collect()
    }
}
