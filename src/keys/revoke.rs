//! Revoking a key, and with it the keys whose secrets it obtained.

use serde::Serialize;
use serde_json::json;

use super::{action::REVOKE, event, staff::no_such_key};
use crate::{
    domain::{ApiError, ErrorKind, KeyId, Timestamp},
    engine::{Caller, Engine},
    policy::Resource,
    store::{AuditActor, Db, KeyRecord, Store, StoreError},
};

#[derive(Debug, Clone, Copy, Default)]
pub struct RevokeOptions {
    /// Also revoke every key whose secret it obtained, at any depth. It may itself be revoked already.
    pub descendants: bool,
    /// Spare what it obtained before this.
    pub since: Option<Timestamp>,
    pub dry_run: bool,
}

/// What was revoked, or in a dry run would be.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Revoked {
    /// `false` in a dry run.
    #[schema(examples(true))]
    pub deleted: bool,
    /// With `descendants` or `dry_run`: the keys that were not revoked before, the named one first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ids: Option<Vec<KeyId>>,
}

#[derive(Clone, Copy)]
pub enum Revoker<'a> {
    /// The policies decide on each key. If one is refused, nothing changes.
    Customer(&'a Engine, &'a Caller),
    /// No policy is asked: staff must be able to stop a leaked key whatever state the files are in.
    Staff(&'a Store, &'a AuditActor),
}

pub async fn revoke_as_operator(store: &Store, id: &KeyId) -> Result<(), ApiError> {
    Revoker::Staff(store, &AuditActor::operator())
        .revoke(id, RevokeOptions::default())
        .await
        .map(drop)
}

impl Revoker<'_> {
    pub async fn revoke(self, id: &KeyId, options: RevokeOptions) -> Result<Revoked, ApiError> {
        if options.since.is_some() && !options.descendants {
            return Err(ApiError::invalid("since", "needs `descendants`"));
        }
        let keys = match options.dry_run {
            true => self.preview(id, options).await?,
            false => self.settle(self.commit(id, options).await).await?,
        };
        let ids = (options.descendants || options.dry_run)
            .then(|| keys.into_iter().map(|key| key.facts.id).collect());
        Ok(Revoked { deleted: !options.dry_run, ids })
    }

    async fn preview(self, id: &KeyId, options: RevokeOptions) -> Result<Vec<KeyRecord>, ApiError> {
        let db = self.store().read();
        self.choose(&db, id, db.any_key(id).await?, options).await
    }

    /// Whoever makes or rotates a key holds its organization's lock, and reads itself again under
    /// it. So each such call is either in the lineage that is read here, or refused.
    async fn commit(self, id: &KeyId, options: RevokeOptions) -> Result<Vec<KeyRecord>, ApiError> {
        let mut transaction = self.store().begin().await?;
        let named = transaction.lock_any_key(id, None).await?;
        let (keys, actor) = match self {
            Self::Customer(engine, caller) => {
                let caller = caller.reread(&transaction).await?;
                let keys =
                    Revoker::Customer(engine, &caller).choose(&transaction, id, named, options);
                (keys.await?, caller.audit_actor())
            }
            Self::Staff(_, actor) => {
                (self.choose(&transaction, id, named, options).await?, actor.clone())
            }
        };
        transaction.revoke_keys(&keys).await?;
        let details = |key: &KeyRecord| match key.facts.id == *id {
            true => json!({}),
            false => json!({ "descendant_of": id }),
        };
        let events: Vec<_> = keys.iter().map(|key| event(REVOKE, key, details(key))).collect();
        transaction.audit_many(&actor, events).await?;
        transaction.commit().await?;
        Ok(keys)
    }

    /// The live keys to revoke, if the policies allow it of each.
    async fn choose(
        self,
        db: &Db,
        id: &KeyId,
        named: Option<KeyRecord>,
        options: RevokeOptions,
    ) -> Result<Vec<KeyRecord>, ApiError> {
        let Some(named) = named.filter(|key| key.is_live() || options.descendants) else {
            return Err(match self {
                Self::Customer(engine, caller) => engine.refuse_missing_key(caller, REVOKE),
                Self::Staff(..) => no_such_key(id),
            });
        };
        let mut keys = Vec::new();
        if options.descendants && self.may_revoke(&named) {
            keys = descendants(db, &named, options.since).await?;
        }
        for key in &keys {
            if !self.may_revoke(key) {
                self.authorize(key).map_err(|error| about(error, key))?;
            }
            tokio::task::coop::consume_budget().await;
        }
        self.authorize(&named)?;
        keys.splice(..0, named.is_live().then_some(named));
        Ok(keys)
    }

    /// Not counted, so that a call is one request in usage however many keys it ends.
    fn may_revoke(self, key: &KeyRecord) -> bool {
        let Self::Customer(engine, caller) = self else { return true };
        engine.dry_run(caller, REVOKE, Resource::Key(&key.facts), &caller.context()).is_ok()
    }

    fn authorize(self, key: &KeyRecord) -> Result<(), ApiError> {
        let Self::Customer(engine, caller) = self else { return Ok(()) };
        engine.authorize(caller, REVOKE, Resource::Key(&key.facts), &caller.context())
    }

    /// Whoever retries takes `not_found` for success. So that, like any answer that rests on an
    /// earlier revocation, must keep the same promise.
    async fn settle(
        self,
        outcome: Result<Vec<KeyRecord>, ApiError>,
    ) -> Result<Vec<KeyRecord>, ApiError> {
        if outcome.as_ref().map_or_else(|error| error.kind() == ErrorKind::NotFound, Vec::is_empty)
        {
            self.store().confirm_earlier_changes().await?;
        }
        outcome
    }

    fn store(&self) -> &Store {
        match self {
            Self::Customer(engine, _) => engine.store(),
            Self::Staff(store, _) => store,
        }
    }
}

/// The live keys whose secret `key` obtained in its organization.
pub(super) async fn descendants(
    db: &Db,
    key: &KeyRecord,
    since: Option<Timestamp>,
) -> Result<Vec<KeyRecord>, StoreError> {
    let org = &key.facts.org.id;
    let ids = db.obtained_by(&(&key.facts.id).into(), Some(org), since).await?;
    let mut keys = db.live_keys_among(&ids).await?;
    keys.retain(|key| key.facts.org.id == *org);
    Ok(keys)
}

fn about(mut error: ApiError, key: &KeyRecord) -> ApiError {
    let id = &key.facts.id;
    error.message = format!("Nothing was revoked, since {id} may not be. {}", error.message);
    let mut details =
        error.details.as_ref().and_then(|it| it.as_object().cloned()).unwrap_or_default();
    details.insert("key_id".to_owned(), json!(id));
    error.with_details(details.into())
}
