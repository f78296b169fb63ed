//! Requests that are described rather than made. Suites, `explain` and counterexamples share one
//! notation, and all of them are decided by the server's own evaluator.

mod fields;
mod notation;
mod parties;
mod words;

use serde::Serialize;
use serde_json::{Map, Value};
use smol_str::SmolStr;

pub use notation::parse_facts;

use self::{fields::Fields, parties::Reader};
use crate::{
    domain::{
        ApiError, Decision, KeyFacts, KeySettings, Mode, Role, Scope, SessionFacts, Timestamp,
        UserFacts,
    },
    policy::{
        Action, Catalog, Context, OwnedPrincipal, OwnedRequest, PolicySet, Request,
        facts::{CONTEXT, KEY_SETTINGS, SESSION, TRANSFER},
    },
};

pub type Facts = Map<String, Value>;

pub(super) const CALLER_KEY: &str = "key_caller";
pub(super) const CALLER_USER: &str = "usr_caller";
pub(super) const OTHER_KEY: &str = "key_other";
pub(super) const OWN_ORG: &str = "org_own";
pub(super) const OTHER_ORG: &str = "org_other";
pub(super) const TARGET_ORG: &str = "org_target";
/// The id of a service's resource.
pub(super) const RESOURCE: &str = "example";
/// The `allowed_actions` or `allowed_domains` of a key that has none.
pub(super) const NO_LIMIT: &str = "any";
/// The role of a user who is not a member.
pub(super) const NO_ROLE: &str = "none";
/// The expiry of a key that has none.
pub(super) const NEVER: &str = "never";
/// 2030-01-09T12:00:00Z, a Wednesday.
pub(super) const MIDWEEK_NOON: Timestamp = Timestamp::from_micros(1_894_190_400_000_000);

/// A request but for its action. Whatever it leaves out is as ordinary as can be.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct Description {
    pub principal: Facts,
    #[serde(skip_serializing_if = "Map::is_empty")]
    pub resource: Facts,
    #[serde(skip_serializing_if = "Map::is_empty")]
    pub context: Facts,
}

/// What stands in for the time and the plan where a description has none.
#[derive(Debug, Clone)]
pub struct Defaults {
    pub now: Timestamp,
    pub plan: SmolStr,
}

impl Defaults {
    /// A fixed time, so that results never depend on the clock, and the plan with the most room.
    pub fn of(catalog: &Catalog) -> Self {
        let room = |plan: &&str| catalog.key_limit(plan).map_or(i128::MAX, i128::from);
        let plan = catalog.plan_names().max_by_key(room).unwrap_or_default();
        Self { now: MIDWEEK_NOON, plan: plan.into() }
    }
}

/// A description with every fact filled in, for one action of one policy set.
#[derive(Debug)]
pub struct Scenario<'a> {
    policy_set: &'a PolicySet,
    action: &'a Action,
    facts: OwnedRequest,
}

impl Description {
    /// Without the fields and attributes that `catalog` does not declare for `action`: a new one is
    /// given only later.
    pub fn for_action(&self, catalog: &Catalog, action: &Action) -> Self {
        let mut it = self.clone();
        it.context
            .retain(|name, _| action.has_context_field(name) || catalog.is_engine_field(name));
        let principal = if it.principal.contains_key("role") { "User" } else { "Key" };
        let resource = self.resource.get("type").and_then(Value::as_str).unwrap_or("Key");
        for (facts, entity_type) in [(&mut it.principal, principal), (&mut it.resource, resource)] {
            retain_declared(Some(facts), catalog, entity_type);
            retain_declared(facts.get_mut("org").and_then(Value::as_object_mut), catalog, "Org");
        }
        retain_declared(
            it.context.get_mut("target").and_then(Value::as_object_mut),
            catalog,
            "Org",
        );
        it
    }
}

fn retain_declared(facts: Option<&mut Facts>, catalog: &Catalog, entity_type: &str) {
    if let Some(Value::Object(attributes)) = facts.and_then(|it| it.get_mut("attributes")) {
        attributes
            .retain(|name, _| catalog.team_attributes(entity_type).contains_key(name.as_str()));
    }
}

impl<'a> Scenario<'a> {
    /// Facts that the action has no use for are checked and dropped.
    pub fn new(
        policy_set: &'a PolicySet,
        action: &'a Action,
        description: &Description,
        defaults: &Defaults,
    ) -> Result<Self, String> {
        Self::for_principal(policy_set, action, description, defaults, None)
    }

