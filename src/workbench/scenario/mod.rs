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
        ApiError, Decision, KeyFacts, KeyId, KeySettings, Mode, OrgFacts, OrgId, Role, Scope,
        Timestamp, UserFacts, UserId,
    },
    policy::{
        Action, CallerContext, Catalog, ChangeFacts, PolicySet, PrincipalFacts, Request, Resource,
        TransferTarget,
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

#[derive(Debug)]
enum Caller {
    Key(KeyFacts),
    User(UserFacts),
}

/// A description with every fact filled in, for one action of one policy set.
#[derive(Debug)]
pub struct Scenario<'a> {
    policy_set: &'a PolicySet,
    action: &'a Action,
    caller: Caller,
    /// The resource, or its owner if the action is on `key`.
    org: OrgFacts,
    key: Option<KeyFacts>,
    now: Timestamp,
    context: CallerContext,
    change: ChangeFacts,
}

impl<'a> Scenario<'a> {
    /// Facts that the action has no use for are checked and dropped.
    pub fn new(
        policy_set: &'a PolicySet,
        action: &'a Action,
        description: &Description,
        defaults: &Defaults,
    ) -> Result<Self, String> {
        let mut context = Fields::new("context", &description.context);
        let defaults =
            &Defaults { now: context.parse("now")?.unwrap_or(defaults.now), ..defaults.clone() };
        let caller = read_caller(Fields::new("principal", &description.principal), defaults)?;
        let own_org = caller.principal().org();

        let mut resource = Fields::new("resource", &description.resource);
        let org = match resource.table("org")? {
            Some(fields) => read_org(fields, OTHER_ORG, defaults, &[own_org])?,
            None => own_org.clone(),
        };
        let is_described = description.resource.keys().any(|name| name != "org");
        let key = read_key(resource, OTHER_KEY, org.clone(), defaults)?;
        let key = caller.principal().key().filter(|own| own.id == key.id).cloned().unwrap_or(key);
        let key = (action.on_key && (is_described || !action.on_org)).then_some(key);

        let before = key.as_ref().map(|key| key.settings.clone()).unwrap_or_else(|| {
            let mode = caller.principal().key().map_or(Mode::Live, |key| key.settings.mode);
            KeySettings::unlimited(Scope::SendingAccess, mode)
        });
        let mut after = context.table_or_empty("key")?;
        let settings = read_settings(&mut after, before)?;
        after.finish()?;
        let target = TransferTarget {
            org: read_org(
                context.table_or_empty("target")?,
                TARGET_ORG,
                defaults,
                &[own_org, &org],
            )?,
            role: read_role(&mut context, "target_role")?,
        };
        let change = ChangeFacts {
            key: Some(settings),
            key_count: Some(context.count("key_count")?.unwrap_or(0)),
            target: ["target", "target_role"]
                .iter()
                .any(|it| action.has_context_field(it))
                .then_some(target),
        };
        let context = policy_set.catalog().read_context(action, None, Some(&context.rest()));
        let context = context.map_err(|error| error.message.trim_end_matches('.').to_owned())?;
        Ok(Self { policy_set, action, caller, org, key, now: defaults.now, context, change })
    }

    /// Refuses a plan that is not defined, which in a description that someone typed is a slip.
    pub fn with_known_plans(self) -> Result<Self, String> {
        let target = self.change.target.as_ref().map(|target| &target.org);
        for org in [self.caller.principal().org(), &self.org].into_iter().chain(target) {
            let known = self.policy_set.catalog().require_plan(&org.plan);
            known.map_err(|error| error.message.trim_end_matches('.').to_owned())?;
        }
        Ok(self)
    }

    pub fn request(&self) -> Request<'_> {
        Request {
            principal: self.caller.principal(),
            action: self.action,
            resource: self.key.as_ref().map_or(Resource::Org(&self.org), Resource::Key),
            now: self.now,
            context: &self.context,
            change: self.action.needs_change_facts.then_some(&self.change),
        }
    }

    /// What the server would answer. Like it, this turns an expired key away before any policy runs.
    pub fn decide(&self) -> Decision {
        if self.caller.principal().key().is_some_and(|key| key.has_expired(self.now)) {
            return Decision::refused(ApiError::expired_key());
        }
        self.policy_set.decide(&self.request())
    }
}

impl Caller {
    fn principal(&self) -> PrincipalFacts<'_> {
        match self {
            Self::Key(key) => PrincipalFacts::Key(key),
            Self::User(user) => PrincipalFacts::User(user),
        }
    }
}

fn read_caller(mut fields: Fields<'_>, defaults: &Defaults) -> Result<Caller, String> {
    let org = read_org(fields.table_or_empty("org")?, OWN_ORG, defaults, &[])?;
    match (fields.has("scope"), fields.has("role")) {
        (true, false) => read_key(fields, CALLER_KEY, org, defaults).map(Caller::Key),
        (false, true) => {
            let user = UserFacts {
                id: UserId::new(fields.text("id")?.unwrap_or(CALLER_USER)),
                email: fields.text("email")?.unwrap_or("user@example.com").into(),
                role: read_role(&mut fields, "role")?,
                org,
            };
            fields.finish().map(|()| Caller::User(user))
        }
        _ => Err("the principal needs either a `scope`, for a key, or a `role`, for a user".into()),
    }
}

fn read_role(fields: &mut Fields<'_>, name: &'static str) -> Result<Option<Role>, String> {
    match fields.text(name)? {
        None | Some(NO_ROLE) => Ok(None),
        Some(_) => fields.parse(name).map_err(|why| format!("{why}, {NO_ROLE}")),
    }
}

/// An id that is among `known` stands for that organization, whatever else is said of it.
fn read_org(
    mut fields: Fields<'_>,
    default_id: &str,
    defaults: &Defaults,
    known: &[&OrgFacts],
) -> Result<OrgFacts, String> {
    let org = OrgFacts {
        id: OrgId::new(fields.text("id")?.unwrap_or(default_id)),
        name: fields.text("name")?.unwrap_or("Example").into(),
        plan: fields.text("plan")?.unwrap_or(&defaults.plan).into(),
        suspended: fields.flag("suspended")?.unwrap_or(false),
    };
    fields.finish()?;
    Ok(known.iter().find(|known| known.id == org.id).map_or(org, |&known| known.clone()))
}

fn read_key(
    mut fields: Fields<'_>,
    default_id: &str,
    org: OrgFacts,
    defaults: &Defaults,
) -> Result<KeyFacts, String> {
    let usual = KeySettings::unlimited(Scope::SendingAccess, Mode::Live);
    let key = KeyFacts {
        id: KeyId::new(fields.text("id")?.unwrap_or(default_id)),
        name: fields.text("name")?.unwrap_or("example").into(),
        created_at: fields.parse("created_at")?.unwrap_or(defaults.now - KEY_AGE),
        settings: read_settings(&mut fields, usual)?,
        org,
    };
    fields.finish().map(|()| key)
}

fn read_settings(fields: &mut Fields<'_>, base: KeySettings) -> Result<KeySettings, String> {
    Ok(KeySettings {
        scope: fields.parse("scope")?.unwrap_or(base.scope),
        mode: fields.parse("mode")?.unwrap_or(base.mode),
        expires_at: match fields.text("expires_at")? {
            Some(NEVER) => None,
            _ => fields.parse("expires_at")?.or(base.expires_at),
        },
        allowed_ips: fields.addresses("allowed_ips")?.unwrap_or(base.allowed_ips),
    })
}
