//! Requests that are described rather than made. Suites, `explain` and counterexamples share one
//! notation, and all of them are decided by the server's own evaluator.

mod fields;
mod notation;
mod words;

use serde::Serialize;
use serde_json::{Map, Value};
use smol_str::SmolStr;

pub use notation::parse_facts;

use self::fields::Fields;
use crate::{
    domain::{
        ApiError, Decision, KeyFacts, KeyId, KeySettings, Mode, OrgFacts, OrgId, Scope, Timestamp,
        UserFacts, UserId,
    },
    policy::{
        Action, Catalog, Context, OwnedPrincipal, OwnedRequest, PolicySet, Request,
        facts::{CONTEXT, KEY, KEY_SETTINGS, ORG, TRANSFER, USER, is_engine_field},
    },
};

pub type Facts = Map<String, Value>;

pub(super) const CALLER_KEY: &str = "key_caller";
pub(super) const CALLER_USER: &str = "usr_caller";
pub(super) const OTHER_KEY: &str = "key_other";
pub(super) const OWN_ORG: &str = "org_own";
pub(super) const OTHER_ORG: &str = "org_other";
pub(super) const TARGET_ORG: &str = "org_target";
/// The role of a user who is not a member.
pub(super) const NO_ROLE: &str = "none";
/// The expiry of a key that has none.
pub(super) const NEVER: &str = "never";
/// 2030-01-09T12:00:00Z, a Wednesday.
pub(super) const MIDWEEK_NOON: Timestamp = Timestamp::from_micros(1_894_190_400_000_000);
const KEY_AGE: std::time::Duration = std::time::Duration::from_secs(24 * 60 * 60);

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
    /// Without the fields of callers that `action` does not declare: they pass a new one only later.
    pub fn for_action(&self, action: &Action) -> Self {
        let mut description = self.clone();
        description
            .context
            .retain(|name, _| action.has_context_field(name) || is_engine_field(name));
        description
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
        let mut fields = Fields::new("context", &description.context);
        let mut context = Context { now: defaults.now, key_count: Some(0), ..Context::new(None) };
        fields.apply(&CONTEXT, &mut context)?;
        let defaults = &Defaults { now: context.now, ..defaults.clone() };
        let principal = read_principal(Fields::new("principal", &description.principal), defaults)?;
        let (own_key, own_org) = (principal.facts().key(), principal.facts().org());

        let mut resource = Fields::new("resource", &description.resource);
        let org = match resource.table("org")? {
            Some(fields) => read_org(fields, OTHER_ORG, defaults, &[own_org])?,
            None => own_org.clone(),
        };
        let is_described = description.resource.keys().any(|name| name != "org");
        let key = read_key(resource, OTHER_KEY, org.clone(), defaults)?;
        let key = own_key.filter(|own| own.id == key.id).cloned().unwrap_or(key);
        let key = (action.on_key && (is_described || !action.on_org)).then_some(key);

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
        let target =
            read_org(fields.table_or_empty("target")?, TARGET_ORG, defaults, &[own_org, &org])?;
        context.target = (action.name == TRANSFER).then_some(target);
        let passed = policy_set.catalog().read_context(action, None, Some(&fields.rest()));
        context.fields = passed.map_err(in_words)?.fields;
        Ok(Self { policy_set, action, facts: OwnedRequest { principal, org, key, context } })
    }

    /// Refuses a plan that is not defined, which in a description that someone typed is a slip.
    pub fn with_known_plans(self) -> Result<Self, String> {
        let OwnedRequest { principal, org, context, .. } = &self.facts;
        for org in [principal.facts().org(), org].into_iter().chain(&context.target) {
            self.policy_set.catalog().require_plan(&org.plan).map_err(in_words)?;
        }
        Ok(self)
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

fn read_principal(mut fields: Fields<'_>, defaults: &Defaults) -> Result<OwnedPrincipal, String> {
    let org = read_org(fields.table_or_empty("org")?, OWN_ORG, defaults, &[])?;
    match (fields.has("scope"), fields.has("role")) {
        (true, false) => read_key(fields, CALLER_KEY, org, defaults).map(OwnedPrincipal::Key),
        (false, true) => {
            let id = UserId::new(fields.text("id")?.unwrap_or(CALLER_USER));
            let mut user =
                UserFacts { email: "user@example.com".into(), ..UserFacts::plain(id, org, None) };
            fields.apply(&USER, &mut user)?;
            fields.finish().map(|()| OwnedPrincipal::User(user))
        }
        _ => Err("the principal needs either a `scope`, for a key, or a `role`, for a user".into()),
    }
}

/// An id that is among `known` stands for that organization, whatever else is said of it.
fn read_org(
    mut fields: Fields<'_>,
    default_id: &str,
    defaults: &Defaults,
    known: &[&OrgFacts],
) -> Result<OrgFacts, String> {
    let id = OrgId::new(fields.text("id")?.unwrap_or(default_id));
    let mut org =
        OrgFacts { name: "Example".into(), plan: defaults.plan.clone(), ..OrgFacts::missing(id) };
    fields.apply(&ORG, &mut org)?;
    fields.finish()?;
    Ok(known.iter().find(|known| known.id == org.id).map_or(org, |&known| known.clone()))
}

fn read_key(
    mut fields: Fields<'_>,
    default_id: &str,
    org: OrgFacts,
    defaults: &Defaults,
) -> Result<KeyFacts, String> {
    let id = KeyId::new(fields.text("id")?.unwrap_or(default_id));
    let mut key = KeyFacts::plain(id, org, KeySettings::unlimited(Scope::DEFAULT, Mode::Live));
    (key.name, key.created_at) = ("example".into(), defaults.now - KEY_AGE);
    fields.apply(&KEY, &mut key)?;
    fields.apply(&KEY_SETTINGS, &mut key.settings)?;
    fields.finish().map(|()| key)
}
