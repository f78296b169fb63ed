//! `policy prove`: shows that the live set allows no request which an invariant describes.

use std::collections::BTreeMap;

use cedar_policy_symcc::{
    term::Term,
    term_factory::{and, or},
};
use serde_json::json;

pub use super::invariant::{Invariant, Invariants};
use super::{
    Solver, Workspace,
    scenario::{Defaults, Description, Scenario},
    symbolic::{Limits, Model, Shape, Unknown, Witness, shrink},
};
use crate::policy::{Action, Problem, Route, SourceFile, Sources};

#[derive(Debug)]
pub enum Verdict {
    Proved,
    /// It describes no request that can be made, so it guards nothing, which is a failure.
    Vacuous,
    Refuted(Counterexample),
    /// Neither proved nor refuted, which is a failure.
    Unknown(String),
}

/// A request that the real evaluator allows although the invariant describes it.
#[derive(Debug)]
pub struct Counterexample {
    /// Named facts about it, the first being the request in plain words.
    pub facts: Vec<(&'static str, String)>,
    /// The further actions for which the solver finds one.
    pub other_actions: Vec<String>,
}

pub struct Prover<'a> {
    workspace: &'a Workspace,
    model: Model<'a>,
    solver: &'a mut Solver,
}

impl<'a> Prover<'a> {
    pub fn new(workspace: &'a Workspace, solver: &'a mut Solver) -> Result<Self, String> {
        solver.start().map_err(|why| why.to_string())?;
        let model = Model::new(workspace, Limits::Any).map_err(|why| why.to_string())?;
        Ok(Self { workspace, model, solver })
    }

    pub fn prove(&mut self, invariant: &'a Invariant<'_>) -> Verdict {
        self.search(invariant).unwrap_or_else(|why| Verdict::Unknown(why.to_string()))
    }

    /// A warning if the invariant describes no request that its routes make today, unless it is
    /// written to catch a change of route.
    pub fn idle_on_its_routes(&mut self, invariant: &'a Invariant<'_>) -> Option<Problem> {
        if invariant.routes.is_none() || invariant.excepts_actions() {
            return None;
        }
        let (id, actions) = (invariant.policy.id(), invariant.actions.iter().map(|it| it.0));
        let message = match self.describes_any(invariant, actions) {
            Ok(true) => return None,
            Ok(false) => format!("\"{id}\" matches no request that its routes make today"),
            Err(why) => {
                format!("cannot tell whether \"{id}\" matches a request on its routes: {why}")
            }
        };
        let help = "compare its conditions with the actions that these routes ask for";
        Some(invariant.policy.problem(message).with_help(help))
    }

    fn search(&mut self, invariant: &'a Invariant<'_>) -> Result<Verdict, Unknown> {
        let mut found: Option<Counterexample> = None;
        for &(action, route) in &invariant.actions {
            for shape in Shape::all_of(action) {
                let request = self.model.request(shape, action)?;
                let described = self.described(invariant, shape, action)?;
                let access = self.model.access(shape, action)?;
                let obliged = access.obligations.include(&invariant.obligations);
                let goal = and(described, and(access.allowed, obliged));
                let Some(goal) = self.solver.narrow(&request, &goal, action)? else { continue };
                match &mut found {
                    Some(first) => first.other_actions.push(action.name.to_string()),
                    None => {
                        let preferred = self.model.given_limits();
                        let witness = self.solver.example(&request, &goal, &preferred)?;
                        found = Some(self.confirm(invariant, action, route, witness)?);
                    }
                }
                break;
            }
        }
        Ok(match found {
            Some(counterexample) => Verdict::Refuted(counterexample),
            None if self.says_anything(invariant)? => Verdict::Proved,
            None => Verdict::Vacuous,
        })
    }

    fn described(
        &mut self,
        invariant: &'a Invariant<'_>,
        shape: Shape,
        action: &Action,
    ) -> Result<Term, Unknown> {
        let effect = self.model.effect(&invariant.rule, shape, action)?;
        let plans = if invariant.given_plans { self.model.given_limits() } else { true.into() };
        // Like a live forbid, an invariant that fails to evaluate errs on the safe side.
        Ok(and(or(effect.matches, effect.fails), plans))
    }

    /// Whether it describes any request, wherever the routes lead.
    fn says_anything(&mut self, invariant: &'a Invariant<'_>) -> Result<bool, Unknown> {
        let Workspace { policy_set, rules, .. } = self.workspace;
        let is_set = |wanted| rules.iter().any(|rule| rule.obligations.contains(wanted));
        // A slip in its spelling would otherwise make any invariant true.
        if let Some((name, value)) = invariant.obligations.iter().find(|it| !is_set(it)) {
            let why = format!("no policy sets the obligation {name} to {value}: is it misspelt?");
            return Err(Unknown::Because(why));
        }
        let actions = policy_set.catalog().actions().filter(|it| invariant.rule.applies_to(it));
        self.describes_any(invariant, actions)
    }

