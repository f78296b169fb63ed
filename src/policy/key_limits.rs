//! The limits of keys that older policy files know nothing of. They are stored in the database and
//! enforced by policies, so a set that lacks those must neither take a limit nor serve a key that has one.

use cedar_policy::Effect;

use super::{
    Action, Context, PolicySet, PrincipalFacts, Problem, Request, Resource,
    facts::{self, SchemaVersion},
};
use crate::domain::{
    AllowedActions, AllowedDomains, ApiError, DomainName, KeyFacts, KeyId, KeySettings, Mode,
    OrgFacts, OrgId, RateLimit, Scope,
};

const UPDATE: &str = "api_keys:update";
const FILES: &str = "entities/schema.cedarschema and policies/narrow-keys.cedar";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Limit {
    Actions,
    Domains,
    Disabled,
    Rate,
}

impl Limit {
    pub const ALL: [Self; 4] = [Self::Actions, Self::Domains, Self::Disabled, Self::Rate];

    /// Its name in the API and in policies.
    pub fn field(self) -> &'static str {
        match self {
            Self::Actions => "allowed_actions",
            Self::Domains => "allowed_domains",
            Self::Disabled => "disabled",
            Self::Rate => "rate_limit",
        }
    }

    pub fn is_set(self, key: &KeySettings) -> bool {
        match self {
            Self::Actions => key.allowed_actions.is_some(),
            Self::Domains => key.allowed_domains.is_some(),
            Self::Disabled => key.disabled,
            Self::Rate => key.rate_limit.is_some(),
        }
    }

    /// Whether `after` has it, and not as `before` had.
    fn is_new(self, before: &KeySettings, after: &KeySettings) -> bool {
        self.is_set(after)
            && match self {
                Self::Actions => before.allowed_actions != after.allowed_actions,
                Self::Domains => before.allowed_domains != after.allowed_domains,
                Self::Disabled => !before.disabled,
                Self::Rate => before.rate_limit != after.rate_limit,
            }
    }

    fn sample(self) -> KeySettings {
        let mut key = KeySettings::unlimited(Scope::FullAccess, Mode::Live);
        match self {
            Self::Actions => key.allowed_actions = Some(AllowedActions::of([UPDATE])),
            Self::Domains => {
                key.allowed_domains = Some(AllowedDomains::of([DomainName("a.example".into())]));
            }
            Self::Disabled => key.disabled = true,
            Self::Rate => key.rate_limit = Some(RateLimit::SENDRY),
        }
        key
    }
}

impl PolicySet {
    /// The limits that it does not enforce.
    pub fn unenforced_limits(&self) -> &[Limit] {
        &self.unenforced
    }

    /// The 422 for a limit that `after` has anew, and that cannot be set. `before` is `None` for a new key.
    pub fn check_limits(
        &self,
        before: Option<&KeySettings>,
        after: &KeySettings,
    ) -> Result<(), ApiError> {
        let unlimited = KeySettings::unlimited(after.scope, after.mode);
        let is_new = |limit: Limit| limit.is_new(before.unwrap_or(&unlimited), after);
        if let Some(limit) = self.unenforced.iter().find(|&&limit| is_new(limit)) {
            let problem = format!(
                "cannot be set, as the server's policy files would not enforce it. Its operator must update {FILES}"
            );
            return Err(ApiError::invalid(limit.field(), problem));
        }
        if is_new(Limit::Domains) && after.scope != Scope::SendingAccess {
            return Err(ApiError::invalid("allowed_domains", "is only for a sending_access key"));
        }
        match after.allowed_actions.as_ref().filter(|_| is_new(Limit::Actions)) {
            Some(list) => self.check_actions(list, after.scope),
            None => Ok(()),
        }
    }

    /// The actions that the policies grant to this scope, directly or through a group.
    pub fn actions_in(&self, scope: Scope) -> impl Iterator<Item = &Action> {
        let in_scope = self.in_scope.iter().find(|(known, _)| *known == scope);
        let granted = in_scope.map(|(_, names)| names.get_or_init(|| self.find_granted(scope)));
        self.catalog()
            .actions()
            .filter(move |it| granted.is_some_and(|all| all.contains(&it.index)))
    }

    pub(super) fn refusal_of_limits(&self, key: &KeySettings) -> Option<ApiError> {
        let field = self.unenforced.iter().find(|limit| limit.is_set(key))?.field();
        tracing::error!(
            "denied: a key has `{field}`, which the policies do not enforce; update {FILES}"
        );
        Some(ApiError::forbidden(format!(
            "This API key has `{field}`, which the server's policy files do not enforce."
        )))
    }

