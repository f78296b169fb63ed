//! Who is calling: from a credential to the facts about its key, user or service.

use std::{net::IpAddr, sync::Arc, time::Instant};

use smol_str::SmolStr;

use super::{
    Credential, Engine,
    cache::CacheEntry,
    credentials::{AccountEntry, KeyEntry, Reach},
    feed::Freshness,
};
use crate::{
    domain::{
        ApiError, Digest, KeyFacts, Mode, OrgFacts, Principal, PrincipalKind, Scope, SecretKind,
        Timestamp, UserFacts, bearer_token,
    },
    policy::PrincipalFacts,
    store::{Account, ActorKind, AuditActor, Db, Service},
};

/// Where a request came from.
#[derive(Debug, Clone, Default)]
pub struct Origin {
    pub ip: Option<IpAddr>,
    pub request_id: SmolStr,
}

/// A key or user whose credential was found. It may have expired.
#[derive(Debug, Clone)]
pub enum Identity {
    Key(Arc<CacheEntry<KeyEntry>>),
    User(Box<UserFacts>, Arc<CacheEntry<AccountEntry>>),
}

impl Identity {
    pub fn principal(&self) -> PrincipalFacts<'_> {
        match self {
            Self::Key(key) => PrincipalFacts::Key(&key.facts),
            Self::User(user, _) => PrincipalFacts::User(user),
        }
    }

    pub(super) fn act_in(&mut self, org_id: &str) {
        if let Self::User(user, entry) = self {
            **user = entry.account.acting_in(Some(org_id));
        }
    }

    /// Times are compared on every request, so that no cache can prolong a credential.
    pub(super) fn check_expiry(&self, now: Timestamp) -> Result<(), ApiError> {
        match self {
            Self::Key(key) => check_key_expiry(&key.facts, key.valid_until, now),
            Self::User(_, entry) if is_over(entry.expires_at, now) => Err(not_accepted()),
            Self::User(..) => Ok(()),
        }
    }

    /// `scope` is the one that the policies give a user.
    pub(super) fn summary(&self, scope: Option<Scope>) -> Principal {
        let actor = self.principal();
        let settings = actor.key().map(|key| &key.settings);
        Principal {
            kind: settings.map_or(PrincipalKind::User, |_| PrincipalKind::Key),
            id: actor.id().into(),
            org_id: actor.org().id.clone(),
            scope: settings.map(|key| key.scope).or(scope).unwrap_or(Scope::ReadOnly),
            mode: settings.map_or(Mode::Live, |key| key.mode),
        }
    }
}

/// A key or session that was accepted for a call that manages keys.
#[derive(Debug, Clone)]
pub struct Caller {
    pub identity: Identity,
    pub origin: Origin,
    /// The digest of the credential.
    pub digest: Digest,
    /// The organization that a session asked to act in.
    pub chosen_org: Option<SmolStr>,
    /// The key's facts, where they were read again after the cache gave them.
    fresh_key: Option<KeyFacts>,
}

impl Caller {
    pub fn principal(&self) -> PrincipalFacts<'_> {
        self.fresh_key.as_ref().map_or_else(|| self.identity.principal(), PrincipalFacts::Key)
    }

    /// The organization that it acts in.
    pub fn org(&self) -> &OrgFacts {
        self.principal().org()
    }

    pub fn account(&self) -> Option<&Account> {
        match &self.identity {
            Identity::Key(_) => None,
            Identity::User(_, entry) => Some(&entry.account),
        }
    }

    /// The same user in another organization. A key stays in its own.
    #[must_use]
    pub fn acting_in(mut self, org_id: &str) -> Self {
        self.identity.act_in(org_id);
        self
    }

    pub fn audit_actor(&self) -> AuditActor {
        let (kind, name) = match self.principal() {
            PrincipalFacts::Key(key) => (ActorKind::Key, &key.name),
            PrincipalFacts::User(user) => (ActorKind::User, &user.email),
        };
        AuditActor::new(kind, self.principal().id(), name, self.origin.ip)
    }

    /// The caller as `db` has it now. A change asks this once it holds its locks, so that rights
    /// which were lost while it waited for them no longer count.
    pub async fn reread(&self, db: &Db) -> Result<Self, ApiError> {
        let mut caller = self.clone();
        match &mut caller.identity {
            Identity::Key(_) => {
                let secret = db.secrets(&[self.digest]).await?.pop().ok_or_else(not_accepted)?;
                check_key_expiry(&secret.key.facts, secret.valid_until, Timestamp::now())?;
                caller.fresh_key = Some(secret.key.facts);
            }
            Identity::User(user, _) => {
                let session = db.session(self.digest).await?;
                let session = session.filter(|&(_, end)| !is_over(Some(end), Timestamp::now()));
                let (account, _) = session.ok_or_else(not_accepted)?;
                **user = account.acting_in(Some(user.org.id.as_str()));
            }
        }
        Ok(caller)
    }
}

