//! A key or user who is calling, and the facts about them.

use std::{net::IpAddr, sync::Arc};

use serde_json::value::RawValue;
use smol_str::SmolStr;

use super::{
    cache::CacheEntry,
    entries::{AccountEntry, KeyEntry},
    limiter::Admission,
};
use crate::{
    domain::{
        AllowedActions, ApiError, Creator, Digest, KeyFacts, KeyId, Mode, OrgFacts, Principal,
        PrincipalKind, Scope, Timestamp, UserFacts,
    },
    policy::{Context, PrincipalFacts, recorded::principal_json},
    store::{Account, ActorKind, Attempt, AuditActor, Db, StoreError},
};

/// Where a request came from.
#[derive(Debug, Clone, Default)]
pub struct Origin {
    pub ip: Option<IpAddr>,
    pub request_id: SmolStr,
    /// What the rate limit says to it.
    pub admission: Option<Admission>,
    /// Set if it came with an idempotency key.
    pub attempt: Option<Attempt>,
}

/// A key or user whose credential was found. Each decision checks that it has not expired.
#[derive(Debug, Clone)]
pub struct Caller {
    entry: Entry,
    /// Filled in for calls of the key API, whose changes are audited.
    pub origin: Origin,
    /// Whether a session asked to act in one organization.
    pub has_chosen_org: bool,
}

#[derive(Debug, Clone)]
enum Entry {
    Key(Arc<CacheEntry<KeyEntry>>, Option<Box<Reread>>),
    User(Arc<CacheEntry<AccountEntry>>, Box<UserFacts>),
}

/// What takes the place of a cached key once it has been read again.
#[derive(Debug, Clone)]
struct Reread {
    facts: KeyFacts,
    valid_until: Option<Timestamp>,
    needs_review: bool,
}

impl Caller {
    pub(super) fn of_key(cached: Arc<CacheEntry<KeyEntry>>) -> Self {
        Self { entry: Entry::Key(cached, None), origin: Origin::default(), has_chosen_org: false }
    }

    pub(super) fn of_user(cached: Arc<CacheEntry<AccountEntry>>, chosen_org: Option<&str>) -> Self {
        let facts = Box::new(cached.account.acting_in(chosen_org));
        let (entry, has_chosen_org) = (Entry::User(cached, facts), chosen_org.is_some());
        Self { entry, origin: Origin::default(), has_chosen_org }
    }

    /// Whether it is a key that was flagged for review when it was [read again](Self::reread).
    pub fn needs_review(&self) -> bool {
        matches!(&self.entry, Entry::Key(_, Some(reread)) if reread.needs_review)
    }

    /// Whether `key` made this caller, at any depth.
    pub async fn was_made_by(&self, db: &Db, key: &KeyId) -> Result<bool, StoreError> {
        let made_by_key = |own: &&KeyFacts| {
            own.creator.id.as_ref().is_some_and(|id| ActorKind::of(id) == ActorKind::Key)
        };
        match self.principal().key().filter(made_by_key) {
            Some(own) => db.has_made(key, &own.id).await,
            None => Ok(false),
        }
    }

