//! What is known about keys, organizations and users when a decision is made.

use smol_str::SmolStr;

use super::{AllowedIps, KeyId, Mode, OrgId, Role, Scope, Timestamp, UserId};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct OrgFacts {
    pub id: OrgId,
    pub name: SmolStr,
    pub plan: SmolStr,
    pub suspended: bool,
}

impl OrgFacts {
    /// Stands in for an organization that does not exist: it has no plan and no members.
    pub fn missing(id: OrgId) -> Self {
        Self { id, name: SmolStr::default(), plan: SmolStr::default(), suspended: false }
    }
}

/// The parts of a key that say what it can do.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct KeySettings {
    pub scope: Scope,
    pub mode: Mode,
    pub expires_at: Option<Timestamp>,
    pub allowed_ips: AllowedIps,
}

impl KeySettings {
    /// A key with no expiry and no address limit.
    pub fn unlimited(scope: Scope, mode: Mode) -> Self {
        Self { scope, mode, expires_at: None, allowed_ips: AllowedIps::default() }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct KeyFacts {
    pub id: KeyId,
    pub org: OrgFacts,
    pub name: SmolStr,
    pub created_at: Timestamp,
    pub settings: KeySettings,
}

impl KeyFacts {
    /// Stands in for a key of which nothing more is known.
    pub fn plain(id: KeyId, org: OrgFacts, settings: KeySettings) -> Self {
        Self { id, org, name: SmolStr::default(), created_at: Timestamp::from_micros(0), settings }
    }

    /// To the millisecond, as customers and policies see times.
    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.settings.expires_at.is_some_and(|end| end.start_of_millisecond() <= now)
    }
}

/// A user acting in one organization.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UserFacts {
    pub id: UserId,
    pub email: SmolStr,
    pub org: OrgFacts,
    /// `None` for an outsider.
    pub role: Option<Role>,
}

impl UserFacts {
    /// Stands in for a user of whom nothing more is known.
    pub fn plain(id: UserId, org: OrgFacts, role: Option<Role>) -> Self {
        Self { id, email: SmolStr::default(), org, role }
    }
}
