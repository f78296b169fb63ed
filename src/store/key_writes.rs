//! Locking and changing keys.

use sea_orm::{
    ColumnTrait, ConnectionTrait, EntityTrait, QueryFilter, QuerySelect,
    sea_query::{Expr, ExprTrait, LockType, OnConflict},
};

use super::{
    KeyRecord, Result, Transaction,
    keys::{DEAD, secret_row},
    models::{api_key, key_secret},
};
use crate::domain::{Digest, KeyId, OrgId, Timestamp};

/// For more keys than this, replicas are told to read their whole organization again.
const MAX_PUBLISHED_KEYS: usize = 16;

impl Transaction {
    /// Reads a key that is not revoked, as [`Self::lock_any_key`] does.
    pub async fn lock_key(&self, id: &KeyId) -> Result<Option<KeyRecord>> {
        Ok(self.lock_any_key(id, None).await?.filter(KeyRecord::is_live))
    }

    /// Reads a key. Until the end of the transaction, no key of its organization or of `other` can
    /// be made, changed or rotated by another.
    pub async fn lock_any_key(
        &self,
        id: &KeyId,
        other: Option<&OrgId>,
    ) -> Result<Option<KeyRecord>> {
        let Some(mut seen) = self.any_key(id).await? else { return Ok(None) };
        self.execute_unprepared("SAVEPOINT unlocked").await?;
        loop {
            let mut orgs: Vec<&OrgId> = other.into_iter().chain([&seen.facts.org.id]).collect();
            orgs.sort();
            for org in orgs {
                self.lock_org(org).await?;
            }
            // Release 0.1 locks only this.
            let row = api_key::Entity::find_by_id(id.as_str()).lock(LockType::NoKeyUpdate);
            row.one(self.db()).await?;
            match self.any_key(id).await? {
                Some(moved) if moved.facts.org.id != seen.facts.org.id => seen = moved,
                key => return Ok(key),
            }
            self.execute_unprepared("ROLLBACK TO SAVEPOINT unlocked").await?;
        }
    }

    /// `false` if the id is or ever was taken.
    pub async fn insert_key(&self, key: &KeyRecord, digest: Digest) -> Result<bool> {
        let insert = api_key::Entity::insert(key.row())
            .on_conflict(OnConflict::new().do_nothing().to_owned());
        if insert.exec_without_returning(self.db()).await? == 0 {
            return Ok(false);
        }
        self.insert_secret(key, digest).await?;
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
        key: &KeyRecord,
        digest: Digest,
        grace_until: Option<Timestamp>,
    ) -> Result<()> {
        let (end, valid_until) =
            (grace_until.map_or(DEAD, Timestamp::micros), key_secret::Column::ValidUntil);
        key_secret::Entity::update_many()
            .col_expr(valid_until, end.into())
            .filter(key_secret::Column::KeyId.eq(key.facts.id.as_str()))
            .filter(valid_until.is_null().or(ColumnTrait::gt(&valid_until, end)))
            .exec(self.db())
            .await?;
        self.insert_secret(key, digest).await
    }

    /// Revokes live keys of one locked organization.
    pub async fn revoke_keys(&mut self, keys: &[KeyRecord]) -> Result<()> {
        let Some(org) = keys.first().map(|key| &key.facts.org.id) else { return Ok(()) };
        self.set(keys, api_key::Column::RevokedAt, Timestamp::now().micros().into()).await?;
        self.count_keys(&[org], -(keys.len() as i64)).await?;
        if keys.len() > MAX_PUBLISHED_KEYS {
            return self.publish(org.as_str()).await;
        }
        for key in keys {
            self.publish(key.facts.id.as_str()).await?;
        }
        Ok(())
    }

    /// No decision reads the flag, so nothing is published.
    pub async fn flag_keys(&self, keys: &[KeyRecord], needs_review: bool) -> Result<()> {
        self.set(keys, api_key::Column::NeedsReview, needs_review.into()).await
    }

    async fn set(&self, keys: &[KeyRecord], column: api_key::Column, value: Expr) -> Result<()> {
        let chosen = self.among("id", keys.iter().map(|key| key.facts.id.as_str()));
        api_key::Entity::update_many()
            .col_expr(column, value)
            .filter(chosen)
            .exec(self.db())
            .await?;
        Ok(())
    }

    pub(super) async fn insert_secret(&self, key: &KeyRecord, digest: Digest) -> Result<()> {
        key_secret::Entity::insert(secret_row(&key.facts.id, digest, key.transfer_count))
            .exec_without_returning(self.db())
            .await?;
        Ok(())
    }
}
