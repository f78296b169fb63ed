//! One policy set as formulas: when a rule matches, and when the engine allows.

use std::{collections::BTreeMap, sync::Arc};

use cedar_policy::{
    Effect::{Forbid, Permit},
    EntityUid, RequestEnv,
};
use cedar_policy_symcc::{
    CompiledPolicy, CompiledSchema, SymEnv, WellFormedAsserts, never_errors_asserts,
    never_matches_asserts,
    op::Op,
    term::Term,
    term_factory::{self as f, and, not, or},
    term_type::TermType,
};

use super::{
    Limits, Shape, Solver, Unknown,
    accepted::Acceptance,
    access::{Access, Obligations},
    entities::{Loaded, Plan, declared_limit, given_limits},
    facts::{Variables, asked_action},
    request::SymbolicRequest,
    rewrite::rewrite,
    tables::Tables,
    terms::{all, any, entity_name, var},
};
use crate::{
    domain::{Digest, Scope},
    policy::{Action, Limit, Rule, cedar::symbolic::with_optional_attributes},
    workbench::Workspace,
};

/// When one rule matches, and when it fails to evaluate.
#[derive(Debug, Clone)]
pub struct Effect {
    pub matches: Term,
    pub fails: Term,
}

/// How the engine runs a rule on a request: always with the context of the action asked for.
#[derive(Clone, Copy)]
struct Evaluation<'a> {
    shape: Shape,
    asked: &'a Action,
    /// What the rule sees as `action`: for obligations and for a session's scope, another one.
    action: &'a Action,
    is_on_own_org: bool,
}

/// A rule compiles alike for all actions of one shape and context, unless it mentions the action.
type EffectKey = (*const Rule, Shape, bool, TermType, Option<(usize, bool)>);

pub struct Model<'a> {
    workspace: &'a Workspace,
    schema: CompiledSchema,
    plans: Vec<Plan>,
    tables: Tables,
    variables: BTreeMap<Shape, Arc<Variables>>,
    effects: BTreeMap<EffectKey, Effect>,
    accesses: BTreeMap<(Shape, usize), Access>,
    requests: BTreeMap<(Shape, TermType), Arc<SymbolicRequest>>,
    environments: BTreeMap<(Shape, usize), (RequestEnv, SymEnv)>,
}

impl<'a> Model<'a> {
    pub fn new(workspace: &'a Workspace, limits: Limits) -> Result<Self, Unknown> {
        let catalog = workspace.policy_set.catalog();
        let plans = catalog.plan_entities().map(|plan| Plan::new(plan, catalog, limits));
        Ok(Self {
            workspace,
            schema: CompiledSchema::new(&with_optional_attributes(catalog.schema()))
                .map_err(Unknown::because)?,
            plans: plans.collect::<Result<_, _>>()?,
            tables: Tables::new(catalog, &workspace.sources)?,
            variables: BTreeMap::new(),
            effects: BTreeMap::new(),
            accesses: BTreeMap::new(),
            requests: BTreeMap::new(),
            environments: BTreeMap::new(),
        })
    }

    pub fn given_limits(&self) -> Term {
        given_limits(&self.plans)
    }

    /// All the requests of this shape for this action.
    pub fn request(
        &mut self,
        shape: Shape,
        action: &Action,
    ) -> Result<Arc<SymbolicRequest>, Unknown> {
        let (_, environment) = self.environment(shape, action)?;
        let variables = self.variables(shape);
        let key = (shape, environment.request.context.type_of());
        if let Some(known) = self.requests.get(&key) {
            return Ok(known.clone());
        }
        let catalog = self.workspace.policy_set.catalog();
        let request = SymbolicRequest::new(variables, environment, &self.plans, catalog, action)?;
        Ok(self.requests.entry(key).or_insert(Arc::new(request)).clone())
    }

