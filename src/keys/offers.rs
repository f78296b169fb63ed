//! What the policies would let a caller do, so that nothing else is offered. Nothing is counted,
//! and each change is still authorized when it is made.

use std::time::Duration;

use super::action::{CREATE, READ, READ_AUDIT, REVOKE, ROTATE, TRANSFER, UPDATE};
use crate::{
    domain::{
        AllowedActions, AllowedDomains, AllowedIps, ApiError, DomainName, KeyFacts, KeyId,
        KeySettings, Mode, OrgFacts, RateLimit, Scope, Timestamp,
    },
    engine::{Caller, Engine},
    policy::{Context, PrincipalFacts, Request, Resource},
};

/// The shortest life that the dashboard suggests for a key.
const SHORT_LIFE: Duration = Duration::from_hours(7 * 24);

pub struct Offers<'a> {
    engine: &'a Engine,
    caller: &'a Caller,
}

impl<'a> Offers<'a> {
    pub fn new(engine: &'a Engine, caller: &'a Caller) -> Self {
        Self { engine, caller }
    }

    /// The kinds of key that could be made beside `key_count` others, or why none could.
    pub fn create(&self, key_count: i64) -> Result<Vec<(Scope, Mode)>, ApiError> {
        let ask = |&(scope, mode): &(Scope, Mode)| {
            let resource = Resource::Org(self.caller.org());
            self.ask_with_limits(
                CREATE,
                resource,
                KeySettings::unlimited(scope, mode),
                Some(key_count),
            )
        };
        let kinds =
            Scope::ALL.iter().flat_map(|&scope| Mode::ALL.iter().map(move |&mode| (scope, mode)));
        let open: Vec<_> = kinds.filter(|kind| ask(kind).is_ok()).collect();
        if open.is_empty() {
            ask(&(Scope::DEFAULT, Mode::Live))?;
        }
        Ok(open)
    }

    pub fn update(&self, key: &KeyFacts) -> Result<(), ApiError> {
        self.ask_with_limits(UPDATE, Resource::Key(key), key.settings.clone(), None)
    }

    /// Disabling the key, or enabling it.
    pub fn switch(&self, key: &KeyFacts, disabled: bool) -> Result<(), ApiError> {
        let after = KeySettings { disabled, ..key.settings.clone() };
        let context = Context { key: Some(after.clone()), ..self.caller.context() };
        self.engine.dry_run(self.caller, UPDATE, Resource::Key(key), &context)?;
        self.engine.policy_set().check_limits(Some(&key.settings), &after)
    }

    pub fn rotate(&self, key: &KeyFacts) -> Result<(), ApiError> {
        let context = Context { key: Some(key.settings.clone()), ..self.caller.context() };
        self.engine.dry_run(self.caller, ROTATE, Resource::Key(key), &context)
    }

    pub fn revoke(&self, key: &KeyFacts) -> Result<(), ApiError> {
        self.engine.dry_run(self.caller, REVOKE, Resource::Key(key), &self.caller.context())
    }

    /// Whether a full_access test key of this organization could change or delete anything but a key.
    pub fn test_key_changes_things(&self) -> bool {
        let settings = KeySettings::unlimited(Scope::FullAccess, Mode::Test);
        let key = KeyFacts::plain(KeyId::generate(), self.caller.org().clone(), settings);
        let key = KeyFacts { created_at: Timestamp::now(), ..key };
        let (policy_set, context) =
            (self.engine.policy_set(), &Context::new(self.caller.origin.ip));
        let (principal, resource) = (PrincipalFacts::Key(&key), Resource::Org(&key.org));
        let is_change = |name: &str| name.ends_with(":write") || name.ends_with(":delete");
        let mut changes = policy_set
            .catalog()
            .actions()
            .filter(|it| it.on_org && it.by_key && is_change(&it.name));
        changes.any(|action| {
            policy_set.decide(&Request { principal, action, resource, context }).outcome.is_ok()
        })
    }

    pub fn read_audit(&self) -> Result<(), ApiError> {
        self.engine.dry_run(
            self.caller,
            READ_AUDIT,
            Resource::Org(self.caller.org()),
            &self.caller.context(),
        )
    }

    /// Those of the caller's other organizations to which the key could move.
    pub async fn transfer(&self, key: &KeyFacts) -> Result<Vec<OrgFacts>, ApiError> {
        let memberships = self.caller.account().map_or(&[][..], |account| &account.memberships);
        let mut targets = Vec::new();
        for membership in memberships.iter().filter(|its| its.org.id != key.org.id) {
            let Some(org) = self.engine.store().read().org(&membership.org.id).await? else {
                continue;
            };
            let context = Context {
                key: Some(key.settings.clone()),
                key_count: Some(org.key_count),
                target: Some(org.facts()),
                target_role: Some(membership.role),
                ..self.caller.context()
            };
            if self.engine.dry_run(self.caller, TRANSFER, Resource::Key(key), &context).is_ok() {
                targets.push(org.facts());
            }
        }
        Ok(targets)
    }

    /// A policy may insist on an expiry or another limit. The caller can still choose those, so
    /// a refusal stands only if it also holds with them.
    fn ask_with_limits(
        &self,
        action: &str,
        resource: Resource<'_>,
        plain: KeySettings,
        key_count: Option<i64>,
    ) -> Result<(), ApiError> {
        let ask = |key: KeySettings| {
            let context = Context { key: Some(key), key_count, ..self.caller.context() };
            self.engine.dry_run(self.caller, action, resource, &context)
        };
        ask(plain.clone()).or_else(|_| {
            let here: Vec<String> = self.caller.origin.ip.iter().map(ToString::to_string).collect();
            let allowed_ips = AllowedIps::parse(&here).unwrap_or_default();
            ask(KeySettings {
                expires_at: Some(Timestamp::now() + SHORT_LIFE),
                allowed_ips,
                allowed_actions: Some(AllowedActions::of([READ])),
                allowed_domains: Some(AllowedDomains::of([DomainName("example.com".into())])),
                rate_limit: Some(RateLimit::SENDRY),
                ..plain
            })
        })
    }
}
