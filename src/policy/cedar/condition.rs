//! Looks into a policy.

use std::{fmt, ops::Range, sync::Arc};

use cedar_policy::{Policy, Template};
use cedar_policy_core::{
    ast::{self, ActionConstraint, BinaryOp, Expr, ExprBuilder, ExprKind, Literal, UnaryOp, Var},
    expr_builder::ExprBuilder as _,
    parser::Loc,
};

use super::{Entity, Uid};

/// When a policy matches. The actions that it is for are kept apart, as slicing settles them.
#[derive(Debug, Clone)]
pub struct Condition {
    pub(super) expr: Expr,
    pub(super) depth: usize,
    actions: ActionConstraint,
}

impl Condition {
    pub fn of(policy: &Policy) -> Self {
        let policy: &ast::Policy = policy.as_ref();
        let expr =
            [policy.principal_constraint().as_expr(), policy.resource_constraint().as_expr()]
                .into_iter()
                .chain(policy.non_scope_constraints().cloned())
                .filter(|part| !matches!(part.expr_kind(), ExprKind::Lit(Literal::Bool(true))))
                .reduce(Expr::and)
                .unwrap_or_else(|| Expr::val(true));
        Self { depth: depth(&expr), expr, actions: policy.action_constraint().clone() }
    }

    /// One of its expressions.
    pub(super) fn part(&self, expr: &Expr) -> Self {
        Self { expr: expr.clone(), depth: self.depth, actions: ActionConstraint::Any }
    }

    pub fn is_for(&self, action: &Entity) -> bool {
        let is_it = |uid: &Arc<ast::EntityUID>| **uid == *action.0.uid();
        match &self.actions {
            ActionConstraint::Any => true,
            ActionConstraint::Eq(uid) => is_it(uid),
            ActionConstraint::In(uids) => {
                uids.iter().any(|uid| is_it(uid) || action.0.is_descendant_of(uid))
            }
        }
    }

    /// The id in `action == …`.
    pub fn sole_action(&self) -> Option<&str> {
        let ActionConstraint::Eq(uid) = &self.actions else { return None };
        Some(uid.eid().as_ref())
    }

    /// The entities that it names, each with its place in the file if that is known.
    pub fn literals(&self) -> impl Iterator<Item = (Uid, Option<Range<usize>>)> {
        self.expr
            .subexpressions()
            .filter_map(|node| Some((as_uid(node)?, node.source_loc().map(span))))
    }

    /// The attributes and context fields that it gets or tests for.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.expr.subexpressions().filter_map(as_look_up).flat_map(|(_, names)| names)
    }

    pub fn gets(&self, name: &str) -> bool {
        self.any(|node| matches!(node, ExprKind::GetAttr { attr, .. } if attr == name))
    }

    /// The context as a whole, say in a comparison, shows every field without naming one.
    pub fn has_whole_context(&self) -> bool {
        let bases = self.expr.subexpressions().filter_map(as_look_up);
        let field_uses = bases.filter(|(base, _)| is_variable(base, Var::Context));
        self.expr.subexpressions().filter(|it| is_variable(it, Var::Context)).count()
            > field_uses.count()
    }

    pub fn uses_tags(&self) -> bool {
        self.any(|node| {
            matches!(node, ExprKind::BinaryApp { op: BinaryOp::GetTag | BinaryOp::HasTag, .. })
        })
    }

    pub fn mentions_action(&self) -> bool {
        mentions_action(&self.expr)
    }

    /// Whether it has something like `unless { action == … }`.
    pub fn negates_action(&self) -> bool {
        self.any(|node| matches!(node, ExprKind::UnaryApp { op: UnaryOp::Not, arg } if mentions_action(arg)))
    }

    /// Whether it asks for the ancestors of anything but the request's own entities.
    pub fn looks_up_ancestors(&self) -> bool {
        self.any(|node| {
            matches!(node, ExprKind::BinaryApp { op: BinaryOp::In, arg1, .. }
                if !matches!(arg1.expr_kind(), ExprKind::Var(_)))
        })
    }

    /// An organization, key or user that must take part for it to hold.
    ///
    /// Only leading tests that cannot fail count, so skipping the policy never hides an error.
    pub fn anchor(&self) -> Option<Uid> {
        self.anchor_on(&[Var::Principal, Var::Resource])
    }

    /// An anchor that the principal must be, or be in.
    pub fn principal_anchor(&self) -> Option<Uid> {
        self.anchor_on(&[Var::Principal])
    }

    fn anchor_on(&self, variables: &[Var]) -> Option<Uid> {
        let is_party = |expr: &Expr| match expr.expr_kind() {
            ExprKind::Var(variable) => variables.contains(variable),
            ExprKind::GetAttr { expr, attr } => attr == "org" && is_variable(expr, Var::Principal),
            _ => false,
        };
        let mut pending = vec![&self.expr];
        while let Some(test) = pending.pop() {
            match test.expr_kind() {
                ExprKind::And { left, right } => pending.extend([&**right, &**left]),
                ExprKind::Is { expr, .. } if is_party(expr) => {}
                ExprKind::BinaryApp { op: BinaryOp::Eq | BinaryOp::In, arg1, arg2 }
                    if is_party(arg1) =>
                {
                    return as_uid(arg2).filter(Uid::is_stored);
                }
                _ => break,
            }
        }
        None
    }

    /// A `permit` for any action that matches when this holds, with `action` written out.
    pub fn to_policy(&self, id: &str, action: &Entity) -> Policy {
        let expr = with_action(&self.expr, &Expr::val(action.0.uid().clone()));
        ast::Policy::from_when_clause(
            ast::Effect::Permit,
            expr,
            ast::PolicyID::from_string(id),
            None,
        )
        .into()
    }

    fn any(&self, is_it: impl Fn(&ExprKind) -> bool) -> bool {
        self.expr.subexpressions().any(|node| is_it(node.expr_kind()))
    }
}

