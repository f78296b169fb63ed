//! What is known about keys, organizations and users when a decision is made.

use smol_str::SmolStr;

use super::{
    AllowedActions, AllowedDomains, AllowedIps, Attributes, KeyId, Mode, OrgId, RateLimit, Role,
    Scope, Timestamp, UserId,
};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct OrgFacts {
    pub id: OrgId,
    pub name: SmolStr,
    pub plan: SmolStr,
    pub suspended: bool,
    /// For each of its keys, in place of the plan's.
    pub rate_limit: Option<RateLimit>,
    pub attributes: Attributes,
}

impl OrgFacts {
    /// Stands in for an organization that does not exist: it has no plan and no members.
    pub fn missing(id: OrgId) -> Self {
        let (name, plan, attributes) = Default::default();
        Self { id, name, plan, suspended: false, rate_limit: None, attributes }
    }
}

/// The parts of a key that say what it can do.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct KeySettings {
    pub scope: Scope,
    pub mode: Mode,
    pub expires_at: Option<Timestamp>,
    pub allowed_ips: AllowedIps,
    pub allowed_actions: Option<AllowedActions>,
    pub allowed_domains: Option<AllowedDomains>,
    pub disabled: bool,
    pub rate_limit: Option<RateLimit>,
}

impl KeySettings {
    /// A key with no expiry and no other limit.
    pub fn unlimited(scope: Scope, mode: Mode) -> Self {
        Self {
            scope,
            mode,
            expires_at: None,
            allowed_ips: AllowedIps::default(),
            allowed_actions: None,
            allowed_domains: None,
            disabled: false,
            rate_limit: None,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct KeyFacts {
    pub id: KeyId,
    pub org: OrgFacts,
    pub name: SmolStr,
    pub created_at: Timestamp,
    pub settings: KeySettings,
    pub creator: Creator,
    pub attributes: Attributes,
}

/// Who brought a key into its organization, by making or transferring it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Creator {
    /// The id of a user or key, or `operator`.
    pub id: Option<SmolStr>,
    /// That user, or the person behind that key.
    pub person: Option<UserId>,
    /// Whether the person belongs to the key's organization and is not disabled.
    pub is_member: Option<bool>,
}

impl Creator {
    pub fn operator() -> Self {
        Self { id: Some(super::ActorId::OPERATOR.into()), ..Self::default() }
    }
}

impl KeyFacts {
    /// Stands in for a key of which nothing more is known.
    pub fn plain(id: KeyId, org: OrgFacts, settings: KeySettings) -> Self {
        let (name, creator, attributes) = Default::default();
        Self { id, org, name, created_at: Timestamp::from_micros(0), settings, creator, attributes }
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
    pub attributes: Attributes,
}

impl UserFacts {
    /// Stands in for a user of whom nothing more is known.
    pub fn plain(id: UserId, org: OrgFacts, role: Option<Role>) -> Self {
        Self { id, email: SmolStr::default(), org, role, attributes: Attributes::default() }
    }
}

/// How a person signed in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SessionFacts {
    pub signed_in_at: Timestamp,
    /// Whether a second factor was shown.
    pub mfa: bool,
}

/// A thing of the calling service's, such as a domain, as that service describes it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ServiceResource {
    pub entity_type: SmolStr,
    pub id: SmolStr,
    pub org: OrgFacts,
    pub attributes: Attributes,
}