    /// Finds the unenforced limits. One is worth a warning once the schema is ready for it.
    pub(super) fn find_unenforced(&self) -> (Vec<Limit>, Option<Problem>) {
        let unenforced: Vec<Limit> =
            Limit::ALL.into_iter().filter(|&limit| !self.enforces(limit)).collect();
        let is_ready = self.catalog().version() >= SchemaVersion::V0_2;
        let warning = (is_ready && !unenforced.is_empty()).then(|| {
            let fields: Vec<&str> = unenforced.iter().map(|limit| limit.field()).collect();
            Problem::unreadable("policies", format!("no policy enforces {}", fields.join(", ")))
                .with_help("such a limit cannot be set, and a key that has one is refused; `init` writes narrow-keys.cedar")
        });
        (unenforced, warning)
    }

    /// Whether some forbid that reads the limit stops a sample key from going past it, from lifting
    /// it, and from taking over a key without it.
    fn enforces(&self, limit: Limit) -> bool {
        let (field, catalog) = (limit.field(), self.catalog());
        let reads = facts::named(field);
        let forbids =
            self.slices.all().filter(|it| it.effect == Effect::Forbid && it.reads.has(reads));
        let forbids: Vec<_> =
            forbids.filter(|it| it.condition.names().any(|it| it == field)).collect();
        let key = self.sample_key("key_sample", limit.sample());
        let wider =
            self.sample_key("key_wider", KeySettings::unlimited(Scope::FullAccess, Mode::Live));
        let is_refused = |action: &Action, resource: Resource<'_>, context: &Context| {
            let request =
                Request { principal: PrincipalFacts::Key(&key), action, resource, context };
            forbids.iter().any(|rule| self.matches(rule, &request) == Ok(true))
        };
        let (org, plain) = (Resource::Org(&key.org), Context::new(None));
        let elsewhere =
            Context { from_domain: Some(DomainName("b.example".into())), ..plain.clone() };
        let mut uses =
            catalog.actions().filter(|it| it.by_key && it.on_org && !it.needs_change_facts);
        // Counting requests is the engine's work.
        let is_held = limit == Limit::Rate
            || uses.any(|it| is_refused(it, org, &plain) && is_refused(it, org, &elsewhere));
        let cannot_change = |target: &KeyFacts, after: &KeyFacts| {
            let context = Context { key: Some(after.settings.clone()), ..plain.clone() };
            catalog.action(UPDATE).is_some_and(|it| is_refused(it, Resource::Key(target), &context))
        };
        catalog.version() >= SchemaVersion::V0_2
            && is_held
            && cannot_change(&key, &wider)
            && cannot_change(&wider, &key)
    }

    fn check_actions(&self, list: &AllowedActions, scope: Scope) -> Result<(), ApiError> {
        for (position, entry) in (1..).zip(list.entries()) {
            let is_named = |action: &Action| AllowedActions::names(entry, &action.name);
            if !self.actions_in(scope).any(is_named) {
                let problem = match self.catalog().actions().any(is_named) {
                    true => format!("has {entry}, which is outside the scope {scope}"),
                    false => format!(
                        "has {:.60}, entry {position}, which names no action",
                        entry.escape_debug().to_string()
                    ),
                };
                let accepted: Vec<_> = self.actions_in(scope).map(|it| &it.name).collect();
                return Err(ApiError::invalid_choice("allowed_actions", &problem, &accepted));
            }
        }
        Ok(())
    }

    fn find_granted(&self, scope: Scope) -> Vec<usize> {
        let key = self.sample_key("key_sample", KeySettings::unlimited(scope, Mode::Live));
        let context =
            &Context { key: Some(key.settings.clone()), key_count: Some(0), ..Context::new(None) };
        let is_granted = |action: &&Action| {
            let resource =
                if action.on_key { Resource::Key(&key) } else { Resource::Org(&key.org) };
            let request =
                Request { principal: PrincipalFacts::Key(&key), action, resource, context };
            let groups =
                action.groups().into_iter().filter_map(|it| self.catalog().action_or_group(it));
            self.input(&request).is_ok_and(|input| {
                groups.chain([*action]).any(|it| self.is_granted_in(&input, &request, it))
            })
        };
        let by_key = self.catalog().actions().filter(|action| action.by_key);
        by_key.filter(is_granted).map(|action| action.index).collect()
    }

    pub(super) fn sample_key(&self, id: &str, settings: KeySettings) -> KeyFacts {
        let plan = self.catalog().plan_names().next().unwrap_or_default().into();
        let org = OrgFacts { plan, ..OrgFacts::missing(OrgId::new("org_sample")) };
        KeyFacts::plain(KeyId::new(id), org, settings)
    }
}