/// Without layout, comments and annotations.
impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} && {}", self.actions, self.expr)
    }
}

/// Without layout and comments.
pub fn text_of_policy(policy: &Policy) -> String {
    AsRef::<ast::Policy>::as_ref(policy).to_string()
}

pub fn span_of_policy(policy: &Policy) -> Range<usize> {
    AsRef::<ast::Policy>::as_ref(policy).loc().map_or(0..0, span)
}

pub fn span_of_template(template: &Template) -> Range<usize> {
    AsRef::<ast::Template>::as_ref(template).loc().map_or(0..0, span)
}

fn span(location: &Loc) -> Range<usize> {
    location.start()..location.end()
}

pub(super) fn is_variable(expr: &Expr, variable: Var) -> bool {
    matches!(expr.expr_kind(), ExprKind::Var(it) if *it == variable)
}

fn mentions_action(expr: &Expr) -> bool {
    expr.subexpressions().any(|node| is_variable(node, Var::Action))
}

pub(super) fn as_uid(expr: &Expr) -> Option<Uid> {
    let ExprKind::Lit(Literal::EntityUID(uid)) = expr.expr_kind() else { return None };
    Some(Uid((**uid).clone()))
}

fn depth(expr: &Expr) -> usize {
    1 + children(&mut expr.expr_kind().clone()).into_iter().map(|it| depth(it)).max().unwrap_or(0)
}

fn with_action(expr: &Expr, action: &Expr) -> Expr {
    if is_variable(expr, Var::Action) {
        return action.clone();
    }
    let mut kind = expr.expr_kind().clone();
    for child in children(&mut kind) {
        *child = with_action(child, action);
    }
    ExprBuilder::<()>::new().with_same_source_loc(expr).with_expr_kind(kind)
}

/// The expressions directly inside `expr`.
pub(super) fn operands(expr: &Expr) -> Vec<Expr> {
    children(&mut expr.expr_kind().clone()).into_iter().map(|it| it.clone()).collect()
}

/// What `expr` gets an attribute of or tests for one, with the names.
pub(super) fn as_look_up(expr: &Expr) -> Option<(&Expr, Vec<&str>)> {
    match expr.expr_kind() {
        ExprKind::GetAttr { expr, attr } | ExprKind::HasAttr { expr, attr } => {
            Some((expr, vec![attr]))
        }
        ExprKind::ExtHasAttr { expr, attrs } => {
            Some((expr, attrs.iter().map(|it| it.as_str()).collect()))
        }
        _ => None,
    }
}

fn children(kind: &mut ExprKind) -> Vec<&mut Expr> {
    match kind {
        ExprKind::Lit(_) | ExprKind::Var(_) | ExprKind::Slot(_) | ExprKind::Unknown(_) => vec![],
        ExprKind::If { test_expr, then_expr, else_expr } => {
            [test_expr, then_expr, else_expr].map(Arc::make_mut).into()
        }
        ExprKind::And { left, right }
        | ExprKind::Or { left, right }
        | ExprKind::BinaryApp { arg1: left, arg2: right, .. } => {
            [left, right].map(Arc::make_mut).into()
        }
        ExprKind::UnaryApp { arg: expr, .. }
        | ExprKind::GetAttr { expr, .. }
        | ExprKind::HasAttr { expr, .. }
        | ExprKind::ExtHasAttr { expr, .. }
        | ExprKind::Like { expr, .. }
        | ExprKind::Is { expr, .. } => vec![Arc::make_mut(expr)],
        ExprKind::ExtensionFunctionApp { args, .. } | ExprKind::Set(args) => {
            Arc::make_mut(args).iter_mut().collect()
        }
        ExprKind::Record(fields) => Arc::make_mut(fields).values_mut().collect(),
    }
}