    pub fn of(policy_set: &'a PolicySet, action: &'a Action, facts: OwnedRequest) -> Self {
        Self { policy_set, action, facts }
    }

    /// As [`Self::new`], with `stored` in place of the principal that is described.
    pub fn for_principal(
        policy_set: &'a PolicySet,
        action: &'a Action,
        description: &Description,
        defaults: &Defaults,
        stored: Option<OwnedPrincipal>,
    ) -> Result<Self, String> {
        let catalog = policy_set.catalog();
        // An older schema may have a field of its own by the name of one of the engine's.
        let is_teams = |name: &str| catalog.actions().any(|it| it.team_fields.contains_key(name));
        let (mut passed, engines): (Facts, Facts) =
            description.context.clone().into_iter().partition(|(name, _)| is_teams(name));
        let mut fields = Fields::new("context", &engines);
        let mut context = Context { now: defaults.now, key_count: Some(0), ..Context::new(None) };
        fields.apply(&CONTEXT, &mut context)?;
        let defaults = &Defaults { now: context.now, ..defaults.clone() };
        let read = Reader { catalog, defaults };
        let described = || read.principal(Fields::new("principal", &description.principal));
        let principal = stored.map_or_else(described, Ok)?;
        let (own_key, own_org) = (principal.facts().key(), principal.facts().org());

        let mut resource = Fields::new("resource", &description.resource);
        let org = match resource.table("org")? {
            Some(fields) => read.org(fields, OTHER_ORG, &[own_org])?,
            None => own_org.clone(),
        };
        let (key, service_resource) = read.resource(resource, action, &org, own_key)?;

        let plain = KeySettings::unlimited(
            Scope::DEFAULT,
            own_key.map_or(Mode::Live, |it| it.settings.mode),
        );
        let mut after = fields.table_or_empty("key")?;
        after.apply(
            &KEY_SETTINGS,
            context.key.insert(key.as_ref().map_or(plain, |it| it.settings.clone())),
        )?;
        after.finish()?;
        if let Some(mut given) = fields.table("session")? {
            let mut session = SessionFacts { signed_in_at: context.now, mfa: false };
            given.apply(&SESSION, &mut session)?;
            given.finish()?;
            context.session = own_key.is_none().then_some(session);
        }
        context.old_secret &= own_key.is_some();
        let target = read.org(fields.table_or_empty("target")?, TARGET_ORG, &[own_org, &org])?;
        context.target = (action.name == TRANSFER).then_some(target);
        passed.extend(fields.rest());
        context.fields =
            catalog.read_context(action, None, Some(&passed)).map_err(in_words)?.fields;
        let facts = OwnedRequest { principal, org, key, service_resource, context };
        Ok(Self { policy_set, action, facts })
    }

    /// Refuses a plan that is not defined, which in a description that someone typed is a slip.
    pub fn with_known_plans(self) -> Result<Self, String> {
        let OwnedRequest { principal, org, context, .. } = &self.facts;
        for org in [principal.facts().org(), org].into_iter().chain(&context.target) {
            self.policy_set.catalog().require_plan(&org.plan).map_err(in_words)?;
        }
        Ok(self)
    }

    /// The same request by each scope or role, lowest first.
    pub fn at_each_level(&self) -> Vec<(String, Self)> {
        let by =
            |principal| Self { facts: OwnedRequest { principal, ..self.facts.clone() }, ..*self };
        match &self.facts.principal {
            OwnedPrincipal::Key(key) => Vec::from_iter(Scope::ALL.iter().map(|&scope| {
                let settings = KeySettings { scope, ..key.settings.clone() };
                (
                    format!("the scope {scope}"),
                    by(OwnedPrincipal::Key(KeyFacts { settings, ..key.clone() })),
                )
            })),
            OwnedPrincipal::User(user) => Vec::from_iter(Role::ALL.iter().map(|&role| {
                (
                    format!("the role {role}"),
                    by(OwnedPrincipal::User(UserFacts { role: Some(role), ..user.clone() })),
                )
            })),
        }
    }

    pub fn request(&self) -> Request<'_> {
        self.facts.asking_for(self.action)
    }

    /// What the server would answer. Like it, this turns an expired key away before any policy runs.
    pub fn decide(&self) -> Decision {
        let request = self.request();
        if request.principal.key().is_some_and(|key| key.has_expired(request.context.now)) {
            return Decision::refused(ApiError::expired_key());
        }
        self.policy_set.decide(&request)
    }
}

fn in_words(error: ApiError) -> String {
    error.message.trim_end_matches('.').to_owned()
}
