//! A table of facts, and sets of them.

use std::ops::{BitAnd, BitOr};

use serde_json::Value as Json;

use super::{
    subjects::{PrincipalFacts, Resource},
    value::{FactType, FactValue, Stored},
    version::SchemaVersion,
};
use crate::domain::InvalidValue;

type Getter<T> = for<'a> fn(&'a T, PrincipalFacts<'a>, Resource<'a>) -> Option<FactValue<'a>>;
type Setter<T> = fn(&mut T, &Json) -> Result<(), InvalidValue>;

/// What a fact is, apart from where its value comes from.
#[derive(Debug, Clone, Copy)]
pub struct Signature {
    pub name: &'static str,
    pub ty: FactType,
    pub is_optional: bool,
    /// It follows from other facts, so no description states it.
    pub is_derived: bool,
    /// A schema must have it. Any other is given only where it is declared, so older schemas still load.
    pub is_always_declared: bool,
    /// The only actions for which the engine has it.
    pub actions: Option<&'static [&'static str]>,
    /// In an older schema, a field of this name is the team's own.
    pub since: SchemaVersion,
    /// A calling service may give it, and the engine then reads it in its own way.
    pub is_passed_by_caller: bool,
}

pub struct Fact<T> {
    pub signature: Signature,
    pub get: Getter<T>,
    /// Reads it from a description.
    pub set: Option<Setter<T>>,
}

/// A fact that is a field, by default of the same name.
macro_rules! stored {
    ($owner:ty, $name:ident: $ty:ty) => {
        stored!($owner, $name as $name: $ty)
    };
    ($owner:ty, $($field:ident).+ as $name:ident: $ty:ty) => {
        Fact::<$owner>::stored::<$ty>(
            stringify!($name),
            |it, _, _| value::Stored::value(&it.$($field).+),
            |it, json| value::Stored::read(json).map(|value: $ty| it.$($field).+ = value),
        )
    };
}
pub(super) use stored;

impl<T> Fact<T> {
    /// One that a description gives as a table of its own.
    pub const fn nested(name: &'static str, ty: FactType, get: Getter<T>) -> Self {
        let signature = Signature {
            name,
            ty,
            is_optional: false,
            is_derived: false,
            is_always_declared: false,
            actions: None,
            since: SchemaVersion::V0_1,
            is_passed_by_caller: false,
        };
        Self { signature, get, set: None }
    }

    pub const fn org(name: &'static str, get: Getter<T>) -> Self {
        Self::nested(name, FactType::Entity("Org"), get)
    }

    pub const fn stored<V: Stored>(name: &'static str, get: Getter<T>, set: Setter<T>) -> Self {
        let mut fact = Self::nested(name, V::TYPE, get);
        (fact.signature.is_optional, fact.set) = (V::IS_OPTIONAL, Some(set));
        fact
    }

    /// One that the engine works out: a Boolean, unless it is given another type.
    pub const fn derived(name: &'static str, get: Getter<T>) -> Self {
        let mut fact = Self::nested(name, FactType::Bool, get);
        fact.signature.is_derived = true;
        fact
    }

    pub const fn of_type(mut self, ty: FactType) -> Self {
        self.signature.ty = ty;
        self
    }

    pub const fn since_0_2(mut self) -> Self {
        self.signature.since = SchemaVersion::V0_2;
        self
    }

    pub const fn passed_by_caller(mut self) -> Self {
        self.signature.is_passed_by_caller = true;
        self
    }

    pub const fn optional(mut self) -> Self {
        self.signature.is_optional = true;
        self
    }

    pub const fn always_declared(mut self) -> Self {
        self.signature.is_always_declared = true;
        self
    }

    pub const fn required(mut self) -> Self {
        self.signature.is_optional = false;
        self
    }

    pub const fn only_for(mut self, actions: &'static [&'static str]) -> Self {
        self.signature.actions = Some(actions);
        self
    }
}

pub struct Table<T: 'static> {
    /// The bit of its first fact in [`Reads`].
    first_bit: usize,
    pub facts: &'static [Fact<T>],
}

impl<T> Table<T> {
    pub const fn first(facts: &'static [Fact<T>]) -> Self {
        Self { first_bit: 0, facts }
    }

    pub const fn then<U>(&self, facts: &'static [Fact<U>]) -> Table<U> {
        let first_bit = self.first_bit + self.facts.len();
        assert!(first_bit + facts.len() <= Reads::FIRST_SHARED_BIT);
        Table { first_bit, facts }
    }

    pub fn signatures(&self) -> impl Iterator<Item = (Reads, &'static Signature)> + use<T> {
        self.with_bits().map(|(bit, fact)| (bit, &fact.signature))
    }

    /// Those among `reads`.
    pub fn among(&self, reads: Reads) -> impl Iterator<Item = &'static Fact<T>> + use<T> {
        let (facts, mut bits) = (self.facts, (reads.0 >> self.first_bit) as u64);
        std::iter::from_fn(move || {
            let next = facts.get(bits.trailing_zeros() as usize)?;
            bits &= bits - 1;
            Some(next)
        })
    }

    fn with_bits(&self) -> impl Iterator<Item = (Reads, &'static Fact<T>)> + use<T> {
        (self.first_bit..).map(|bit| Reads(1 << bit)).zip(self.facts)
    }
}

/// A set of facts, such as those that a policy can read.
///
/// Cedar reaches an attribute only by its name, so a fact whose name no policy mentions cannot
/// change a decision. Such a fact is neither built for Cedar nor part of the cache key.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Reads(u128);

impl Reads {
    pub const ALL: Self = Self(u128::MAX);
    const FIRST_SHARED_BIT: usize = 64;

    /// A name that is not the engine's. These share their bits by hash: a collision only makes a
    /// cache key more specific than it had to be.
    pub fn other(name: &str) -> Self {
        let hash = name
            .bytes()
            .fold(0_usize, |hash, byte| hash.wrapping_mul(31).wrapping_add(byte.into()));
        Self(1 << (Self::FIRST_SHARED_BIT + hash % Self::FIRST_SHARED_BIT))
    }

    pub fn without(self, others: Self) -> Self {
        Self(self.0 & !others.0)
    }

    pub fn has(self, any_of: Self) -> bool {
        self.0 & any_of.0 != 0
    }
}

impl BitOr for Reads {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Reads {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl FromIterator<Self> for Reads {
    fn from_iter<I: IntoIterator<Item = Self>>(all: I) -> Self {
        all.into_iter().fold(Self::default(), BitOr::bitor)
    }
}
