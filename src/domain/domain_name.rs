//! Names of mail domains, in the one spelling that DNS would look up.

use std::sync::Arc;

use idna::uts46::{AsciiDenyList, DnsLength, Hyphens, Uts46};
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::InvalidValue;

/// DNS has 253 characters, and each may be typed as several bytes.
const MAX_TYPED_BYTES: usize = 2048;

/// Lower case, in Punycode, and without the dot of the root.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DomainName(pub SmolStr);

impl std::str::FromStr for DomainName {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let text = text.trim();
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
        let to_ascii = |text: &str| {
            let (any, length) = (AsciiDenyList::EMPTY, DnsLength::VerifyAllowRootDot);
            let name = Uts46::new().to_ascii(text.as_bytes(), any, Hyphens::Allow, length).ok()?;
            let name = name.strip_suffix('.').unwrap_or(&name);
            name.bytes().all(is_plain).then(|| Self(name.into()))
        };
        Some(text).filter(|it| it.len() <= MAX_TYPED_BYTES).and_then(to_ascii).ok_or_else(|| {
            let hint = match text {
                _ if text.contains('@') => ", without the part up to the @",
                _ if text.contains('*') => "; there are no wildcards, so name each subdomain",
                _ => "",
            };
            InvalidValue(format!("must be a domain name, such as example.com{hint}"))
        })
    }
}

/// The domains that a key may send from. A subdomain needs an entry of its own.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(try_from = "Vec<String>", into = "Vec<SmolStr>")]
#[schema(value_type = Vec<String>, examples(json!(["example.com"])))]
pub struct AllowedDomains(Arc<[SmolStr]>);

impl AllowedDomains {
    pub const MAX_ENTRIES: usize = 100;
    /// A gateway passes the list on in one header, and keeps little room for those.
    pub const MAX_BYTES: usize = 3000;

    pub fn parse<T: AsRef<str>>(entries: &[T]) -> Result<Self, InvalidValue> {
        if entries.is_empty() {
            return Err(InvalidValue("must not be empty; null is no limit".to_owned()));
        }
        if entries.len() > Self::MAX_ENTRIES {
            return Err(InvalidValue(format!("must have at most {} entries", Self::MAX_ENTRIES)));
        }
        let names = (1..).zip(entries).map(|(position, entry): (usize, _)| {
            entry.as_ref().parse().map_err(|why| InvalidValue(format!("entry {position} {why}")))
        });
        let list = Self::of(names.collect::<Result<Vec<_>, _>>()?);
        if list.entries().iter().map(|name| name.len() + 1).sum::<usize>() > Self::MAX_BYTES {
            return Err(InvalidValue(format!("must have at most {} characters", Self::MAX_BYTES)));
        }
        Ok(list)
    }

    pub fn of(names: impl IntoIterator<Item = DomainName>) -> Self {
        let mut distinct = Vec::new();
        for DomainName(name) in names {
            if !distinct.contains(&name) {
                distinct.push(name);
            }
        }
        Self(distinct.into())
    }

    pub fn entries(&self) -> &[SmolStr] {
        &self.0
    }
}

impl TryFrom<Vec<String>> for AllowedDomains {
    type Error = InvalidValue;

    fn try_from(entries: Vec<String>) -> Result<Self, InvalidValue> {
        Self::parse(&entries)
    }
}

impl From<AllowedDomains> for Vec<SmolStr> {
    fn from(list: AllowedDomains) -> Self {
        list.entries().to_vec()
    }
}
