//! One policy set as formulas: when a rule matches, and when the engine allows.

use std::{collections::BTreeMap, sync::Arc};

use cedar_policy::{EntityUid, Policy, RequestEnv};
use cedar_policy_core::ast::{self, BinaryOp, Expr, ExprKind, Literal, Var};
use cedar_policy_symcc::{
    CompiledPolicy, CompiledSchema, SymEnv, WellFormedAsserts, never_errors_asserts,
    never_matches_asserts,
    term::Term,
    term_factory::{self as f, and, not, or},
    term_type::TermType,
};
use serde_json::{Value, json};

use super::{
    Limits, Shape, Solver, Unknown,
    facts::{Variables, caller_field, caller_fields},
    lower::{Lowering, Plan, given_limits},
    request::Request,
    terms::{all, any, entity_name, if_present, is_one_of},
    type_name,
};
use crate::{
    policy::{Action, Rule},
    workbench::Workspace,
};

/// When one rule matches, and when it fails to evaluate.
#[derive(Debug, Clone)]
pub struct Effect {
    pub matches: Term,
    pub fails: Term,
}

/// When the engine allows one action, and on what terms.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Access {
    pub allowed: Term,
    pub obligations: Obligations,
}

/// When each obligation is set, by its name and its value in JSON.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Obligations(BTreeMap<(String, String), Term>);

impl Access {
    pub fn never() -> Self {
        Self { allowed: false.into(), obligations: Obligations::default() }
    }
}

impl Obligations {
    pub fn include(&self, wanted: &[(String, Value)]) -> Term {
        all(wanted.iter().map(|(name, value)| self.when(&(name.clone(), value.to_string()))))
    }

    pub fn differ_from(&self, other: &Self) -> Term {
        let keys = self.0.keys().chain(other.0.keys());
        any(keys.map(|key| not(f::eq(self.when(key), other.when(key)))))
    }

    fn when(&self, key: &(String, String)) -> Term {
        self.0.get(key).cloned().unwrap_or(false.into())
    }

    /// The engine denies unless the two standard obligations are set and none is set in two ways.
    fn are_usable(&self) -> Term {
        let is_set = |name: &str, values: [Value; 2]| {
            any(values.map(|value| self.include(&[(name.to_owned(), value)])))
        };
        let clashes = self.0.iter().flat_map(|(a, when_a)| {
            let rivals = self.0.iter().filter(move |(b, _)| a.0 == b.0 && a.1 < b.1);
            rivals.map(|(_, when_b)| and(when_a.clone(), when_b.clone()))
        });
        all([
            is_set("delivery", [json!("live"), json!("capture")]),
            is_set("verify_domain", [json!(true), json!(false)]),
            not(any(clashes)),
        ])
    }
}

/// A rule compiles alike for all actions of one shape and context, unless it mentions the action.
type EffectKey = (*const Rule, Shape, TermType, Option<usize>);

pub struct Model<'a> {
    workspace: &'a Workspace,
    schema: CompiledSchema,
    plans: Vec<Plan>,
    variables: BTreeMap<Shape, Arc<Variables>>,
    effects: BTreeMap<EffectKey, Effect>,
    accesses: BTreeMap<(Shape, usize), Access>,
    requests: BTreeMap<(Shape, TermType), Arc<Request>>,
    environments: BTreeMap<(Shape, usize), (RequestEnv, SymEnv)>,
}

