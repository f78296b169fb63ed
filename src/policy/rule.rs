//! One policy, prepared for evaluation.

use cedar_policy_core::ast::{
    ActionConstraint, BinaryOp, Effect, EntityUID, Expr, ExprKind, Literal, Var,
};
use http::StatusCode;
use serde::Deserialize;
use serde_json::Value;
use smol_str::SmolStr;

use super::{
    Action, Problem,
    catalog::OBLIGATIONS,
    expr::{depth, replace},
    parse::NamedPolicy,
    reads::Reads,
    values::TYPES,
};
use crate::domain::{ApiError, Delivery};

const OBLIGATION_PREFIX: &str = "obligation_";
const MAX_CODE_CHARS: usize = 64;

/// A policy, split into the actions that it is for and the rest.
#[derive(Debug)]
pub struct Rule {
    pub id: SmolStr,
    pub effect: Effect,
    /// Everything but the action constraint, which slicing has already settled.
    pub condition: Expr,
    pub(super) depth: usize,
    pub(super) reads: Reads,
    /// Whether the condition has the variable `action`.
    pub mentions_action: bool,
    pub obligations: Vec<(String, Value)>,
    actions: ActionConstraint,
    code: Option<SmolStr>,
    message: Option<String>,
}

impl Rule {
    pub fn new(named: &NamedPolicy) -> Result<Self, Problem> {
        let policy = named.ast();
        let parts =
            [policy.principal_constraint().as_expr(), policy.resource_constraint().as_expr()];
        let condition = parts
            .into_iter()
            .chain(policy.non_scope_constraints().cloned())
            .filter(|part| !matches!(part.expr_kind(), ExprKind::Lit(Literal::Bool(true))))
            .reduce(Expr::and)
            .unwrap_or_else(|| Expr::val(true));
        let obligations = named.policy.annotations().filter_map(|(name, text)| {
            let name = name.strip_prefix(OBLIGATION_PREFIX)?;
            let value: Value = serde_json::from_str(text).unwrap_or_else(|_| text.into());
            // Serde has a second spelling for it, and proofs compare spellings.
            let delivery = Delivery::deserialize(&value).ok().filter(|_| name == "delivery");
            Some((name.to_owned(), delivery.map_or(value, |it| it.as_str().into())))
        });
        let mentions_action = condition.subexpressions().any(is_action);
        let rule = Self {
            id: named.id().into(),
            effect: policy.effect(),
            reads: Reads::of(&condition),
            depth: depth(&condition),
            mentions_action,
            condition,
            obligations: obligations.collect(),
            actions: policy.action_constraint().clone(),
            code: named.policy.annotation("code").map(SmolStr::new),
            message: named
                .policy
                .annotation("message")
                .filter(|text| !text.is_empty())
                .map(str::to_owned),
        };
        rule.check_annotations().map_err(|message| named.problem(message))?;
        Ok(rule)
    }

