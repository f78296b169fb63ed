//! Asks the solver for a request that an old invariant guarded and the new ones do not.

use std::{collections::BTreeSet, ptr};

use cedar_policy_symcc::{
    term::Term,
    term_factory::{and, not, or},
};
use serde_json::{Value, json};

use crate::{
    policy::{Action, PolicySet, Route, own_routes},
    workbench::{
        Solver, Workspace,
        diff::files::{RoutedRequest, routed_requests},
        invariant::Invariant,
        scenario::{Defaults, Description, Scenario},
        symbolic::{Limits, Model, Shape, Unknown, for_action, shrink},
    },
};

type Obligations = Vec<(String, Value)>;

/// One way to ask: for an action by its name, or through a route.
struct Entry<'a> {
    /// The action that it asks for in the old set and in the new.
    actions: [&'a Action; 2],
    /// The new invariants that are about it.
    guards: Vec<&'a Invariant<'a>>,
    /// Whether it can name a key to act on.
    names_key: bool,
    /// The route, in words to follow an example.
    way: String,
}

pub struct Search<'a> {
    sides: [&'a Workspace; 2],
    models: Result<[Model<'a>; 2], Unknown>,
    requests: Vec<RoutedRequest<'a>>,
    solver: &'a mut Solver,
}

impl<'a> Search<'a> {
    pub fn new(old: &'a Workspace, new: &'a Workspace, solver: &'a mut Solver) -> Self {
        let models =
            Model::new(old, Limits::Any).and_then(|was| Ok([was, Model::new(new, Limits::Any)?]));
        let mut requests = routed_requests(old.policy_set.routes(), new.policy_set.routes());
        // These need their guards even when the table drops them.
        requests.extend(routed_requests(own_routes(), own_routes()));
        Self { sides: [old, new], models, requests, solver }
    }

    /// In words, a request that `old` guarded and none of `heirs` does. `twin` is the heir that has
    /// the same text.
    pub fn gap(
        &mut self,
        old: &'a Invariant<'a>,
        twin: Option<&'a Invariant<'a>>,
        heirs: &[&'a Invariant<'a>],
    ) -> Result<Option<String>, Unknown> {
        let mut doubt = None;
        for entry in self.entries(old, heirs) {
            let twin = twin.filter(|twin| entry.guards.iter().any(|it| ptr::eq(*it, *twin)));
            for shape in Shape::all_of(entry.actions[0]) {
                match self.gap_at(old, twin, &entry, shape) {
                    Ok(None) => {}
                    Ok(Some(words)) => return Ok(Some(format!("{words}{}", entry.way))),
                    Err(why @ Unknown::NoSolver(_)) => return Err(why),
                    Err(why) => doubt = doubt.or(Some(why)),
                }
            }
        }
        doubt.map_or(Ok(None), Err)
    }

    /// The ways to ask that `old` was about. Those that are gone need no guard.
    fn entries(&self, old: &Invariant<'a>, heirs: &[&'a Invariant<'a>]) -> Vec<Entry<'a>> {
        let [before, after] = self.sides.map(|side| side.policy_set.catalog());
        let is_proved_of = |it: &Invariant<'_>, action: &Action| {
            it.actions.iter().any(|(known, _)| known.name == action.name)
        };
        let selects = |it: &Invariant<'_>, route: &Route| {
            it.routes.as_ref().is_none_or(|routes| routes.contains(&route))
        };
        let mut entries = Vec::new();
        let mut seen = BTreeSet::new();
        // `route` is the new set's, with the request for it.
        let mut add = |was: &'a Action, name: &str, route: Option<(&Route, &str)>| {
            let Some(is) = after.action(name).filter(|_| old.rule.applies_to(was)) else { return };
            let is_guard = |it: &&'a Invariant<'a>| match route {
                None => is_proved_of(it, is),
                Some((route, _)) => selects(it, route) && it.rule.applies_to(is),
            };
            let guards: Vec<_> = heirs.iter().copied().filter(is_guard).collect();
            let names_key = route.is_none_or(|(route, _)| route.path.contains('{'));
            let ids: Vec<&str> = guards.iter().map(|it| it.policy.id()).collect();
            if seen.insert((was.index, is.index, names_key, ids)) {
                let way = match route {
                    None => String::new(),
                    Some((route, request)) if route.action == name => format!(", by {request}"),
                    Some((_, request)) => format!(", should {request} come to ask for that"),
                };
                entries.push(Entry { actions: [was, is], guards, names_key, way });
            }
        };
        for &(action, _) in &old.actions {
            add(action, &action.name, None);
        }
        let routed = self.requests.iter().filter_map(|(request, [was, is])| {
            Some((was.filter(|was| selects(old, was))?, ((*is)?, request.as_str())))
        });
        for (was, route) in routed.clone() {
            if let Some(action) = before.action(&was.action) {
                add(action, &route.0.action, Some(route));
            }
        }
        // One about routes holds wherever they lead: it is there to catch a later change to the table.
        for (_, route) in routed.filter(|_| old.routes.is_some()) {
            before.actions().for_each(|action| add(action, &action.name, Some(route)));
        }
        entries
    }

    fn gap_at(
        &mut self,
        old: &'a Invariant<'a>,
        twin: Option<&'a Invariant<'a>>,
        entry: &Entry<'a>,
        shape: Shape,
    ) -> Result<Option<String>, Unknown> {
        let [was, is] = entry.actions;
        let is_same_action = was.name == is.name;
        let [old_files, new_files] = self.sides.map(|it| it.sources.entity_texts());
        let can_be_made = match is_same_action {
            true => shape.suits(is),
            false => Shape::all_of(is).any(|it| it.by_key == shape.by_key),
        };
        if !can_be_made
            || (shape.on_key() && was.on_org && !entry.names_key)
            || (twin.is_some() && is_same_action && old_files == new_files)
        {
            return Ok(None);
        }
        let [before, after] = self.models.as_mut().map_err(|why| why.clone())?;
        let given = after.given_limits();
        let guarded = described(before, old, shape, was, &given)?;
        let request = before.request(shape, was)?;
        if !shape.suits(is) {
            let why = format!("{} acts on another kind of resource{}", is.name, entry.way);
            let matters = self.solver.is_possible(&request, &guarded)?;
            return if matters { Err(Unknown::Because(why)) } else { Ok(None) };
        }
        if let Some(twin) = twin
            && described(after, twin, shape, is, &given)? == guarded
        {
            return Ok(None);
        }
        let request = request.merge(&*after.request(shape, is)?)?;
        for outcome in outcomes(&old.obligations) {
            let is_obliged =
                |it: &&Invariant<'_>| it.obligations.iter().all(|it| outcome.contains(it));
            let guards: Vec<_> = entry.guards.iter().copied().filter(is_obliged).collect();
            let mut goal = if is_same_action { guarded.clone() } else { for_action(&guarded, was) };
            for guard in &guards {
                goal = and(goal, not(described(after, guard, shape, is, &given)?));
            }
            if self.solver.narrow(&request, &goal, is)?.is_none() {
                continue;
            }
            let Some(goal) = self.solver.narrow(&request, &and(goal, given.clone()), is)? else {
                return Ok(Some(format!(
                    "{} under other limits than those of plans.json",
                    is.name
                )));
            };
            let found = self.solver.example(&request, &goal, &true.into())?.description;
            let words = self.confirm(old, entry, &guards, found)?;
            let terms = Value::from_iter(outcome);
            return Ok(Some(match guards.len() == entry.guards.len() {
                true => words,
                false => format!("{words}, allowed with {terms}"),
            }));
        }
        Ok(None)
    }

    /// Runs the solver's example through the real evaluator, and puts it in words.
    fn confirm(
        &self,
        old: &Invariant<'_>,
        entry: &Entry<'a>,
        guards: &[&Invariant<'_>],
        found: Description,
    ) -> Result<String, Unknown> {
        let [before, after] = self.sides.map(|side| &side.policy_set);
        let [was, is] = entry.actions;
        let defaults = Defaults::of(after.catalog());
        let scenario =
            |policy_set: &'a PolicySet, action: &'a Action, description: &Description| {
                let description = description.for_action(policy_set.catalog(), action);
                Scenario::new(policy_set, action, &description, &defaults)
            };
        let description = shrink(found, |description| {
            let both = (scenario(before, was, description), scenario(after, is, description));
            let (Ok(then), Ok(now)) = both else { return false };
            before.matches(&old.rule, &then.request()) != Ok(false)
                && guards.iter().all(|it| after.matches(&it.rule, &now.request()) == Ok(false))
        })?;
        let shown = scenario(after, is, &description).map_err(Unknown::Because)?;
        let is_read =
            |name: &str| guards.iter().chain([&old]).any(|it| it.rule.condition.gets(name));
        Ok(shown.in_words(&shown.spell_out(&description, is_read)))
    }
}

/// When `invariant` describes a request. As in a proof, it does so if it fails to evaluate.
fn described<'a>(
    model: &mut Model<'a>,
    invariant: &'a Invariant<'a>,
    shape: Shape,
    action: &Action,
    given_limits: &Term,
) -> Result<Term, Unknown> {
    let effect = model.effect(&invariant.rule, shape, action)?;
    let plans = if invariant.given_plans { given_limits.clone() } else { true.into() };
    Ok(and(or(effect.matches, effect.fails), plans))
}

/// The least obligations that an allow with `wanted` can carry: it always has the two standard ones.
fn outcomes(wanted: &Obligations) -> Vec<Obligations> {
    let standard = [
        ("delivery", [json!("live"), json!("capture")]),
        ("verify_domain", [json!(true), json!(false)]),
    ];
    let open = standard.iter().filter(|(name, _)| !wanted.iter().any(|it| it.0 == *name));
    open.fold(vec![wanted.clone()], |outcomes, (name, values)| {
        let with = |value: &Value| {
            let added = [((*name).to_owned(), value.clone())];
            outcomes.iter().map(|it| [it.as_slice(), &added].concat()).collect::<Vec<_>>()
        };
        values.iter().flat_map(with).collect()
    })
}
