//! Checks that the schema describes the entities and contexts which the engine builds.

use smol_str::SmolStr;

use super::{
    Action, Catalog, Context, PolicySet, PrincipalFacts, Problem, Problems, Request, Resource,
    SourceFile,
    action::OBLIGATIONS,
    cedar::{BadValue, Fields, Type},
    facts::{FactType, Owner, SchemaVersion},
};
use crate::domain::{
    AllowedIps, KeyFacts, KeyId, KeySettings, Mode, OrgFacts, OrgId, Role, Scope, UserFacts, UserId,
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

/// Whether the schema declares what the engine asks about. Where it does not, as when it was emptied
/// or cut short, most plans, routes and policies fail too, and would bury the cause.
pub fn check_declarations(catalog: &Catalog, file: &SourceFile) -> Result<(), Problem> {
    if file.is_blank() {
        let problem = Problem::new(file, "the schema is empty");
        return Err(
            problem.with_help("restore it, or delete it and run `init` for the built-in one")
        );
    }
    let types = ["Key", "User", "Org", "Plan", "Scope", "Mode", "Role"].into_iter();
    let types = types.filter(|name| !catalog.entity_types().contains_key(*name));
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
    faults.extend(
        Owner::ENTITIES.into_iter().find_map(|(name, owner)| entity_fault(catalog, name, owner)),
    );
    faults.extend(catalog.actions().find_map(|it| context_fault(it, catalog.version())));
    // An older schema may have these, to no effect.
    if catalog.version() >= SchemaVersion::V0_2 {
        faults.extend(unsupported(catalog));
    }
    Problems(faults.iter().map(|fault| misfit(file, fault)).collect()).or(())
}

fn unsupported(catalog: &Catalog) -> Option<String> {
    let mut types = catalog.entity_types().iter();
    if let Some((name, _)) = types.find(|(name, it)| it.has_tags && *name != "Plan") {
        return Some(format!(
            "{name} has tags, which nothing can set; declare an optional attribute for each instead"
        ));
    }
    catalog.actions_and_groups().iter().find_map(|action| {
        let is_known = |name: &&SmolStr| ["Org", "Key"].contains(&name.as_str()) || action.service_types.contains(name);
        let name = action.resource_types.iter().find(|name| !is_known(name))?;
        Some(format!(
            "\"{}\" applies to {name}, but a resource is an Org, a Key, or a type of your own that an organization owns, as in `entity Domain in [Org]`",
            action.name
        ))
    })
}

fn entity_fault(catalog: &Catalog, name: &str, owner: Owner) -> Option<String> {
    let types = catalog.entity_types();
    if owner != Owner::Org && !types.get("Org")?.members.contains(&name.into()) {
        return Some(format!("it needs `entity {name} in [Org]`"));
    }
    fields_fault(owner, &types.get(name)?.attributes, catalog.version())
        .map(|fault| format!("the entity {name}: {fault}"))
}

fn context_fault(action: &Action, version: SchemaVersion) -> Option<String> {
    let mut facts = Owner::Context.facts().into_iter().map(|(_, fact)| fact);
    let foreign = facts.find(|fact| {
        action.has_context_field(fact.name)
            && fact.actions.is_some_and(|only| !only.contains(&action.name.as_str()))
    });
    // The fields that only a caller can fill in are checked on each request instead.
    let mut engines = action.context.clone();
    engines.retain(|name, _| !action.team_fields.contains_key(name));
    let fault = if !engines.contains_key("now") || engines.get("ip").is_none_or(|it| it.is_required)
    {
        "it needs `now: datetime` and `ip?: ipaddr`".to_owned()
    } else if let Some(fact) = foreign {
        format!("`{}` is the engine's, which has none for this action", fact.name)
    } else {
        fields_fault(Owner::Context, &engines, version)?
    };
    Some(format!("the context of \"{}\": {fault}", action.name))
}

fn fields_fault(owner: Owner, fields: &Fields, version: SchemaVersion) -> Option<String> {
    let facts = owner.facts_in(version);
    let misdeclared = facts.iter().find_map(|(_, fact)| match fields.get(fact.name) {
        None => fact.is_always_declared.then(|| format!("it needs `{}`", fact.name)),
        Some(field)
            if has_type(fact.ty, &field.ty, version)
                && !(fact.is_optional && field.is_required) =>
        {
            None
        }
        Some(_) => Some(format!("`{}` is not as the engine builds it", fact.name)),
    });
    misdeclared.or_else(|| {
        let is_fact = |name: &str| facts.iter().any(|(_, fact)| fact.name == name);
        let (name, _) = fields.iter().find(|(name, field)| field.is_required && !is_fact(name))?;
        Some(match owner.fact(name, SchemaVersion::V0_2) {
            Some(_) => format!(
                "the engine gives `{name}` only to a schema that has `{}`",
                SchemaVersion::DECLARATION
            ),
            None => format!("`{name}` is not the engine's, so it must be optional"),
        })
    })
}

fn has_type(fact: FactType, declared: &Type, version: SchemaVersion) -> bool {
    match (fact, declared) {
        (FactType::Bool, Type::Bool)
        | (FactType::Count, Type::Long)
        | (FactType::Text, Type::String) => true,
        (FactType::Time, Type::Extension(name)) => name == "datetime",
        (FactType::Address, Type::Extension(name)) => name == "ipaddr",
        (FactType::Ranges, Type::Set(item)) => has_type(FactType::Address, item, version),
        (FactType::Texts, Type::Set(item)) => **item == Type::String,
        (FactType::Actions, Type::Set(item)) => **item == Type::Entity("Action".into(), None),
        (FactType::Record(owner), Type::Record(fields)) => {
            fields.values().all(|field| field.is_required)
                && fields_fault(owner, fields, version).is_none()
        }
        (FactType::Entity(ours), Type::Entity(name, values)) => {
            let both = FactType::values_of(ours).zip(values.as_ref());
            name == ours
                && both
                    .is_none_or(|(ours, theirs)| ours.iter().all(|&it| theirs.contains(&it.into())))
        }
        (FactType::NewKey, Type::Record(fields)) => {
            fields_fault(Owner::NewKey, fields, version).is_none()
        }
        _ => false,
    }
}

/// A set that gives no usable obligations would deny every request, so it is refused at once. Each
/// scope, mode and role is tried, with and without limits.
pub fn check_obligations(policy_set: &PolicySet) -> Result<(), BadValue> {
    let Some(action) = policy_set.catalog().obligations() else { return Ok(()) };
    let plan = policy_set.catalog().plan_names().next().unwrap_or_default().into();
    let (org, context) =
        (&OrgFacts { plan, ..OrgFacts::missing(OrgId::new("org_sample")) }, &Context::new(None));
    let check = |principal: PrincipalFacts<'_>| {
        let request = Request { principal, action, resource: Resource::Org(org), context };
        policy_set.obligations_in(&policy_set.input(&request)?, &request).map(drop)
    };
    for &scope in Scope::ALL {
        let limited = KeySettings {
            expires_at: Some(context.now),
            allowed_ips: AllowedIps::parse(&["192.0.2.0/24"]).unwrap_or_default(),
            ..KeySettings::unlimited(scope, Mode::Test)
        };
        for settings in [KeySettings::unlimited(scope, Mode::Live), limited] {
            let key = KeyFacts::plain(KeyId::new("key_sample"), org.clone(), settings);
            check(PrincipalFacts::Key(&KeyFacts { created_at: context.now, ..key }))?;
        }
    }
    Role::ALL.iter().copied().map(Some).chain([None]).try_for_each(|role| {
        check(PrincipalFacts::User(&UserFacts::plain(UserId::new("usr_sample"), org.clone(), role)))
    })
}