    fn check_annotations(&self) -> Result<(), String> {
        let is_word = |code: &str| {
            (1..=MAX_CODE_CHARS).contains(&code.len())
                && code.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte))
        };
        if !self.code.as_deref().is_none_or(is_word) {
            return Err(format!(
                "@code must be 1 to {MAX_CODE_CHARS} letters, digits, `_`, `-` or `.`"
            ));
        }
        let is_for_obligations =
            matches!(&self.actions, ActionConstraint::Eq(uid) if uid.eid().as_ref() == OBLIGATIONS);
        let may_oblige = is_for_obligations && self.effect == Effect::Permit;
        if !self.obligations.is_empty() && !may_oblige {
            return Err(format!(
                "obligations belong on a permit for `action == Action::\"{OBLIGATIONS}\"`"
            ));
        }
        Ok(())
    }

    pub fn applies_to(&self, action: &Action) -> bool {
        if action.name == OBLIGATIONS {
            return !self.obligations.is_empty();
        }
        match &self.actions {
            ActionConstraint::Any => true,
            ActionConstraint::Eq(uid) => **uid == *action.uid(),
            ActionConstraint::In(uids) => {
                uids.iter().any(|uid| **uid == *action.uid() || action.entity.is_descendant_of(uid))
            }
        }
    }

    /// Whether it gets an attribute or context field of this name.
    pub fn gets(&self, name: &str) -> bool {
        let is_it = |node: &Expr| matches!(node.expr_kind(), ExprKind::GetAttr { attr, .. } if attr == name);
        self.condition.subexpressions().any(is_it)
    }

    /// Whether it gets or tests for an attribute or context field of this name.
    pub fn mentions(&self, name: &str) -> bool {
        self.condition.subexpressions().any(|node| match node.expr_kind() {
            ExprKind::GetAttr { attr, .. } | ExprKind::HasAttr { attr, .. } => attr == name,
            ExprKind::ExtHasAttr { attrs, .. } => attrs.iter().any(|attr| attr == name),
            _ => false,
        })
    }

    /// The condition, with `action` written out as this one.
    pub fn condition_for(&self, action: &Action) -> Expr {
        if !self.mentions_action {
            return self.condition.clone();
        }
        replace(&self.condition, &|node| is_action(node).then(|| Expr::val(action.uid().clone())))
    }

    /// What the customer is told when this rule forbids.
    pub fn error(&self) -> ApiError {
        let mut error = match self.code.as_deref().unwrap_or("forbidden") {
            "not_found" => ApiError::not_found(),
            code => {
                ApiError::new(StatusCode::FORBIDDEN, code, "A policy does not allow this request.")
            }
        };
        if let Some(message) = &self.message {
            error.message.clone_from(message);
        }
        error
    }

    /// The id of an organization, key or user that must take part for the rule to match.
    ///
    /// Only leading tests that cannot fail count, so skipping the rule never hides an error.
    pub fn anchor(&self) -> Option<&str> {
        let mut pending = vec![&self.condition];
        while let Some(test) = pending.pop() {
            match test.expr_kind() {
                ExprKind::And { left, right } => pending.extend([&**right, &**left]),
                ExprKind::Is { expr, .. } if is_party(expr) => {}
                ExprKind::BinaryApp { op: BinaryOp::Eq | BinaryOp::In, arg1, arg2 }
                    if is_party(arg1) =>
                {
                    return as_record(arg2).map(|uid| uid.eid().as_ref());
                }
                _ => break,
            }
        }
        None
    }
}

fn is_action(expr: &Expr) -> bool {
    matches!(expr.expr_kind(), ExprKind::Var(Var::Action))
}

/// `principal`, `resource` or `principal.org`.
fn is_party(expr: &Expr) -> bool {
    match expr.expr_kind() {
        ExprKind::Var(Var::Principal | Var::Resource) => true,
        ExprKind::GetAttr { expr, attr } => {
            attr == "org" && matches!(expr.expr_kind(), ExprKind::Var(Var::Principal))
        }
        _ => false,
    }
}

fn as_entity(expr: &Expr) -> Option<&EntityUID> {
    match expr.expr_kind() {
        ExprKind::Lit(Literal::EntityUID(uid)) => Some(uid),
        _ => None,
    }
}

fn as_record(expr: &Expr) -> Option<&EntityUID> {
    as_entity(expr).filter(|uid| TYPES.is_record(uid.entity_type()))
}

/// The organizations, keys and users that a condition names.
pub fn record_literals(condition: &Expr) -> impl Iterator<Item = &EntityUID> {
    condition.subexpressions().filter_map(as_record)
}

/// The actions that a condition names and whose groups it may ask about. Only the left side of an
/// `in` is looked up, so there are none if that is always one of the request's own entities.
pub fn action_literals(condition: &Expr) -> impl Iterator<Item = &EntityUID> {
    let looks_up = condition.subexpressions().any(|node| {
        matches!(node.expr_kind(), ExprKind::BinaryApp { op: BinaryOp::In, arg1, .. }
            if !matches!(arg1.expr_kind(), ExprKind::Var(_)))
    });
    condition.subexpressions().filter_map(as_entity).filter(move |uid| looks_up && uid.is_action())
}