    fn describes_any<'b>(
        &mut self,
        invariant: &'a Invariant<'_>,
        actions: impl Iterator<Item = &'b Action>,
    ) -> Result<bool, Unknown> {
        for action in actions {
            for shape in Shape::all_of(action) {
                let described = self.described(invariant, shape, action)?;
                let described = and(described, self.model.accepts(shape, action)?);
                if self
                    .solver
                    .narrow(&*self.model.request(shape, action)?, &described, action)?
                    .is_some()
                {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// Runs the solver's example through the real evaluator, and drops the facts that do not matter.
    fn confirm(
        &self,
        invariant: &Invariant<'_>,
        action: &Action,
        route: Option<&Route>,
        witness: Witness,
    ) -> Result<Counterexample, Unknown> {
        let breaks = |workspace: &Workspace, description: &Description| {
            let policy_set = &workspace.policy_set;
            let defaults = Defaults::of(self.workspace.policy_set.catalog());
            let action = policy_set.catalog().action(&action.name)?;
            let scenario = Scenario::new(policy_set, action, description, &defaults).ok()?;
            let decision = scenario.decide();
            let given = json!(decision.outcome.as_ref().ok()?);
            let is_obliged =
                invariant.obligations.iter().all(|(name, it)| given.get(name) == Some(it));
            let matched = policy_set.matches(&invariant.rule, &scenario.request());
            (is_obliged && matched != Ok(false)).then_some((
                decision.policies,
                given,
                matched.err(),
            ))
        };
        let supposed = match breaks(self.workspace, &witness.description) {
            Some(_) => None,
            None => Some(self.with_limits(&witness.limits)?),
        };
        let workspace = supposed.as_ref().unwrap_or(self.workspace);
        let policy_set = &self.workspace.policy_set;
        let defaults = Defaults::of(policy_set.catalog());
        let holds = |description: &Description| breaks(workspace, description).is_some();
        let description = shrink(witness.description, holds)?;
        let (policies, obligations, failure) =
            breaks(workspace, &description).ok_or_else(|| Unknown::unconfirmed(&description))?;
        let scenario =
            Scenario::new(policy_set, action, &description, &defaults).map_err(Unknown::Because)?;
        let is_read =
            |name: &str| invariant.rule.condition.gets(name) || self.workspace.gets(action, name);
        let description = scenario.spell_out(&description, is_read);

        let mut facts = vec![("allowed", scenario.in_words(&description))];
        facts.extend(route.map(|route| {
            let is_listed = policy_set.routes().iter().any(|listed| listed == route);
            let note = if is_listed { "" } else { " on this server, whatever routes.tsv says" };
            ("route", format!("{} {}{note}", route.method, route.path))
        }));
        if supposed.is_some() {
            let plan = &scenario.request().receiving_org().plan;
            let limit = workspace.policy_set.catalog().key_limit(plan);
            facts.push(("supposing", format!(
                "other plan limits, such as {} for {plan}; @given_plans holds them at those of plans.json",
                limit.map_or("none".to_owned(), |limit| limit.to_string())
            )));
        }
        if !invariant.obligations.is_empty() {
            facts.push(("obligations", obligations.to_string()));
        }
        facts
            .extend(failure.map(|why| ("note", format!("the invariant fails to evaluate: {why}"))));
        facts.extend(policies.iter().map(|id| ("permitted by", self.workspace.cite(id))));
        facts.push(("as facts", json!(description).to_string()));
        Ok(Counterexample { facts, other_actions: Vec::new() })
    }

    /// The same set with other numbers in plans.json.
    fn with_limits(&self, limits: &BTreeMap<String, i64>) -> Result<Workspace, Unknown> {
        let mut plans = Vec::new();
        for plan in self.workspace.policy_set.catalog().plan_entities() {
            let mut json = plan.to_json().map_err(Unknown::because)?;
            if let Some(attributes) = json.get_mut("attrs").and_then(|it| it.as_object_mut()) {
                attributes.remove("max_keys");
                let limit = limits.get(plan.id());
                attributes.extend(limit.map(|&limit| ("max_keys".to_owned(), limit.into())));
            }
            plans.push(json);
        }
        let plans = SourceFile::new("plans.json", &json!(plans).to_string());
        let sources = Sources { plans, ..self.workspace.sources.clone() };
        Workspace::compile(&self.workspace.location, sources).map_err(Unknown::because)
    }
}
