//! For how long a condition is sure to keep its result as time goes by.
//!
//! Cedar still says what that result is. This only follows the arithmetic on `context.now`, over a
//! span of time at once, and a span that it cannot vouch for is cut short.

use cedar_policy_core::ast::{BinaryOp, Expr, ExprKind, UnaryOp, Var};

use super::{
    BadValue, Condition, Value,
    condition::{as_look_up, is_variable, operands},
};
use crate::domain::Timestamp;

const DAY: i128 = 86_400_000;
/// The end of the year 9999, in milliseconds.
const LAST: i64 = 253_402_300_799_999;

/// A number of milliseconds, or a plain one.
#[derive(Debug, Clone)]
enum Term {
    Now,
    /// The position of a value that does not depend on the time.
    Given(usize),
    Sum(Box<[Self; 2]>),
    Difference(Box<[Self; 2]>),
    Product(Box<[Self; 2]>),
    Negative(Box<Self>),
    /// Rounded toward zero.
    Quotient(Box<Self>, i128),
    Date(Box<Self>),
    TimeOfDay(Box<Self>),
}

/// Something that must not change.
#[derive(Debug, Clone)]
enum Watch {
    Comparison(BinaryOp, Term, Term),
    Value(Term),
}

/// The ways in which a condition depends on the time.
#[derive(Debug, Clone, Default)]
pub struct Timing {
    watches: Vec<Watch>,
    givens: Vec<Condition>,
}

/// A [`Timing`] with the values of one request.
pub struct Clock<'a> {
    watches: &'a [Watch],
    givens: Vec<i128>,
}

impl Timing {
    pub fn of(condition: &Condition) -> Self {
        let mut timing = Self::default();
        timing.watch(condition, &condition.expr);
        timing
    }

    /// Whether the time plays no part.
    pub fn is_empty(&self) -> bool {
        self.watches.is_empty()
    }

    pub fn clock(&self, value_of: impl Fn(&Condition) -> Result<Value, BadValue>) -> Clock<'_> {
        // With a part that fails or is no number, the whole has one result at all times. Any will do.
        let number = |part| value_of(part).ok().and_then(|it| it.number()).unwrap_or(0).into();
        Clock { watches: &self.watches, givens: self.givens.iter().map(number).collect() }
    }

    fn watch(&mut self, whole: &Condition, expr: &Expr) {
        if !reads_now(expr) {
            return;
        }
        if let ExprKind::BinaryApp {
            op: op @ (BinaryOp::Less | BinaryOp::LessEq | BinaryOp::Eq),
            arg1,
            arg2,
        } = expr.expr_kind()
            && let Some((left, right)) = self.term(whole, arg1).zip(self.term(whole, arg2))
        {
            return self.watches.push(Watch::Comparison(*op, left, right));
        }
        match self.term(whole, expr) {
            Some(term) => self.watches.push(Watch::Value(term)),
            None if is_variable(expr, Var::Context) => self.watches.push(Watch::Value(Term::Now)),
            None => operands(expr).iter().for_each(|operand| self.watch(whole, operand)),
        }
    }

    fn term(&mut self, whole: &Condition, expr: &Expr) -> Option<Term> {
        if !reads_now(expr) {
            self.givens.push(whole.part(expr));
            return Some(Term::Given(self.givens.len() - 1));
        }
        let mut term = |expr: &Expr| self.term(whole, expr);
        let mut pair = |a, b| Some(Box::new([term(a)?, term(b)?]));
        Some(match expr.expr_kind() {
            ExprKind::GetAttr { expr, .. } if is_variable(expr, Var::Context) => Term::Now,
            ExprKind::BinaryApp { op: BinaryOp::Add, arg1, arg2 } => Term::Sum(pair(arg1, arg2)?),
            ExprKind::BinaryApp { op: BinaryOp::Sub, arg1, arg2 } => {
                Term::Difference(pair(arg1, arg2)?)
            }
            ExprKind::BinaryApp { op: BinaryOp::Mul, arg1, arg2 } => {
                Term::Product(pair(arg1, arg2)?)
            }
            ExprKind::UnaryApp { op: UnaryOp::Neg, arg } => Term::Negative(term(arg)?.into()),
            ExprKind::ExtensionFunctionApp { fn_name, args } => {
                match (fn_name.basename_as_ref().as_ref(), args.as_slice()) {
                    ("offset", [a, b]) => Term::Sum(pair(a, b)?),
                    ("durationSince", [a, b]) => Term::Difference(pair(a, b)?),
                    ("toDate", [a]) => Term::Date(term(a)?.into()),
                    ("toTime", [a]) => Term::TimeOfDay(term(a)?.into()),
                    ("toMilliseconds", [a]) => term(a)?,
                    ("toSeconds", [a]) => Term::Quotient(term(a)?.into(), 1000),
                    ("toMinutes", [a]) => Term::Quotient(term(a)?.into(), 60_000),
                    ("toHours", [a]) => Term::Quotient(term(a)?.into(), 3_600_000),
                    ("toDays", [a]) => Term::Quotient(term(a)?.into(), DAY),
                    _ => return None,
                }
            }
            _ => return None,
        })
    }
}

