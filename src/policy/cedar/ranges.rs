//! Which addresses a condition cannot tell apart.
//!
//! Cedar still says what its result is. This only finds the ranges that `context.ip` is held against:
//! two addresses of one [kind](Ranges::kind_of) that lie in the same ones get the same result.

use std::net::IpAddr;

use cedar_policy_core::ast::{BinaryOp, Expr, ExprKind, Var};
use ipnet::IpNet;

use super::{
    Condition, Value,
    condition::{is_variable, operands},
};

/// A comparison of `context.ip` with `given`.
#[derive(Debug)]
pub struct AddressTest {
    pub given: Condition,
    /// Otherwise it must equal `given`, or one of its items.
    is_in_range: bool,
}

/// The first and last address of each, sorted. They do not overlap.
#[derive(Debug, Default)]
pub struct Ranges(Box<[(IpAddr, IpAddr)]>);

impl Condition {
    /// `None` if it uses the address in any other way than these and the tests of its kind.
    pub fn address_tests(&self) -> Option<Vec<AddressTest>> {
        let (mut tests, mut pending) = (Vec::new(), vec![self.expr.clone()]);
        let test = |given: &Expr, is_in_range| AddressTest { given: self.part(given), is_in_range };
        while let Some(expr) = pending.pop() {
            match expr.expr_kind() {
                _ if is_address(&expr) => return None,
                ExprKind::ExtensionFunctionApp { fn_name, args }
                    if args.first().is_some_and(is_address) =>
                {
                    match fn_name.basename_as_ref().as_ref() {
                        "isInRange" => tests.extend(args.iter().skip(1).map(|it| test(it, true))),
                        "isIpv4" | "isIpv6" | "isLoopback" | "isMulticast" => {}
                        _ => return None,
                    }
                }
                ExprKind::BinaryApp { op: BinaryOp::Eq | BinaryOp::Contains, arg1, arg2 }
                    if is_address(arg2) =>
                {
                    tests.push(test(arg1, false));
                }
                ExprKind::BinaryApp { op: BinaryOp::Eq, arg1, arg2 } if is_address(arg1) => {
                    tests.push(test(arg2, false));
                }
                _ => pending.extend(operands(&expr)),
            }
        }
        Some(tests)
    }

    /// Whether it has one value in every request.
    pub fn is_constant(&self) -> bool {
        !self.needs().other_entities
            && !self.expr.subexpressions().any(|it| matches!(it.expr_kind(), ExprKind::Var(_)))
    }
}

fn is_address(expr: &Expr) -> bool {
    matches!(expr.expr_kind(), ExprKind::GetAttr { expr, attr } if attr == "ip" && is_variable(expr, Var::Context))
}

impl AddressTest {
    /// The addresses for which it holds when `given` has this value. `None` if that cannot be read.
    pub fn ranges(&self, given: &Value) -> Option<Ranges> {
        let items = given.items().map_or_else(|| vec![given.clone()], Iterator::collect);
        let mut ranges = Vec::new();
        for item in items {
            let shown = item.to_string();
            let text = shown.strip_prefix("ip(\"")?.strip_suffix("\")")?;
            let range: IpNet =
                text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).ok()?;
            // A range equals no single address.
            if self.is_in_range || range.prefix_len() == range.max_prefix_len() {
                ranges.push((range.network(), range.broadcast()));
            }
        }
        ranges.sort_unstable();
        Some(Ranges(ranges.into()))
    }
}

impl Ranges {
    /// All that Cedar can ask of an address by itself.
    pub fn kind_of(address: IpAddr) -> u8 {
        u8::from(address.is_ipv4())
            | u8::from(address.is_loopback()) << 1
            | u8::from(address.is_multicast()) << 2
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        let after = self.0.partition_point(|range| range.0 <= address);
        self.0.get(after.wrapping_sub(1)).is_some_and(|range| address <= range.1)
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }
}
