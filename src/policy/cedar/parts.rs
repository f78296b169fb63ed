//! Takes a condition apart: into its tests, and each test into what is known and what is not.

use std::{collections::BTreeSet, fmt};

use cedar_policy_core::ast::{BinaryOp, Expr, ExprKind, Literal, UnaryOp, Var};
use smol_str::SmolStr;

use super::{
    Condition,
    condition::{as_look_up, as_uid, is_variable, operands},
};

/// Tests that are joined by Cedar's Boolean operators, which stop as soon as they have a result.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Logic<T> {
    /// `None` fails to evaluate.
    Settled(Option<bool>),
    Test(T),
    Not(Box<Self>),
    And(Box<[Self; 2]>),
    Or(Box<[Self; 2]>),
    If(Box<[Self; 3]>),
}

impl<T> Logic<T> {
    /// With what `replace` gives for each test that can be reached.
    pub fn reduce<U>(&self, replace: &mut impl FnMut(&T) -> Logic<U>) -> Logic<U> {
        use Logic::{And, If, Not, Or, Settled, Test};
        match self {
            Settled(result) => Settled(*result),
            Test(test) => replace(test),
            Not(inner) => match inner.reduce(replace) {
                Settled(result) => Settled(result.map(|it| !it)),
                Not(twice) => *twice,
                open => Not(open.into()),
            },
            And(pair) | Or(pair) => {
                let ([left, right], goes_on) = (&**pair, matches!(self, And(_)));
                match left.reduce(replace) {
                    Settled(result) if result == Some(goes_on) => right.reduce(replace),
                    Settled(result) => Settled(result),
                    left => match right.reduce(replace) {
                        Settled(result) if result == Some(goes_on) => left,
                        right if goes_on => And([left, right].into()),
                        right => Or([left, right].into()),
                    },
                }
            }
            If(parts) => {
                let [test, then, otherwise] = &**parts;
                match test.reduce(replace) {
                    Settled(None) => Settled(None),
                    Settled(Some(holds)) => if holds { then } else { otherwise }.reduce(replace),
                    test => If([test, then.reduce(replace), otherwise.reduce(replace)].into()),
                }
            }
        }
    }

    pub fn result(&self, result_of: &mut impl FnMut(&T) -> Option<bool>) -> Option<bool> {
        match self.reduce::<()>(&mut |test| Logic::Settled(result_of(test))) {
            Logic::Settled(result) => result,
            _ => None,
        }
    }

    pub fn parts(&self) -> &[Self] {
        match self {
            Self::Settled(_) | Self::Test(_) => &[],
            Self::Not(inner) => std::slice::from_ref(inner),
            Self::And(pair) | Self::Or(pair) => &**pair,
            Self::If(parts) => &**parts,
        }
    }

    pub fn tests(&self) -> Vec<&T> {
        match self {
            Self::Test(test) => vec![test],
            _ => self.parts().iter().flat_map(Self::tests).collect(),
        }
    }
}

impl<T: fmt::Display> fmt::Display for Logic<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let part = |position: usize| match (self, self.parts().get(position)) {
            (_, None) => String::new(),
            (Self::And(_), Some(it @ (Self::Or(_) | Self::If(_))))
            | (Self::Or(_), Some(it @ Self::If(_))) => format!("({it})"),
            (_, Some(it)) => it.to_string(),
        };
        match self {
            Self::Settled(Some(holds)) => holds.fmt(f),
            Self::Settled(None) => f.write_str("<fails to evaluate>"),
            Self::Test(test) => test.fmt(f),
            Self::Not(_) => write!(f, "!({})", part(0)),
            Self::And(_) => write!(f, "{} && {}", part(0), part(1)),
            Self::Or(_) => write!(f, "{} || {}", part(0), part(1)),
            Self::If(_) => write!(f, "if {} then {} else {}", part(0), part(1), part(2)),
        }
    }
}

/// What an expression needs to know beside the principal, its organization, the action, and the
/// resource's type and whether it lies in that organization.
#[derive(Debug, Clone, Default)]
pub struct Needs {
    pub fields: BTreeSet<SmolStr>,
    pub whole_context: bool,
    pub resource: bool,
    /// It looks into an entity that may be loaded only when it takes part in the request.
    pub other_entities: bool,
}

/// What is left of a test once the known parts are taken out.
#[derive(Debug, Default)]
pub struct Unknowns {
    /// The largest parts that are known, but for literals.
    pub known: Vec<Condition>,
    /// The attributes that the rest looks up in entities and records.
    pub looks_up: Vec<SmolStr>,
    pub asks_ancestors: bool,
    pub can_fail: bool,
}

impl Condition {
    pub fn logic(&self) -> Logic<Self> {
        let parts = || operands(&self.expr).into_iter().map(|it| self.part(&it).logic());
        let logic = match self.expr.expr_kind() {
            ExprKind::Lit(Literal::Bool(holds)) => Some(Logic::Settled(Some(*holds))),
            // `a != b` and `a > b` are stored as negations.
            ExprKind::UnaryApp { op: UnaryOp::Not, arg }
                if !is_same_place(arg, &self.expr)
                    || !matches!(arg.expr_kind(), ExprKind::BinaryApp { .. }) =>
            {
                parts().next().map(|inner| Logic::Not(inner.into()))
            }
            ExprKind::And { .. } => Vec::from_iter(parts()).try_into().ok().map(Logic::And),
            ExprKind::Or { .. } => Vec::from_iter(parts()).try_into().ok().map(Logic::Or),
            ExprKind::If { .. } => Vec::from_iter(parts()).try_into().ok().map(Logic::If),
            _ => None,
        };
        logic.unwrap_or_else(|| Logic::Test(self.part(&self.expr)))
    }

