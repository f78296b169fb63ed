//! Text that people type: names and email addresses.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use super::{InvalidValue, redact};

/// The name of a key, organization or service: one line, in any script.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
#[cfg_attr(
    feature = "engine",
    derive(utoipa::ToSchema),
    schema(min_length = 1, max_length = 200, examples("Acme"))
)]
pub struct Name(String);

impl Name {
    pub const MAX_CHARS: usize = 200;
}

impl FromStr for Name {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let name = text.trim();
        let problem = if name.is_empty() {
            "must not be empty".to_owned()
        } else if name.chars().count() > Self::MAX_CHARS {
            format!("must be at most {} characters long", Self::MAX_CHARS)
        } else if name.contains(|c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}')) {
            "must not contain line breaks or other control characters".to_owned()
        } else if redact(name) != name {
            "must not contain a key or token, because names are stored and shown".to_owned()
        } else {
            return Ok(Self(name.to_owned()));
        };
        Err(InvalidValue(problem))
    }
}

/// An email address, in lower case. It matches in any letter case and Unicode form.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
#[cfg_attr(feature = "engine", derive(utoipa::ToSchema), schema(format = IdnEmail, max_length = 254, examples("name@example.com")))]
pub struct Email(String);

impl Email {
    pub const MAX_BYTES: usize = 254;

    /// The form under which an address is stored.
    pub fn normalize(text: &str) -> String {
        text.trim().to_lowercase()
    }
}

impl FromStr for Email {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let email = Self::normalize(text);
        let has_both_parts = email.split_once('@').is_some_and(|(local, domain)| {
            !local.is_empty() && !domain.is_empty() && !domain.contains('@')
        });
        let is_plain =
            !email.contains(|c: char| c.is_control() || c.is_whitespace() || "<>".contains(c));
        if has_both_parts && is_plain && email.len() <= Self::MAX_BYTES && redact(&email) == email {
            return Ok(Self(email));
        }
        Err(InvalidValue(format!(
            "must be an email address such as name@example.com, of at most {} bytes",
            Self::MAX_BYTES
        )))
    }
}

macro_rules! checked_text {
    ($($name:ident),+) => {$(
        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl TryFrom<String> for $name {
            type Error = InvalidValue;

            fn try_from(text: String) -> Result<Self, InvalidValue> {
                text.parse()
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&self.0)
            }
        }
    )+};
}

checked_text!(Name, Email);

/// For `#[serde(default, deserialize_with)]`: tells a field that is `null` from one left out.
pub fn present<'de, D, T>(deserializer: D) -> Result<Option<T>, D::Error>
where
    D: serde::Deserializer<'de>,
    T: Deserialize<'de>,
{
    T::deserialize(deserializer).map(Some)
}