fn reads_now(expr: &Expr) -> bool {
    match (as_look_up(expr), expr.expr_kind()) {
        (Some((base, names)), kind) if is_variable(base, Var::Context) => {
            matches!(kind, ExprKind::GetAttr { .. }) && names == ["now"]
        }
        _ => is_variable(expr, Var::Context) || operands(expr).iter().any(reads_now),
    }
}

impl Clock<'_> {
    /// The first instant after `now` at which the result may be another. `None` is never.
    pub fn next_change(&self, now: Timestamp) -> Option<Timestamp> {
        let first = now.micros().div_euclid(1000);
        let is_steady = |last: i64| {
            self.watches.iter().all(|it| self.is_steady(it, [first.into(), last.into()]))
        };
        if is_steady(LAST) {
            return None;
        }
        let (mut steady, mut unsteady) = (first, LAST);
        while unsteady - steady > 1 {
            let middle = steady.midpoint(unsteady);
            *if is_steady(middle) { &mut steady } else { &mut unsteady } = middle;
        }
        Some(Timestamp::from_micros(unsteady * 1000))
    }

    fn is_steady(&self, watch: &Watch, span: [i128; 2]) -> bool {
        match watch {
            Watch::Value(term) => self.bounds(term, span).is_some_and(|[low, high]| low == high),
            Watch::Comparison(op, left, right) => {
                let Some(([a, b], [c, d])) = self.bounds(left, span).zip(self.bounds(right, span))
                else {
                    return false;
                };
                let (least, most) = (a - d, b - c);
                match op {
                    BinaryOp::Less => most < 0 || least >= 0,
                    BinaryOp::LessEq => most <= 0 || least > 0,
                    _ => most < 0 || least > 0 || least == most,
                }
            }
        }
    }

    /// The least and the most that `term` can be during `span`. `None` if it could overflow.
    fn bounds(&self, term: &Term, span: [i128; 2]) -> Option<[i128; 2]> {
        let of = |term| self.bounds(term, span);
        let bounds = match term {
            Term::Now => span,
            Term::Given(position) => [*self.givens.get(*position)?; 2],
            Term::Sum(pair) | Term::Difference(pair) | Term::Product(pair) => {
                let [left, right] = &**pair;
                let ([a, b], [c, d]) = (of(left)?, of(right)?);
                let products = [a * c, a * d, b * c, b * d];
                match term {
                    Term::Sum(_) => [a + c, b + d],
                    Term::Difference(_) => [a - d, b - c],
                    _ => [products.into_iter().min()?, products.into_iter().max()?],
                }
            }
            Term::Negative(term) => of(term).map(|[low, high]| [-high, -low])?,
            Term::Quotient(term, unit) => of(term)?.map(|it| it / unit),
            Term::Date(term) => of(term)?.map(|it| it - it.rem_euclid(DAY)),
            Term::TimeOfDay(term) => match of(term)? {
                [low, high] if low.div_euclid(DAY) != high.div_euclid(DAY) => [0, DAY - 1],
                same_day => same_day.map(|it| it.rem_euclid(DAY)),
            },
        };
        bounds.iter().all(|it| i64::try_from(*it).is_ok()).then_some(bounds)
    }
}
