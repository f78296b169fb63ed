//! The parts of the answer to a check.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use smol_str::SmolStr;

use super::{ApiError, Mode, OrgId, Scope};

/// The kind of credential behind a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "engine", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PrincipalKind {
    /// An API key.
    Key,
    /// A signed-in user.
    User,
}

/// Who made a request.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "engine", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Principal {
    /// A key or a user.
    #[serde(rename = "type")]
    pub kind: PrincipalKind,
    /// The id of the key or user.
    #[cfg_attr(feature = "engine", schema(value_type = String))]
    pub id: SmolStr,
    /// The organization that it acts in.
    pub org_id: OrgId,
    /// A key's scope, or the scope that the policies give a user's role.
    pub scope: Scope,
    /// A key's mode; `live` for a user.
    pub mode: Mode,
}

/// What becomes of mail.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "engine", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum Delivery {
    /// Deliver it.
    Live,
    /// Keep it in the Test Inbox.
    Capture,
}

impl Delivery {
    /// The word used in JSON and headers.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Live => "live",
            Self::Capture => "capture",
        }
    }
}

/// What a service must do when it acts on an allow.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "engine", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Obligations {
    /// Whether mail is delivered or captured.
    pub delivery: Delivery,
    /// Whether the `from` domain must be a verified one.
    pub verify_domain: bool,
    /// Obligations that the policy files add, and the `allowed_domains` of a key that has them.
    #[serde(flatten)]
    pub extra: BTreeMap<String, Value>,
}

impl Obligations {
    pub(crate) const ALLOWED_DOMAINS: &str = "allowed_domains";

    /// The only domains that the key may send from, in lower case and Punycode. `None` is any.
    ///
    /// A service that has declared that it checks them must refuse mail from every other.
    pub fn allowed_domains(&self) -> Option<Vec<&str>> {
        let list = self.extra.get(Self::ALLOWED_DOMAINS)?.as_array()?;
        Some(list.iter().filter_map(Value::as_str).collect())
    }
}

/// The policies' answer to one request.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Decision {
    /// An allow cannot exist without its obligations, nor a denial without its error.
    pub outcome: Result<Obligations, ApiError>,
    /// The ids of the policies that decided, sorted.
    pub policies: Vec<SmolStr>,
    /// The ids of those that set the obligations.
    pub obliging: Vec<SmolStr>,
    /// The scope that the principal holds, if any.
    pub scope: Option<Scope>,
    /// It is a denial because a policy read a stored attribute that does not fit the schema.
    pub read_misfit: bool,
}

impl Decision {
    /// `allow`, or the error code.
    pub fn result(&self) -> &str {
        self.outcome.as_ref().map_or_else(|error| error.code.as_str(), |_| "allow")
    }

    /// The rules to which it is due that this differs from an earlier decision by `policies`.
    pub fn blame(&self, policies: &[SmolStr], was_allowed: bool) -> Vec<SmolStr> {
        let blamed = match (was_allowed, self.outcome.is_ok()) {
            (true, true) => &self.obliging,
            (false, true) if !policies.is_empty() => policies,
            _ if self.policies.is_empty() => policies,
            _ => &self.policies,
        };
        blamed.to_vec()
    }

    /// A denial that was settled before any policy ran.
    pub fn refused(error: ApiError) -> Self {
        let (policies, obliging) = Default::default();
        Self { outcome: Err(error), policies, obliging, scope: None, read_misfit: false }
    }
}
