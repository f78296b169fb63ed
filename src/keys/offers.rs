//! What the policies would let a caller do, so that nothing else is offered. Nothing is counted,
//! and each change is still authorized when it is made.

use std::time::Duration;

use super::action::{CREATE, READ_AUDIT, REVOKE, ROTATE, TRANSFER, UPDATE};
use crate::{
    domain::{AllowedIps, ApiError, KeyFacts, KeySettings, Mode, OrgFacts, Scope, Timestamp},
    engine::{Caller, Engine},
    policy::{Context, Resource},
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

    pub fn rotate(&self, key: &KeyFacts) -> Result<(), ApiError> {
        let context = Context { key: Some(key.settings.clone()), ..self.caller.context() };
        self.engine.dry_run(self.caller, ROTATE, Resource::Key(key), &context)
    }

    pub fn revoke(&self, key: &KeyFacts) -> Result<(), ApiError> {
        self.engine.dry_run(self.caller, REVOKE, Resource::Key(key), &self.caller.context())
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

    /// A policy may insist on an expiry or an address limit. The caller can still choose those, so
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
                ..plain
            })
        })
    }
}