    /// Whether any request at all makes `rule` match or fail.
    pub fn can_apply(&mut self, rule: &'a Rule, solver: &mut Solver) -> Result<bool, Unknown> {
        let actions = self.workspace.policy_set.catalog().actions();
        for action in actions.filter(|it| !rule.obligations.is_empty() || rule.applies_to(it)) {
            for shape in Shape::all_of(action) {
                let Effect { matches, fails } = self.effect(rule, shape, action)?;
                if solver.is_satisfiable(&*self.request(shape, action)?, or(matches, fails))? {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    pub fn access(&mut self, shape: Shape, action: &Action) -> Result<Access, Unknown> {
        if !shape.suits(action) {
            return Ok(Access::never());
        }
        if let Some(known) = self.accesses.get(&(shape, action.index)) {
            return Ok(known.clone());
        }
        let (mut permits, mut blocks) = (Vec::new(), Vec::new());
        let mut obligations = Obligations::default();
        for rule in &self.workspace.rules {
            if rule.obligations.is_empty() && !rule.applies_to(action) {
                continue;
            }
            let Effect { matches, fails } = self.effect(rule, shape, action)?;
            blocks.push(fails);
            for (name, value) in &rule.obligations {
                obligations.add(name, value, &matches);
            }
            match rule.effect {
                Forbid => blocks.push(matches),
                Permit if rule.obligations.is_empty() => permits.push(matches),
                Permit => {}
            }
        }
        let accepted = self.accepts(shape, action)?;
        let allowed = all([any(permits), not(any(blocks)), obligations.are_usable(), accepted]);
        let access = Access { allowed, obligations };
        self.accesses.insert((shape, action.index), access.clone());
        Ok(access)
    }

    /// When an answer gives a user at least `scope`, as `PolicySet::scope_of` finds it.
    pub fn user_has_scope(&mut self, scope: Scope, asked: &Action) -> Term {
        let Workspace { policy_set, rules, .. } = self.workspace;
        let entities = self.tables.digest().to_owned();
        let shape = Shape { by_key: false, resource_type: "Org" };
        let groups = Scope::ALL.iter().filter(|it| **it >= scope);
        let mut grants = Vec::new();
        for action in groups.filter_map(|it| policy_set.catalog().action_or_group(it.as_str())) {
            let is_permit = |it: &&Rule| it.effect == Permit && it.applies_to(action);
            for rule in rules.iter().filter(is_permit) {
                let evaluation = Evaluation { shape, asked, action, is_on_own_org: true };
                // A rule need not be valid in the context of another action than its own. Nothing is
                // then known of it but that it says the same wherever it and the entities are the same.
                let unknown = |_| {
                    let text = format!("{entities} {}", rule.condition);
                    let digest = hex::encode(Digest::of(&text).0);
                    var(&format!("{digest} {} {}", action.name, asked.name), TermType::Bool)
                };
                grants.push(self.evaluate(rule, evaluation).map_or_else(unknown, |it| it.matches));
            }
        }
        any(grants)
    }

    /// `rule` on a request for `asked`, which it is taken to apply to.
    pub fn effect(
        &mut self,
        rule: &'a Rule,
        shape: Shape,
        asked: &Action,
    ) -> Result<Effect, Unknown> {
        let obligations = self.workspace.policy_set.catalog().obligations();
        let action = obligations.filter(|_| !rule.obligations.is_empty()).unwrap_or(asked);
        self.evaluate(rule, Evaluation { shape, asked, action, is_on_own_org: false })
    }

    /// Whether the policies get to decide: the caller's fields and resource are no 422, the stored
    /// attributes that they read fit the schema, and the key has no limit that they do not enforce.
    pub fn accepts(&mut self, shape: Shape, action: &Action) -> Result<Term, Unknown> {
        let Workspace { policy_set, rules, .. } = self.workspace;
        let (request, variables) = (self.request(shape, action)?, self.variables(shape));
        let (catalog, acceptance) = (policy_set.catalog(), Acceptance(policy_set.catalog()));
        let passed = request.caller_fields().map(|(name, field)| {
            let is_required = action.team_fields.get(name).is_some_and(|it| it.is_required);
            acceptance.takes(field, name, is_required)
        });
        let mut conditions: Vec<Term> = passed.collect();
        let is_read = |name: &str| {
            let mut rules =
                rules.iter().filter(|it| !it.obligations.is_empty() || it.applies_to(action));
            rules.any(|rule| rule.condition.gets(name))
        };
        let has_target = action.has_context_field("target");
        for party in variables.parties().filter(|it| has_target || it.id != variables.target.id) {
            let declared = catalog.team_attributes(party.entity_type);
            for (name, value) in request.team_attributes(party) {
                if catalog.is_service_type(party.entity_type) || is_read(name) {
                    let is_required = declared.get(name).is_some_and(|it| it.is_required);
                    conditions.push(acceptance.takes(&value, &party.path_of(name), is_required));
                }
            }
        }
        let unenforced = policy_set.unenforced_limits().iter().filter(|_| shape.by_key);
        let has_no_such_limit = unenforced.map(|&limit| {
            let value = variables.principal.get(limit.field());
            if limit == Limit::Disabled { not(value) } else { f::is_none(value) }
        });
        Ok(and(all(conditions), all(has_no_such_limit)))
    }

    /// Whether each stored attribute fits the schema, by its path, whether a policy reads it or not.
    pub fn stored_fit(
        &mut self,
        shape: Shape,
        action: &Action,
    ) -> Result<Vec<(String, Term)>, Unknown> {
        let (request, variables) = (self.request(shape, action)?, self.variables(shape));
        let (catalog, mut fits) = (self.workspace.policy_set.catalog(), Vec::new());
        for party in variables.parties().filter(|it| !catalog.is_service_type(it.entity_type)) {
            for (name, value) in request.team_attributes(party) {
                let path = party.path_of(name);
                let fit = Acceptance(catalog).takes(&value, &path, false);
                fits.push((path, fit));
            }
        }
        Ok(fits)
    }

    fn evaluate(&mut self, rule: &'a Rule, evaluation: Evaluation<'_>) -> Result<Effect, Unknown> {
        let Evaluation { shape, asked, action, is_on_own_org } = evaluation;
        let (request, environment) = self.environment(shape, asked)?;
        let context = environment.request.context.type_of();
        let seen_action = rule.condition.mentions_action().then_some(action.index);
        let seen_actions = seen_action.map(|seen| (seen, seen == asked.index));
        let key = (rule as *const Rule, shape, is_on_own_org, context, seen_actions);
        if let Some(known) = self.effects.get(&key) {
            return Ok(known.clone());
        }
        let refuse = |why: &dyn std::fmt::Display| {
            Unknown::Because(format!("the policy \"{}\" cannot be reasoned about: {why}", rule.id))
        };
        let catalog = self.workspace.policy_set.catalog();
        if declared_limit(catalog).is_none()
            && rule.condition.names().any(|name| name == "max_keys")
        {
            return Err(refuse(
                &"a plan that is no longer defined has max_keys 0, so declare `max_keys?: Long` on Plan",
            ));
        }
        let compiled = CompiledPolicy::compile_with_custom_symenv(
            &rule.condition.to_policy(&rule.id, &action.entity),
            &request,
            catalog.schema(),
            environment,
        )
        .map_err(|error| refuse(&error))?;
        let mut variables = self.variables(shape);
        if is_on_own_org {
            variables = Arc::new(variables.on_own_org());
        }
        let (plans, tables) = (&self.plans, &self.tables);
        let loaded = Loaded { variables: &variables, action: asked, catalog, plans, tables };
        let asked = (seen_action == Some(asked.index)).then(|| literal(asked));
        let generalize = |term: &Term| match term {
            Term::App { op: Op::SetMember, args, .. } if args.first() == asked.as_ref() => {
                args.get(1).map(|set| f::set_member(asked_action(), set.clone()))
            }
            _ => None,
        };
        // Each ends with the negation of its claim; before it come facts about arbitrary hierarchies.
        let last = |asserts: WellFormedAsserts<'_>| {
            let term = asserts.asserts().last().map(|term| loaded.put_into(term));
            let term = term.map(|it| if asked.is_some() { rewrite(&it, &generalize) } else { it });
            term.ok_or_else(|| refuse(&"it compiled to nothing"))
        };
        let effect = Effect {
            matches: last(never_matches_asserts(&compiled))?,
            fails: last(never_errors_asserts(&compiled))?,
        };
        self.effects.insert(key, effect.clone());
        Ok(effect)
    }

    fn variables(&mut self, shape: Shape) -> Arc<Variables> {
        self.variables.entry(shape).or_insert_with(|| Arc::new(Variables::new(shape))).clone()
    }

    fn environment(
        &mut self,
        shape: Shape,
        action: &Action,
    ) -> Result<(RequestEnv, SymEnv), Unknown> {
        if let Some(known) = self.environments.get(&(shape, action.index)) {
            return Ok(known.clone());
        }
        let request = RequestEnv::new(
            entity_name(shape.principal_type()),
            action.entity.uid().into(),
            entity_name(shape.resource_type),
        );
        let environment = self.schema.sym_env(&request).map_err(Unknown::because)?;
        self.environments.insert((shape, action.index), (request.clone(), environment.clone()));
        Ok((request, environment))
    }
}

/// `term`, which is about a request for `action`, with that action written out.
pub fn for_action(term: &Term, action: &Action) -> Term {
    let (variable, action) = (asked_action(), literal(action));
    rewrite(term, &|term| (*term == variable).then(|| action.clone()))
}

fn literal(action: &Action) -> Term {
    EntityUid::from(action.entity.uid()).into()
}
