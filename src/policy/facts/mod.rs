//! Every fact that the engine gives the policies, one row each.
//!
//! Cedar's entities and context, the cache key, the check of the schema, the notation of suites and
//! the solver's variables all follow from these tables.

mod subjects;
mod table;
mod value;
mod version;

pub use subjects::{Context, PrincipalFacts, Resource};
pub use table::{Fact, Reads, Signature, Table};
pub use value::{FactType, FactValue};
pub use version::SchemaVersion;

use self::table::stored;
use crate::domain::{
    AllowedActions, AllowedDomains, AllowedIps, DomainName, KeyFacts, KeySettings, Mode, OrgFacts,
    RateLimit, Role, Scope, SessionFacts, Timestamp, UserFacts,
};
use smol_str::SmolStr;

pub const CREATE: &str = "api_keys:create";
pub const TRANSFER: &str = "api_keys:transfer";
const KEY_CHANGES: [&str; 4] = [CREATE, "api_keys:rotate", "api_keys:update", TRANSFER];

pub const ORG: Table<OrgFacts> = Table::first(&[
    stored!(OrgFacts, name: SmolStr).always_declared(),
    stored!(OrgFacts, plan: SmolStr).of_type(FactType::Entity("Plan")).always_declared(),
    stored!(OrgFacts, suspended: bool).always_declared(),
]);

/// A key also has those of [`KEY_SETTINGS`].
pub const KEY: Table<KeyFacts> = ORG.then(&[
    Fact::org("org", |key: &KeyFacts, _, _| Some((&key.org).into())).always_declared(),
    stored!(KeyFacts, name: SmolStr).always_declared(),
    stored!(KeyFacts, created_at: Timestamp).always_declared(),
    stored!(KeyFacts, creator.id as created_by: Option<SmolStr>).since_0_2(),
    stored!(KeyFacts, creator.is_member as creator_is_member: Option<bool>).since_0_2(),
]);

pub const KEY_SETTINGS: Table<KeySettings> = KEY.then(&[
    stored!(KeySettings, scope: Scope).always_declared(),
    stored!(KeySettings, mode: Mode).always_declared(),
    stored!(KeySettings, expires_at: Option<Timestamp>).always_declared(),
    stored!(KeySettings, allowed_ips: AllowedIps).always_declared(),
    stored!(KeySettings, allowed_actions: Option<AllowedActions>).since_0_2(),
    Fact::derived("action_wildcards", |key: &KeySettings, _, _| {
        Some(FactValue::Texts(key.allowed_actions.as_ref().map_or(&[], |it| it.wildcards())))
    })
    .of_type(FactType::Texts)
    .since_0_2(),
    stored!(KeySettings, allowed_domains: Option<AllowedDomains>).since_0_2(),
    stored!(KeySettings, disabled: bool).since_0_2(),
    stored!(KeySettings, rate_limit: Option<RateLimit>).since_0_2(),
]);

/// What `context.key` has beside those of [`KEY_SETTINGS`].
pub const NEW_KEY: Table<KeySettings> =
    KEY_SETTINGS.then(&[Fact::derived("within_caller_ips", |key, caller, _| {
        Some(is_within_ips(key, caller).into())
    })
    .always_declared()]);

pub const USER: Table<UserFacts> = NEW_KEY.then(&[
    Fact::org("org", |user: &UserFacts, _, _| Some((&user.org).into())).always_declared(),
    stored!(UserFacts, email: SmolStr).always_declared(),
    stored!(UserFacts, role: Option<Role>).always_declared(),
]);

pub const SESSION: Table<SessionFacts> = USER.then(&[
    stored!(SessionFacts, signed_in_at: Timestamp).always_declared(),
    stored!(SessionFacts, mfa: bool).always_declared(),
]);

pub const RATE_LIMIT: Table<RateLimit> = SESSION.then(&[
    stored!(RateLimit, requests: i64).always_declared(),
    stored!(RateLimit, window_seconds: i64).always_declared(),
]);