impl<'a> Model<'a> {
    pub fn new(workspace: &'a Workspace, limits: Limits) -> Result<Self, Unknown> {
        let catalog = workspace.rulebook.catalog();
        let plans = catalog.plan_entities().map(|plan| Plan::new(plan, catalog, limits));
        Ok(Self {
            workspace,
            schema: CompiledSchema::new(catalog.schema()).map_err(Unknown::because)?,
            plans: plans.collect::<Result<_, _>>()?,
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
    pub fn request(&mut self, shape: Shape, action: &Action) -> Result<Arc<Request>, Unknown> {
        let (_, environment) = self.environment(shape, action)?;
        let variables = self.variables(shape);
        let key = (shape, environment.request.context.type_of());
        let build = || Arc::new(Request::new(variables, environment, &self.plans));
        Ok(self.requests.entry(key).or_insert_with(build).clone())
    }

    /// Whether any request at all makes `rule` match or fail.
    pub fn can_apply(&mut self, rule: &'a Rule, solver: &mut Solver) -> Result<bool, Unknown> {
        let actions = self.workspace.rulebook.catalog().actions();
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
                let when =
                    obligations.0.entry((name.clone(), value.to_string())).or_insert(false.into());
                *when = or(when.clone(), matches.clone());
            }
            match rule.effect {
                ast::Effect::Forbid => blocks.push(matches),
                ast::Effect::Permit if rule.obligations.is_empty() => permits.push(matches),
                ast::Effect::Permit => {}
            }
        }
        let accepted = self.accepts_context(shape, action)?;
        let allowed = all([any(permits), not(any(blocks)), obligations.are_usable(), accepted]);
        let access = Access { allowed, obligations };
        self.accesses.insert((shape, action.index), access.clone());
        Ok(access)
    }

    /// `rule` on a request for `action`, which it is taken to apply to.
    pub fn effect(
        &mut self,
        rule: &'a Rule,
        shape: Shape,
        action: &Action,
    ) -> Result<Effect, Unknown> {
        let is_action = |node: &Expr| matches!(node.expr_kind(), ExprKind::Var(Var::Action));
        let mentions_action = rule.condition.subexpressions().any(is_action);
        let obligations = self.workspace.rulebook.catalog().obligations();
        let action = obligations
            .filter(|_| mentions_action && !rule.obligations.is_empty())
            .unwrap_or(action);
        let (request, environment) = self.environment(shape, action)?;
        let context = environment.request.context.type_of();
        let key = (rule as *const Rule, shape, context, mentions_action.then_some(action.index));
        if let Some(known) = self.effects.get(&key) {
            return Ok(known.clone());
        }
        let refuse = |why: &dyn std::fmt::Display| {
            Unknown::Because(format!("the policy \"{}\" cannot be reasoned about: {why}", rule.id))
        };
        if let Some(uid) = rule.condition.subexpressions().find_map(|it| self.looked_up(it)) {
            return Err(refuse(&format!(
                "it looks into {uid}, of which the engine knows nothing unless it takes part in the \
                 request; go through `principal` or `resource` instead"
            )));
        }
        let id = ast::PolicyID::from_string(&rule.id);
        let policy =
            ast::Policy::from_when_clause(ast::Effect::Permit, rule.condition.clone(), id, None);
        let schema = self.schema.schema();
        let compiled = CompiledPolicy::compile_with_custom_symenv(
            &Policy::from(policy),
            &request,
            schema,
            environment,
        )
        .map_err(|error| refuse(&error))?;
        // Each ends with the negation of its claim; before it come facts about arbitrary hierarchies.
        let last = |asserts: WellFormedAsserts<'_>| {
            asserts.asserts().last().cloned().ok_or_else(|| refuse(&"it compiled to nothing"))
        };
        let (matches, fails) =
            (last(never_matches_asserts(&compiled))?, last(never_errors_asserts(&compiled))?);
        let variables = self.variables(shape);
        let mut lowering = Lowering::new(&variables, &self.plans);
        let effect = Effect { matches: lowering.lower(&matches), fails: lowering.lower(&fails) };
        self.effects.insert(key, effect.clone());
        Ok(effect)
    }

    /// The named entity whose attributes or ancestors `node` reads, if the engine may lack it.
    fn looked_up<'e>(&self, node: &'e Expr) -> Option<&'e ast::EntityUID> {
        let mut pending: Vec<&Expr> = match node.expr_kind() {
            ExprKind::GetAttr { expr, .. }
            | ExprKind::HasAttr { expr, .. }
            | ExprKind::ExtHasAttr { expr, .. }
            | ExprKind::BinaryApp { op: BinaryOp::In, arg1: expr, .. } => vec![expr],
            _ => return None,
        };
        while let Some(source) = pending.pop() {
            match source.expr_kind() {
                ExprKind::If { then_expr, else_expr, .. } => {
                    pending.extend([&**then_expr, else_expr])
                }
                ExprKind::Record(fields) => pending.extend(fields.values()),
                ExprKind::Lit(Literal::EntityUID(uid)) => match type_name(uid) {
                    "Key" | "Org" | "User" => return Some(uid),
                    "Plan" if !self.plans.iter().any(|it| it.name == uid.eid().as_ref()) => {
                        return Some(uid);
                    }
                    _ => {}
                },
                _ => {}
            }
        }
        None
    }

    /// The server answers 422 when a required field is missing or a value is not in its enumeration.
    fn accepts_context(&mut self, shape: Shape, action: &Action) -> Result<Term, Unknown> {
        let (_, environment) = self.environment(shape, action)?;
        let context = environment.request.context.type_of();
        Ok(all(caller_fields(&context).into_iter().map(|(name, declared)| {
            let field = caller_field(name, declared);
            let is_optional = matches!(declared, TermType::Option { .. });
            let is_known = if_present(&field, |value| {
                let TermType::Entity { ety } = value.type_of() else { return true.into() };
                let members = environment.entities.get(&ety).and_then(|it| it.members.as_ref());
                is_one_of(value, members.into_iter().flatten().map(AsRef::as_ref))
            });
            and(or(is_optional.into(), f::is_some(field)), is_known)
        })))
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
            EntityUid::from(action.uid().clone()),
            entity_name(shape.resource_type()),
        );
        let environment = self.schema.sym_env(&request).map_err(Unknown::because)?;
        self.environments.insert((shape, action.index), (request.clone(), environment.clone()));
        Ok((request, environment))
    }
}
