//! Checks that the schema describes the entities and contexts which the engine builds.

use cedar_policy::{Entities, Entity};
use cedar_policy_core::{
    ast::{self, RestrictedExpr},
    entities::{SchemaType, conformance::typecheck_restricted_expr_against_schematype},
    extensions::Extensions,
    validator::{ValidatorSchema, types::Type},
};

use super::{
    Action, CallerContext, Catalog, ChangeFacts, PolicySet, PrincipalFacts, Problem, Problems,
    Request, Resource, SourceFile, TransferTarget,
    catalog::{ENGINE_FIELDS, OBLIGATIONS},
    entities::CedarInput,
    reads::Reads,
    values::TYPES,
};
use crate::domain::{
    AllowedIps, KeyFacts, KeyId, KeySettings, Mode, OrgFacts, OrgId, Role, Scope, Timestamp,
    UserFacts, UserId,
};

/// The actions that the server asks about itself, with whether each is on the key.
const OWN_ACTIONS: [(&str, bool); 8] = [
    ("api_keys:create", false),
    ("api_keys:read", false),
    ("api_keys:read", true),
    ("api_keys:revoke", true),
    ("api_keys:rotate", true),
    ("api_keys:transfer", true),
    ("api_keys:update", true),
    ("audit_events:read", false),
];

/// The facts about a change that the engine has for each action. It has none for the others.
fn change_fields(action: &str) -> &'static [&'static str] {
    match action {
        "api_keys:create" => &["key", "key_count"],
        "api_keys:rotate" | "api_keys:update" => &["key"],
        "api_keys:transfer" => &["key", "key_count", "target", "target_role"],
        _ => &[],
    }
}

/// Every enumerated value, and every optional fact both present and absent.
struct Samples {
    org: OrgFacts,
    keys: Vec<KeyFacts>,
    users: Vec<UserFacts>,
}

impl Samples {
    fn new(catalog: &Catalog) -> Self {
        let plan = catalog.plan_names().next().unwrap_or_default().into();
        let org = OrgFacts { plan, ..OrgFacts::missing(OrgId::new("org_sample")) };
        let now = Timestamp::now();
        let limited = |scope| KeySettings {
            expires_at: Some(now),
            allowed_ips: AllowedIps::parse(&["192.0.2.0/24"]).unwrap_or_default(),
            ..KeySettings::unlimited(scope, Mode::Test)
        };
        let settings = Scope::ALL
            .iter()
            .flat_map(|&scope| [KeySettings::unlimited(scope, Mode::Live), limited(scope)]);
        let key = |settings| KeyFacts {
            id: KeyId::new("key_sample"),
            org: org.clone(),
            name: "".into(),
            created_at: now,
            settings,
        };
        let user = |role| UserFacts {
            id: UserId::new("usr_sample"),
            email: "".into(),
            org: org.clone(),
            role,
        };
        let roles = Role::ALL.iter().copied().map(Some).chain([None]);
        Self { keys: settings.map(key).collect(), users: roles.map(user).collect(), org }
    }

    fn principals(&self) -> impl Iterator<Item = PrincipalFacts<'_>> {
        self.keys.iter().map(PrincipalFacts::Key).chain(self.users.iter().map(PrincipalFacts::User))
    }

    fn request<'a>(
        &'a self,
        principal: PrincipalFacts<'a>,
        action: &'a Action,
        context: &'a CallerContext,
    ) -> Request<'a> {
        Request {
            principal,
            action,
            resource: Resource::Org(&self.org),
            now: Timestamp::now(),
            context,
            change: None,
        }
    }
}

/// Whether the schema declares what the engine asks about. Where it does not, as when it was emptied
/// or cut short, most plans, routes and policies fail too, and would bury the cause.
pub fn check_declarations(catalog: &Catalog, file: &SourceFile) -> Result<(), Problem> {
    if file.is_blank() {
        let problem = Problem::new(file, "the schema is empty");
        return Err(
            problem.with_help("restore it, or delete it and run `init` for the built-in one")
        );
    }
    let schema: &ValidatorSchema = catalog.schema().as_ref();
    let types =
        [&TYPES.key, &TYPES.user, &TYPES.org, &TYPES.plan, &TYPES.scope, &TYPES.mode, &TYPES.role];
    let types = types.into_iter().filter(|name| schema.get_entity_type(name).is_none());
    let mut missing: Vec<String> = types.map(|name| format!("the entity type {name}")).collect();
    for (name, on_key) in OWN_ACTIONS {
        if !catalog.action(name).is_some_and(|it| if on_key { it.on_key } else { it.on_org }) {
            missing
                .push(format!("the action \"{name}\" on {}", if on_key { "Key" } else { "Org" }));
        }
    }
    if catalog.obligations().is_none() {
        missing.push(format!("the action \"{OBLIGATIONS}\""));
    }
    match missing.is_empty() {
        true => Ok(()),
        false => Err(misfit(file, &format!("it needs {}", missing.join(", ")))),
    }
}

