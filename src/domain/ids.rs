//! Typed ids.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::{InvalidValue, random_text, redact};

/// With its prefix, an id of this length is stored inline and cloned without allocating.
const RANDOM_CHARS: usize = 19;
const MAX_CHARS: usize = 64;

macro_rules! id {
    ($(#[$doc:meta])* $name:ident, $prefix:literal, $pattern:tt) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
        #[cfg_attr(feature = "engine", derive(utoipa::ToSchema), schema(value_type = String, pattern = $pattern, examples(json!(concat!($prefix, "3kTMd9Qx7LpWn2VbZr8")))))]
        pub struct $name(SmolStr);

        impl $name {
            /// A fresh random id.
            pub fn generate() -> Self {
                Self(format!("{}{}", $prefix, random_text(RANDOM_CHARS)).into())
            }

            /// Wraps text to look up. It need not be well formed: then it names nothing.
            pub fn new(text: impl Into<SmolStr>) -> Self {
                Self(text.into())
            }

            /// The id as text, if anything could have it.
            pub fn well_formed(&self) -> Option<&str> {
                Some(self.as_str()).filter(|id| is_well_formed(id, $prefix))
            }

            /// The id as text.
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl FromStr for $name {
            type Err = InvalidValue;

            fn from_str(text: &str) -> Result<Self, InvalidValue> {
                Some(Self::new(text.trim())).filter(|id| id.well_formed().is_some()).ok_or_else(|| {
                    InvalidValue(format!(
                        "must be `{}` followed by letters, digits, `_` or `-`, \
                         at most {MAX_CHARS} characters in all",
                        $prefix
                    ))
                })
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&self.0)
            }
        }
    };
}

id!(
    /// The id of an API key.
    KeyId, "key_", "^key_[A-Za-z0-9_-]{1,60}$"
);
id!(
    /// The id of an organization.
    OrgId, "org_", "^org_[A-Za-z0-9_-]{1,60}$"
);
id!(
    /// The id of a user.
    UserId, "usr_", "^usr_[A-Za-z0-9_-]{1,60}$"
);
id!(
    /// The id of a service token.
    ServiceId, "svc_", "^svc_[A-Za-z0-9_-]{1,60}$"
);
id!(
    /// The id of an audit event.
    EventId, "evt_", "^evt_[A-Za-z0-9_-]{1,60}$"
);

/// The id of whoever made a change: a key, user or service, `operator` or `github`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ActorId(SmolStr);

impl ActorId {
    pub const OPERATOR: &str = "operator";
    pub const GITHUB: &str = "github";

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<&KeyId> for ActorId {
    fn from(id: &KeyId) -> Self {
        Self(id.0.clone())
    }
}

impl FromStr for ActorId {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let id = text.trim();
        let is_id = ["key_", "usr_", "svc_"].iter().any(|prefix| is_well_formed(id, prefix));
        if is_id || [Self::OPERATOR, Self::GITHUB].contains(&id) {
            return Ok(Self(id.into()));
        }
        Err(InvalidValue("must be the id of a key, user or service, `operator` or `github`".into()))
    }
}

fn is_well_formed(id: &str, prefix: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'-';
    id.len() <= MAX_CHARS
        && id.strip_prefix(prefix).is_some_and(|rest| !rest.is_empty() && rest.bytes().all(allowed))
        && redact(id) == id
}
