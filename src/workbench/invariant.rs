//! Invariants: each is a `forbid` that describes requests which must never be allowed.

use cedar_policy::Effect;
use serde_json::Value;

use super::{Workspace, names::check_names, pattern::RoutePattern};
use crate::policy::{
    Action, Listing, NamedPolicy, Part, PolicySet, Problem, Problems, Route, Routes, Rule,
    own_routes, parse_policies, validate,
};

const OBLIGATION_PREFIX: &str = "allowed_with_";
const ANNOTATIONS: [&str; 3] = ["routes", "except_routes", "given_plans"];

pub struct Invariants<'a> {
    pub all: Vec<Invariant<'a>>,
    pub warnings: Vec<Problem>,
    /// Files without an invariant. They fail `check` and `prove`; `diff` lists what they lost.
    pub emptied: Vec<Problem>,
}

pub struct Invariant<'a> {
    pub policy: NamedPolicy,
    pub rule: Rule,
    /// The actions that it is about; under `@routes`, each with a route that asks for it.
    pub actions: Vec<(&'a Action, Option<&'a Route>)>,
    /// The routes that `@routes` and `@except_routes` select, from the table and then from the
    /// server's own; `None` if it has neither.
    pub routes: Option<Vec<&'a Route>>,
    /// From `@allowed_with_NAME`: only an allow that carries all of these breaks it.
    pub obligations: Vec<(String, Value)>,
    /// From `@given_plans`: it need only hold for the limits that plans.json has now.
    pub given_plans: bool,
}

impl<'a> Invariants<'a> {
    pub fn load(workspace: &'a Workspace) -> Result<Self, Problems> {
        let policy_set = &workspace.policy_set;
        let (mut errors, mut warnings) = (Problems::default(), Vec::new());
        let listing = Listing::read(&workspace.location, Part::Invariants, &mut errors);
        let policies = parse_policies(&listing.files, &mut errors);
        let findings = validate(&policies, policy_set.catalog(), &mut errors);
        errors.0.extend(findings.never_apply);
        warnings.extend(findings.warnings);
        let emptied = listing.files.iter().filter(|file| file.is_blank());
        let emptied = emptied.map(|file| {
            Problem::new(file, "holds no policy, so there is nothing to prove in it")
                .with_help("restore it, or if its invariants are meant to go, delete the file")
        });
        warnings.extend(listing.others.iter().map(|path| {
            Problem::unreadable(path.display(), "is not proved: an invariant's file ends in .cedar")
        }));
        let mut all = Vec::new();
        for policy in policies {
            let Some(invariant) = errors.note(Invariant::new(policy, policy_set)) else {
                continue;
            };
            check_names(&invariant.policy, policy_set.catalog(), &mut errors, &mut warnings);
            all.push(invariant);
        }
        errors.or(Self { all, warnings, emptied: emptied.collect() })
    }
}

impl<'a> Invariant<'a> {
    fn new(policy: NamedPolicy, policy_set: &'a PolicySet) -> Result<Self, Problem> {
        if policy.policy.effect() != Effect::Forbid {
            let problem = policy.problem("an invariant must be a `forbid`");
            return Err(problem.with_help("it describes the requests that must never be allowed"));
        }
        let rule = Rule::new(&policy)?;
        let mut obligations = Vec::new();
        for (name, text) in policy.policy.annotations() {
            if let Some(name) = name.strip_prefix(OBLIGATION_PREFIX) {
                let value = serde_json::from_str(text).unwrap_or_else(|_| text.into());
                obligations.push((name.to_owned(), value));
            } else if let Some(meant) =
                ANNOTATIONS.iter().find(|it| strsim::levenshtein(it, name) == 1)
            {
                return Err(
                    policy.problem(format!("@{name} means nothing; did you mean @{meant}?"))
                );
            }
        }
        let catalog = policy_set.catalog();
        let routes =
            select_routes(&policy, policy_set.routes()).map_err(|why| policy.problem(why))?;
        let with_route = |action: &'a Action| match &routes {
            None => Some((action, None)),
            Some(routes) => {
                Some((action, Some(*routes.iter().find(|it| it.action == action.name)?)))
            }
        };
        let actions: Vec<_> =
            catalog.actions().filter(|it| rule.applies_to(it)).filter_map(with_route).collect();
        if actions.is_empty() {
            return Err(
                policy.problem("this invariant is about no action that a caller can ask for")
            );
        }
        let given_plans = policy.policy.annotation("given_plans").is_some();
        Ok(Self { policy, rule, actions, routes, obligations, given_plans })
    }

    /// Whether it excepts actions, as `unless { action == … }` does to catch a change of route.
    pub(super) fn excepts_actions(&self) -> bool {
        self.rule.condition.negates_action()
    }
}

/// The routes of `@routes`, less those of `@except_routes`; `None` if it has neither.
fn select_routes<'a>(
    policy: &NamedPolicy,
    table: &'a Routes,
) -> Result<Option<Vec<&'a Route>>, String> {
    let (included, excepted) =
        match (policy.policy.annotation("routes"), policy.policy.annotation("except_routes")) {
            (None, None) => return Ok(None),
            (included, excepted) => (included.unwrap_or("* /*"), excepted.unwrap_or_default()),
        };
    let [included, excepted] = [included, excepted].map(|list| {
        let entries = list.split([',', '\n']).map(str::trim).filter(|entry| !entry.is_empty());
        entries.map(RoutePattern::parse).collect::<Result<Vec<_>, _>>()
    });
    let (included, excepted) = (included?, excepted?);
    // The server answers its own routes too, whatever the table says of them.
    let routes =
        || [table, own_routes()].into_iter().flat_map(|it| it.iter().map(move |route| (route, it)));
    // A slip in a pattern would leave its routes unproved, with nothing to show for it.
    if let Some(idle) =
        included.iter().find(|it| !routes().any(|(route, table)| it.reaches(route, table)))
    {
        return Err(format!("@routes names \"{}\", which is not in routes.tsv", idle.text));
    }
    let is_selected = |&(route, table): &(&Route, &Routes)| {
        included.iter().any(|pattern| pattern.reaches(route, table))
            && !excepted.iter().any(|pattern| pattern.covers(route))
    };
    Ok(Some(routes().filter(is_selected).map(|(route, _)| route).collect()))
}
