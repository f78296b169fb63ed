//! Walks over Cedar's expressions.

use std::sync::Arc;

use cedar_policy_core::{
    ast::{Expr, ExprBuilder, ExprKind},
    expr_builder::ExprBuilder as _,
};

pub fn depth(expr: &Expr) -> usize {
    let children: Vec<&Expr> = match expr.expr_kind() {
        ExprKind::Lit(_) | ExprKind::Var(_) | ExprKind::Slot(_) | ExprKind::Unknown(_) => vec![],
        ExprKind::If { test_expr, then_expr, else_expr } => vec![test_expr, then_expr, else_expr],
        ExprKind::And { left, right }
        | ExprKind::Or { left, right }
        | ExprKind::BinaryApp { arg1: left, arg2: right, .. } => vec![left, right],
        ExprKind::UnaryApp { arg: expr, .. }
        | ExprKind::GetAttr { expr, .. }
        | ExprKind::HasAttr { expr, .. }
        | ExprKind::ExtHasAttr { expr, .. }
        | ExprKind::Like { expr, .. }
        | ExprKind::Is { expr, .. } => vec![expr],
        ExprKind::ExtensionFunctionApp { args, .. } | ExprKind::Set(args) => args.iter().collect(),
        ExprKind::Record(fields) => fields.values().collect(),
    };
    1 + children.into_iter().map(depth).max().unwrap_or(0)
}

/// `expr` with what `other` gives in place of a part.
pub fn replace(expr: &Expr, other: &dyn Fn(&Expr) -> Option<Expr>) -> Expr {
    if let Some(other) = other(expr) {
        return other;
    }
    let mut kind = expr.expr_kind().clone();
    let children: Vec<&mut Expr> = match &mut kind {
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
    };
    for child in children {
        *child = replace(child, other);
    }
    ExprBuilder::<()>::new().with_same_source_loc(expr).with_expr_kind(kind)
}