#[doc(hidden)]
impl Engine {
    /// Accepts a key or session, or gives the 401. `chosen_org` is where a session wants to act.
    pub async fn authenticate(
        &self,
        token: &str,
        chosen_org: Option<&str>,
        origin: Origin,
    ) -> Result<Caller, ApiError> {
        self.0.feed.require_fresh().await?;
        let found = self.identify(Credential::Token(token), chosen_org, Reach::Database).await?;
        let identity = found.ok_or_else(|| refusal_of(Credential::Token(token)))?;
        identity.check_expiry(Timestamp::now())?;
        let (digest, chosen_org) = (Digest::of(bare(token)), chosen_org.map(Into::into));
        Ok(Caller { identity, origin, digest, chosen_org, fresh_key: None })
    }

    /// Accepts a service token, or gives the 401. `started` is when the request arrived.
    pub async fn authenticate_service(
        &self,
        token: &str,
        started: Instant,
    ) -> Result<Arc<CacheEntry<Service>>, ApiError> {
        let refused =
            || ApiError::unauthorized("The service token is missing, unknown or revoked.");
        if SecretKind::of(token) != Some(SecretKind::Service) {
            return Err(refused());
        }
        let reach = self.0.feed.freshness(started).await?.reach();
        self.0.credentials.service(Digest::of(token), reach).await?.ok_or_else(refused)
    }

    pub(super) async fn identify(
        &self,
        credential: Credential<'_>,
        chosen_org: Option<&str>,
        reach: Reach,
    ) -> Result<Option<Identity>, ApiError> {
        let credentials = &self.0.credentials;
        let user = |entry: Arc<CacheEntry<AccountEntry>>| {
            Identity::User(Box::new(entry.account.acting_in(chosen_org)), entry)
        };
        Ok(match credential {
            Credential::Token(token) => {
                let token = bare(token);
                match SecretKind::of(token) {
                    Some(SecretKind::Key(mode)) => {
                        let key = credentials.key(Digest::of(token), reach).await?;
                        // An import sees only the digest, so it can be given the wrong mode.
                        key.filter(|key| key.facts.settings.mode == mode).map(Identity::Key)
                    }
                    Some(SecretKind::Session) => {
                        credentials.session(Digest::of(token), reach).await?.map(user)
                    }
                    Some(SecretKind::Service) | None => None,
                }
            }
            Credential::Key(id) => {
                Box::pin(credentials.key_by_id(id, reach)).await?.map(Identity::Key)
            }
            Credential::User(id) => Box::pin(credentials.account(id, reach)).await?.map(user),
        })
    }
}

impl Freshness {
    pub(super) fn reach(self) -> Reach {
        match self {
            Self::Fresh => Reach::Database,
            Self::Stale => Reach::CacheOnly,
        }
    }
}

/// The token itself, also when it was passed as a whole `Authorization` value.
fn bare(token: &str) -> &str {
    bearer_token(token).unwrap_or_else(|| token.trim())
}

/// The 401 for a credential that was not found.
pub(super) fn refusal_of(credential: Credential<'_>) -> ApiError {
    match credential {
        Credential::Token(token) if bare(token).is_empty() => {
            ApiError::unauthorized("No credential was given. Send `Authorization: Bearer <key>`.")
        }
        _ => not_accepted(),
    }
}

fn not_accepted() -> ApiError {
    ApiError::unauthorized("The credential is unknown or no longer valid.")
}

fn check_key_expiry(
    key: &KeyFacts,
    valid_until: Option<Timestamp>,
    now: Timestamp,
) -> Result<(), ApiError> {
    if is_over(valid_until, now) {
        return Err(not_accepted());
    }
    if key.has_expired(now) { Err(ApiError::expired_key()) } else { Ok(()) }
}

fn is_over(end: Option<Timestamp>, now: Timestamp) -> bool {
    end.is_some_and(|end| end <= now)
}