    /// As it was written, on one line, if that text means just this.
    pub fn source(&self) -> String {
        let written = self.expr.source_loc().and_then(|place| place.snippet());
        let means_this = |text: &&str| {
            !text.contains("//") && text.parse::<Expr>().is_ok_and(|it| it.eq_shape(&self.expr))
        };
        match written.filter(means_this) {
            Some(text) => text.lines().map(str::trim).collect::<Vec<_>>().join(" "),
            None => self.expr.to_string(),
        }
    }

    /// Without the actions that its policy is for.
    pub fn text(&self) -> String {
        self.expr.to_string()
    }

    /// The longest paths that it reads, such as `principal.org.plan`.
    pub fn paths(&self) -> Vec<Self> {
        match self.expr.expr_kind() {
            ExprKind::GetAttr { .. } => vec![self.clone()],
            ExprKind::HasAttr { .. } | ExprKind::ExtHasAttr { .. } => Vec::new(),
            _ => operands(&self.expr).iter().flat_map(|it| self.part(it).paths()).collect(),
        }
    }

    pub fn mentions_resource(&self) -> bool {
        self.expr.subexpressions().any(|it| is_variable(it, Var::Resource))
    }

    pub fn needs(&self) -> Needs {
        let mut needs = Needs::default();
        note_needs(&self.expr, &mut needs);
        needs
    }

    pub fn unknowns(&self, is_unknown: &dyn Fn(&Needs) -> bool) -> Unknowns {
        let (mut found, mut pending) = (Unknowns::default(), vec![self.clone()]);
        while let Some(part) = pending.pop() {
            let kind = part.expr.expr_kind();
            if !is_unknown(&part.needs()) {
                if !matches!(kind, ExprKind::Lit(_) | ExprKind::Var(_)) {
                    found.known.push(part);
                }
                continue;
            }
            if let Some((base, names)) = as_look_up(&part.expr) {
                let is_field = is_variable(base, Var::Context);
                found.looks_up.extend(names.iter().skip(is_field.into()).map(SmolStr::new));
                found.can_fail |= !is_field && matches!(kind, ExprKind::GetAttr { .. });
            }
            match kind {
                ExprKind::BinaryApp {
                    op: BinaryOp::In | BinaryOp::HasTag | BinaryOp::GetTag,
                    ..
                } => {
                    found.asks_ancestors = true;
                }
                ExprKind::BinaryApp {
                    op: BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul, ..
                }
                | ExprKind::UnaryApp { op: UnaryOp::Neg, .. } => found.can_fail = true,
                ExprKind::ExtensionFunctionApp { fn_name, .. } => {
                    found.can_fail |= ["offset", "durationSince", "toDate"]
                        .contains(&fn_name.basename_as_ref().as_ref());
                }
                _ => {}
            }
            found.can_fail |= matches!(kind, ExprKind::BinaryApp { op: BinaryOp::GetTag, .. });
            pending.extend(operands(&part.expr).iter().map(|it| self.part(it)));
        }
        found
    }
}

fn is_same_place(a: &Expr, b: &Expr) -> bool {
    a.source_loc().map(|it| it.span) == b.source_loc().map(|it| it.span)
}

fn note_needs(expr: &Expr, needs: &mut Needs) {
    let is_resource = |expr: &Expr| is_variable(expr, Var::Resource);
    let is_org_of = |expr: &Expr, variable| matches!(expr.expr_kind(), ExprKind::GetAttr { expr, attr } if attr == "org" && is_variable(expr, variable));
    match expr.expr_kind() {
        ExprKind::Var(Var::Context) => needs.whole_context = true,
        ExprKind::Var(Var::Resource) => needs.resource = true,
        ExprKind::Is { expr, .. } if is_resource(expr) => return,
        ExprKind::BinaryApp { op: BinaryOp::In | BinaryOp::Eq, arg1, arg2 }
            if (is_resource(arg1) || is_org_of(arg1, Var::Resource))
                && is_org_of(arg2, Var::Principal) =>
        {
            return;
        }
        ExprKind::BinaryApp { op: BinaryOp::In, arg1, .. } => {
            needs.other_entities |= !is_always_loaded(arg1)
        }
        _ => {}
    }
    if let Some((base, names)) = as_look_up(expr) {
        needs.other_entities |= !is_always_loaded(base) || names.len() > 1;
        if is_variable(base, Var::Context) {
            return needs.fields.extend(names.first().map(SmolStr::new));
        }
    }
    operands(expr).iter().for_each(|operand| note_needs(operand, needs));
}

fn is_always_loaded(expr: &Expr) -> bool {
    match expr.expr_kind() {
        ExprKind::Var(_) => true,
        ExprKind::GetAttr { expr, attr } => {
            ["org", "plan"].contains(&attr.as_str()) && is_always_loaded(expr)
        }
        _ => as_uid(expr).is_some_and(|uid| !uid.is_stored()),
    }
}
