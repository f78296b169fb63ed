//! Which facts a policy can read.
//!
//! Cedar reaches an attribute only by its name, so a fact whose name no policy mentions cannot
//! change a decision. Such a fact is neither built for Cedar nor part of the cache key.

use std::ops::{BitOr, BitOrAssign};

use cedar_policy_core::ast::{Expr, ExprKind, Var};

/// A set of the facts that differ from one credential or request to the next.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Reads(u64);

impl Reads {
    pub const ALL: Self = Self(u64::MAX);
    pub const NAME: Self = Self(1);
    pub const EMAIL: Self = Self(1 << 1);
    pub const CREATED_AT: Self = Self(1 << 2);
    pub const EXPIRES_AT: Self = Self(1 << 3);
    pub const ALLOWED_IPS: Self = Self(1 << 4);
    pub const NOW: Self = Self(1 << 5);
    pub const IP: Self = Self(1 << 6);
    const FIRST_SHARED_BIT: u64 = 7;

    /// The bit of an attribute or context field. Names other than the engine's share the remaining
    /// bits by hash: a collision only makes a cache key more specific than it had to be.
    pub fn named(name: &str) -> Self {
        match name {
            "name" => Self::NAME,
            "email" => Self::EMAIL,
            "created_at" => Self::CREATED_AT,
            "expires_at" => Self::EXPIRES_AT,
            "allowed_ips" => Self::ALLOWED_IPS,
            "now" => Self::NOW,
            "ip" => Self::IP,
            _ => {
                let hash = name
                    .bytes()
                    .fold(0_u64, |hash, byte| hash.wrapping_mul(31).wrapping_add(byte.into()));
                let shared_bits = u64::from(u64::BITS) - Self::FIRST_SHARED_BIT;
                Self(1 << (Self::FIRST_SHARED_BIT + hash % shared_bits))
            }
        }
    }

    pub fn of(condition: &Expr) -> Self {
        let is_context = |expr: &Expr| matches!(expr.expr_kind(), ExprKind::Var(Var::Context));
        let mut reads = Self::default();
        let mut field_uses = 0;
        for node in condition.subexpressions() {
            match node.expr_kind() {
                ExprKind::GetAttr { expr, attr } | ExprKind::HasAttr { expr, attr } => {
                    reads |= Self::named(attr);
                    field_uses += usize::from(is_context(expr));
                }
                ExprKind::ExtHasAttr { expr, attrs } => {
                    attrs.iter().for_each(|attr| reads |= Self::named(attr));
                    field_uses += usize::from(is_context(expr));
                }
                _ => {}
            }
        }
        // The context as a whole, say in a comparison, shows every field without naming one.
        let uses = condition.subexpressions().filter(|node| is_context(node)).count();
        if uses > field_uses { Self::ALL } else { reads }
    }

    pub fn has(self, fact: Self) -> bool {
        self.0 & fact.0 != 0
    }
}

impl BitOr for Reads {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Reads {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}
