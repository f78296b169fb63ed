//! The types that a fact can have.

use std::net::IpAddr;

use serde_json::Value as Json;
use smol_str::SmolStr;

use super::Owner;
use crate::domain::{
    AllowedActions, AllowedDomains, AllowedIps, DomainName, InvalidValue, KeySettings, Mode,
    OrgFacts, RateLimit, Role, Scope, SessionFacts, Timestamp, parse_address,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FactType {
    Bool,
    /// A `Long` that is not negative.
    Count,
    Text,
    Time,
    Address,
    Ranges,
    Texts,
    /// A set of the schema's actions.
    Actions,
    /// A reference to an entity of this type.
    Entity(&'static str),
    /// The record `context.key`.
    NewKey,
    /// A record that has all of these facts.
    Record(Owner),
}

#[derive(Debug, Clone, Copy)]
pub enum FactValue<'a> {
    Bool(bool),
    Count(i64),
    /// Also an entity's id.
    Text(&'a str),
    Time(Timestamp),
    Address(IpAddr),
    Ranges(&'a AllowedIps),
    Texts(&'a [SmolStr]),
    Actions(&'a AllowedActions),
    NewKey(&'a KeySettings),
    Session(&'a SessionFacts),
    RateLimit(&'a RateLimit),
}

impl FactType {
    /// The values that the engine has for an enumeration. A schema cannot add one.
    pub fn values_of(entity_type: &str) -> Option<Vec<&'static str>> {
        Some(match entity_type {
            "Scope" => Scope::ALL.iter().map(|it| it.as_str()).collect(),
            "Mode" => Mode::ALL.iter().map(|it| it.as_str()).collect(),
            "Role" => Role::ALL.iter().map(|it| it.as_str()).collect(),
            _ => return None,
        })
    }
}

impl From<bool> for FactValue<'_> {
    fn from(flag: bool) -> Self {
        Self::Bool(flag)
    }
}

impl<'a> From<&'a OrgFacts> for FactValue<'a> {
    fn from(org: &'a OrgFacts) -> Self {
        Self::Text(org.id.as_str())
    }
}

/// A Rust type that holds a fact.
pub trait Stored: Sized {
    const TYPE: FactType;
    const IS_OPTIONAL: bool = false;
    /// The word with which a description says that there is none.
    const ABSENT: Option<&str> = None;

    fn value(&self) -> Option<FactValue<'_>>;

    /// From the notation of descriptions.
    fn read(json: &Json) -> Result<Self, InvalidValue>;
}

macro_rules! stored_types {
    ($($ty:ty as $fact:expr, $absent:expr, |$it:ident| $value:expr, |$json:ident| $read:expr;)+) => {$(
        impl Stored for $ty {
            const TYPE: FactType = $fact;
            const ABSENT: Option<&str> = $absent;

            fn value(&self) -> Option<FactValue<'_>> {
                let $it = self;
                Some($value)
            }

            fn read($json: &Json) -> Result<Self, InvalidValue> {
                $read
            }
        }
    )+};
}

stored_types! {
    bool as FactType::Bool, None, |it| FactValue::Bool(*it),
        |json| json.as_bool().ok_or_else(|| must_be("true or false"));
    i64 as FactType::Count, None, |it| FactValue::Count(*it),
        |json| json.as_i64().filter(|it| *it >= 0).ok_or_else(|| must_be("a whole number, 0 or more"));
    SmolStr as FactType::Text, None, |it| FactValue::Text(it), |json| text(json).map(Into::into);
    Timestamp as FactType::Time, Some("never"), |it| FactValue::Time(*it), |json| text(json)?.parse();
    IpAddr as FactType::Address, None, |it| FactValue::Address(*it),
        |json| parse_address(json.as_str().unwrap_or_default());
    AllowedIps as FactType::Ranges, None, |it| FactValue::Ranges(it),
        |json| AllowedIps::parse(&texts(json).ok_or_else(|| must_be("a list of addresses and ranges"))?);
    AllowedActions as FactType::Actions, Some("any"), |it| FactValue::Actions(it),
        |json| texts(json).map(AllowedActions::of).ok_or_else(|| must_be("a list of actions"));
    AllowedDomains as FactType::Texts, Some("any"), |it| FactValue::Texts(it.entries()),
        |json| texts(json).map(|it| AllowedDomains::of(it.into_iter().map(domain))).ok_or_else(|| must_be("a list of domains"));
    RateLimit as FactType::Record(Owner::RateLimit), Some("any"), |it| FactValue::RateLimit(it),
        |json| RateLimit::from_json(json);
    DomainName as FactType::Text, None, |it| FactValue::Text(&it.0), |json| text(json).map(domain);
    Scope as FactType::Entity("Scope"), None, |it| FactValue::Text(it.as_str()), |json| text(json)?.parse();
    Mode as FactType::Entity("Mode"), None, |it| FactValue::Text(it.as_str()), |json| text(json)?.parse();
    Role as FactType::Entity("Role"), Some("none"), |it| FactValue::Text(it.as_str()),
        |json| text(json)?.parse().map_err(|why| InvalidValue(format!("{why}, none")));
}

impl<T: Stored> Stored for Option<T> {
    const TYPE: FactType = T::TYPE;
    const IS_OPTIONAL: bool = true;

    fn value(&self) -> Option<FactValue<'_>> {
        self.as_ref()?.value()
    }

    fn read(json: &Json) -> Result<Self, InvalidValue> {
        if T::ABSENT.is_some_and(|word| json == word) { Ok(None) } else { T::read(json).map(Some) }
    }
}

fn text(json: &Json) -> Result<&str, InvalidValue> {
    json.as_str().ok_or_else(|| must_be("a string"))
}

/// The solver's examples hold any text where a domain belongs, so that is kept as it is.
fn domain(text: &str) -> DomainName {
    text.parse().unwrap_or_else(|_| DomainName(text.into()))
}

/// One string stands for a list of one.
fn texts(json: &Json) -> Option<Vec<&str>> {
    json.as_str()
        .map(|only| vec![only])
        .or_else(|| json.as_array()?.iter().map(Json::as_str).collect())
}

fn must_be(what: &str) -> InvalidValue {
    InvalidValue(format!("must be {what}"))
}