    pub fn principal(&self) -> PrincipalFacts<'_> {
        match &self.entry {
            Entry::Key(cached, reread) => {
                PrincipalFacts::Key(reread.as_ref().map_or(&cached.facts, |it| &it.facts))
            }
            Entry::User(_, user) => PrincipalFacts::User(user),
        }
    }

    /// The organization that it acts in.
    pub fn org(&self) -> &OrgFacts {
        self.principal().org()
    }

    /// The context of a request that it makes now.
    pub fn context(&self) -> Context {
        let mut context = Context::new(self.origin.ip);
        self.describe_credential(&mut context);
        context
    }

    /// Adds what is known of the secret or session that it showed.
    pub(super) fn describe_credential(&self, context: &mut Context) {
        match &self.entry {
            Entry::Key(cached, reread) => {
                let end = reread.as_ref().map_or(cached.valid_until, |it| it.valid_until);
                context.old_secret = end.is_some();
            }
            Entry::User(cached, _) => context.session = cached.session.map(|it| it.facts),
        }
    }

    /// As the maker of a key.
    pub fn as_creator(&self) -> Creator {
        let id = Some(self.principal().id().into());
        match self.principal() {
            PrincipalFacts::Key(key) => Creator { id, ..key.creator.clone() },
            PrincipalFacts::User(user) => {
                Creator { id, person: Some(user.id.clone()), is_member: Some(user.role.is_some()) }
            }
        }
    }

    /// The same caller, as if its `allowed_actions` listed `action` too.
    pub fn also_listing(&self, action: &str) -> Self {
        let mut caller = self.clone();
        if let (Entry::Key(cached, reread), Some(key)) = (&mut caller.entry, self.principal().key())
            && let Some(list) = &key.settings.allowed_actions
        {
            let entries = list.entries().iter().map(SmolStr::as_str).chain([action]);
            let mut facts = key.clone();
            facts.settings.allowed_actions = Some(AllowedActions::of(entries));
            *reread = Some(Box::new(Reread {
                facts,
                valid_until: cached.valid_until,
                needs_review: false,
            }));
        }
        caller
    }

    pub fn account(&self) -> Option<&Account> {
        if let Entry::User(cached, _) = &self.entry { Some(&cached.account) } else { None }
    }

    /// The digest of its credential.
    pub fn digest(&self) -> Digest {
        match &self.entry {
            Entry::Key(cached, _) => cached.digest(),
            Entry::User(cached, _) => cached.digest(),
        }
    }

    /// Moves a user to this organization. A key stays in its own.
    pub fn act_in(&mut self, org_id: &str) {
        if let Entry::User(cached, user) = &mut self.entry {
            **user = cached.account.acting_in(Some(org_id));
        }
    }

    /// As [`Self::act_in`], unless the session chose an organization.
    pub fn default_to_org(&mut self, org_id: &str) {
        if !self.has_chosen_org {
            self.act_in(org_id);
        }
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
        match &mut caller.entry {
            Entry::Key(_, reread) => {
                let secret = db.secrets(&[self.digest()]).await?.pop().ok_or_else(not_accepted)?;
                check_expiry(secret.valid_until, Some(&secret.key.facts), Timestamp::now())?;
                let (valid_until, needs_review) = (secret.valid_until, secret.key.needs_review);
                *reread =
                    Some(Box::new(Reread { facts: secret.key.facts, valid_until, needs_review }));
            }
            Entry::User(_, user) => {
                let (account, session) =
                    db.session(self.digest()).await?.ok_or_else(not_accepted)?;
                check_expiry(Some(session.expires_at), None, Timestamp::now())?;
                **user = account.acting_in(Some(user.org.id.as_str()));
            }
        }
        Ok(caller)
    }

    /// Written once for as long as a key is cached.
    pub(super) fn facts_json(&self) -> Option<&RawValue> {
        self.as_cached()?.json.get_or_init(|| principal_json(self.principal())).as_deref()
    }

    /// Its entry, if it is a key whose facts are still those.
    pub(super) fn as_cached(&self) -> Option<&KeyEntry> {
        if let Entry::Key(cached, None) = &self.entry { Some(cached) } else { None }
    }

    pub(super) fn key_entry(&self) -> Option<&Arc<CacheEntry<KeyEntry>>> {
        if let Entry::Key(cached, _) = &self.entry { Some(cached) } else { None }
    }

    /// Times are compared on every request, so that no cache can prolong a credential.
    pub(super) fn check_expiry(&self, now: Timestamp) -> Result<(), ApiError> {
        let end = match &self.entry {
            Entry::Key(cached, _) => cached.valid_until,
            Entry::User(cached, _) => cached.session.map(|it| it.expires_at),
        };
        check_expiry(end, self.principal().key(), now)
    }

    /// As an answer shows it. `scope` is the one that the policies give a user.
    pub(super) fn summary(&self, scope: Option<Scope>) -> Principal {
        let principal = self.principal();
        let settings = principal.key().map(|key| &key.settings);
        Principal {
            kind: settings.map_or(PrincipalKind::User, |_| PrincipalKind::Key),
            id: principal.id().into(),
            org_id: principal.org().id.clone(),
            scope: settings.map(|key| key.scope).or(scope).unwrap_or(Scope::ReadOnly),
            mode: settings.map_or(Mode::Live, |key| key.mode),
        }
    }
}

pub(super) fn not_accepted() -> ApiError {
    ApiError::unauthorized("The credential is unknown or no longer valid.")
}

/// `end` is that of the session, or of an old secret's grace period.
fn check_expiry(
    end: Option<Timestamp>,
    key: Option<&KeyFacts>,
    now: Timestamp,
) -> Result<(), ApiError> {
    if end.is_some_and(|end| end <= now) {
        return Err(not_accepted());
    }
    if key.is_some_and(|key| key.has_expired(now)) { Err(ApiError::expired_key()) } else { Ok(()) }
}