pub const CONTEXT: Table<Context> = RATE_LIMIT.then(&[
    stored!(Context, now: Timestamp).always_declared(),
    stored!(Context, ip: Option<std::net::IpAddr>).always_declared().passed_by_caller(),
    Fact::derived("ip_listed", |context: &Context, caller, _| {
        let both = caller.key().zip(context.ip);
        Some(both.is_some_and(|(key, ip)| key.settings.allowed_ips.contains(ip)).into())
    }),
    Fact::derived("resource_within_caller_ips", |_, caller, resource| {
        Some(resource.key().is_none_or(|key| is_within_ips(&key.settings, caller)).into())
    }),
    Fact::nested("key", FactType::NewKey, |it: &Context, _, _| {
        it.key.as_ref().map(FactValue::NewKey)
    })
    .only_for(&KEY_CHANGES),
    stored!(Context, key_count: Option<i64>).required().only_for(&[CREATE, TRANSFER]),
    Fact::org("target", |it: &Context, _, _| it.target.as_ref().map(Into::into))
        .only_for(&[TRANSFER]),
    stored!(Context, target_role: Option<Role>).only_for(&[TRANSFER]),
    stored!(Context, asked_by: Option<SmolStr>).since_0_2(),
    Fact::nested("session", FactType::Record(Owner::Session), |it: &Context, _, _| {
        it.session.as_ref().map(FactValue::Session)
    })
    .optional()
    .since_0_2(),
    stored!(Context, old_secret: bool).since_0_2(),
    stored!(Context, resource_made_caller: bool).only_for(&KEY_CHANGES).since_0_2(),
    stored!(Context, from_domain: Option<DomainName>).passed_by_caller().since_0_2(),
    stored!(Context, checks_domains: bool).passed_by_caller().since_0_2(),
]);

fn is_within_ips(key: &KeySettings, caller: PrincipalFacts<'_>) -> bool {
    caller.key().is_none_or(|caller| caller.settings.allowed_ips.covers(&key.allowed_ips))
}

/// The facts of `Org`, `Key`, `User`, `context.key`, `context.session`, a `rate_limit` or the context.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    Org,
    Key,
    User,
    NewKey,
    Session,
    RateLimit,
    Context,
}

impl Owner {
    pub const ENTITIES: [(&str, Self); 3] =
        [("Org", Self::Org), ("Key", Self::Key), ("User", Self::User)];

    pub fn facts(self) -> Vec<(Reads, &'static Signature)> {
        match self {
            Self::Org => ORG.signatures().collect(),
            Self::Key => KEY.signatures().chain(KEY_SETTINGS.signatures()).collect(),
            Self::User => USER.signatures().collect(),
            Self::NewKey => KEY_SETTINGS.signatures().chain(NEW_KEY.signatures()).collect(),
            Self::Session => SESSION.signatures().collect(),
            Self::RateLimit => RATE_LIMIT.signatures().collect(),
            Self::Context => CONTEXT.signatures().collect(),
        }
    }

    /// Those that a schema of this version can have.
    pub fn facts_in(self, version: SchemaVersion) -> Vec<(Reads, &'static Signature)> {
        self.facts().into_iter().filter(|(_, fact)| fact.since <= version).collect()
    }

    pub fn fact(self, name: &str, version: SchemaVersion) -> Option<&'static Signature> {
        self.facts_in(version).into_iter().map(|(_, fact)| fact).find(|fact| fact.name == name)
    }
}

/// All that a policy can reach by this name.
pub fn named(name: &str) -> Reads {
    let all = (ORG.signatures().chain(KEY.signatures()).chain(KEY_SETTINGS.signatures()))
        .chain(NEW_KEY.signatures().chain(USER.signatures()).chain(CONTEXT.signatures()));
    all.filter(|(_, fact)| fact.name == name)
        .fold(Reads::other(name), |reads, (bit, _)| reads | bit)
}