fn misfit(file: &SourceFile, fault: &str) -> Problem {
    Problem::new(file, format!("the schema does not fit the engine: {fault}"))
}

/// For a schema that has passed [`check_declarations`].
pub fn check_schema(catalog: &Catalog, file: &SourceFile) -> Result<(), Problems> {
    let mut faults = Vec::new();
    for action in OWN_ACTIONS.into_iter().filter_map(|(name, _)| catalog.action(name)) {
        faults.extend(catalog.read_context(action, None, None).err().map(|error| {
            format!("the server asks about \"{}\" itself, so its own context fields must be optional: {}", action.name, error.message)
        }));
    }
    faults.dedup();
    let samples = Samples::new(catalog);
    faults.extend(catalog.obligations().and_then(|it| check_entities(catalog, &samples, it).err()));
    faults.extend(
        catalog.actions().find_map(|action| check_context(catalog, &samples, action).err()),
    );
    Problems(faults.iter().map(|fault| misfit(file, fault)).collect()).or(())
}

fn check_entities(catalog: &Catalog, samples: &Samples, action: &Action) -> Result<(), String> {
    let context = CallerContext::default();
    samples.principals().try_for_each(|principal| {
        let input = full_world(catalog, &samples.request(principal, action, &context))?;
        let entities =
            input.entities.into_iter().filter(|entity| !entity.uid().is_action()).map(Entity::from);
        let checked = Entities::from_entities(entities, Some(catalog.schema()));
        checked.map(drop).map_err(|error| {
            Problem::from_diagnostic(&SourceFile::new("", ""), &error).message.into()
        })
    })
}

fn check_context(catalog: &Catalog, samples: &Samples, action: &Action) -> Result<(), String> {
    let fault =
        |message: &dyn std::fmt::Display| format!("the context of \"{}\": {message}", action.name);
    let is_optional = |name| action.context.get(name).is_some_and(|field| !field.is_required);
    if !action.has_context_field("now") || !is_optional("ip") {
        return Err(fault(&"it needs `now: datetime` and `ip?: ipaddr`"));
    }
    let is_missing = |name: &&str| {
        action.has_context_field(name)
            && !["now", "ip_listed", "resource_within_caller_ips"].contains(name)
            && !change_fields(&action.name).contains(name)
    };
    if let Some(name) = ENGINE_FIELDS.into_iter().find(is_missing) {
        return Err(fault(&format!("`{name}` is the engine's, which has none for this action")));
    }
    let context = CallerContext::from_ip(Some([192, 0, 2, 1].into()));
    samples.keys.iter().zip([None, Some(Role::Owner)]).try_for_each(|(key, role)| {
        let target = Some(TransferTarget { org: samples.org.clone(), role });
        let change = ChangeFacts { key: Some(key.settings.clone()), key_count: Some(0), target };
        let request = Request {
            change: Some(&change),
            ..samples.request(PrincipalFacts::Key(key), action, &context)
        };
        let input = full_world(catalog, &request)?;
        // The fields that only a caller can fill in are checked on each request instead.
        let ast::Context::Value(built) = input.context() else { return Ok(()) };
        let mut engines = action
            .context
            .iter()
            .filter(|(name, _)| *name == "ip" || ENGINE_FIELDS.contains(&name.as_str()));
        engines.try_for_each(|(name, field)| {
            let fits = built
                .get(name)
                .map_or(!field.is_required, |value| has_type(value, &field.attr_type));
            if fits {
                Ok(())
            } else {
                Err(fault(&format!("`{name}` is not as the engine builds it")))
            }
        })
    })
}

fn has_type(value: &ast::Value, declared: &Type) -> bool {
    let value = RestrictedExpr::from(value.clone());
    SchemaType::try_from(declared.clone()).is_ok_and(|declared| {
        let extensions = Extensions::all_available();
        typecheck_restricted_expr_against_schematype(value.as_borrowed(), &declared, extensions)
            .is_ok()
    })
}

fn full_world(catalog: &Catalog, request: &Request<'_>) -> Result<CedarInput, String> {
    CedarInput::new(request, Reads::ALL, catalog, std::iter::empty()).map_err(|error| error.0)
}

/// A set that gives no usable obligations would deny every request, so it is refused at once.
pub fn check_obligations(rules: &PolicySet) -> Result<(), String> {
    let Some(action) = rules.catalog().action_or_group(OBLIGATIONS) else { return Ok(()) };
    let samples = Samples::new(rules.catalog());
    let context = CallerContext::default();
    samples.principals().try_for_each(|principal| {
        let request = samples.request(principal, action, &context);
        let obligations =
            rules.input(&request).and_then(|input| rules.obligations_in(&input, &request));
        obligations.map(drop).map_err(|error| error.0)
    })
}
