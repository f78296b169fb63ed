//! A request for the policies: may this principal do this action to this resource?

use super::{Action, CallerContext};
use crate::domain::{KeyFacts, KeySettings, OrgFacts, Role, Timestamp, UserFacts};

#[derive(Debug, Clone, Copy)]
pub struct Request<'a> {
    pub principal: PrincipalFacts<'a>,
    /// From the policy set that is asked.
    pub action: &'a Action,
    pub resource: Resource<'a>,
    pub now: Timestamp,
    pub context: &'a CallerContext,
    /// Present when the action's `needs_change_facts` is set.
    pub change: Option<&'a ChangeFacts>,
}

#[derive(Debug, Clone, Copy)]
pub enum PrincipalFacts<'a> {
    Key(&'a KeyFacts),
    User(&'a UserFacts),
}

#[derive(Debug, Clone, Copy)]
pub enum Resource<'a> {
    Org(&'a OrgFacts),
    Key(&'a KeyFacts),
}

/// Facts about a change to a key. Each reaches the policies only if the action declares it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ChangeFacts {
    /// The key as it would be afterwards.
    pub key: Option<KeySettings>,
    /// How many keys the receiving organization holds now.
    pub key_count: Option<i64>,
    pub target: Option<TransferTarget>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TransferTarget {
    pub org: OrgFacts,
    /// The principal's role there.
    pub role: Option<Role>,
}

impl<'a> PrincipalFacts<'a> {
    pub fn id(self) -> &'a str {
        match self {
            Self::Key(key) => key.id.as_str(),
            Self::User(user) => user.id.as_str(),
        }
    }

    pub fn org(self) -> &'a OrgFacts {
        match self {
            Self::Key(key) => &key.org,
            Self::User(user) => &user.org,
        }
    }

    pub fn key(self) -> Option<&'a KeyFacts> {
        match self {
            Self::Key(key) => Some(key),
            Self::User(_) => None,
        }
    }
}

impl<'a> Resource<'a> {
    pub fn id(self) -> &'a str {
        match self {
            Self::Org(org) => org.id.as_str(),
            Self::Key(key) => key.id.as_str(),
        }
    }

    /// The organization itself, or the key's.
    pub fn org(self) -> &'a OrgFacts {
        match self {
            Self::Org(org) => org,
            Self::Key(key) => &key.org,
        }
    }
}

impl Request<'_> {
    /// Whether the address is known and among the calling key's `allowed_ips`.
    pub(super) fn ip_listed(&self) -> bool {
        let both = self.principal.key().zip(self.context.ip);
        both.is_some_and(|(key, ip)| key.settings.allowed_ips.contains(ip))
    }

    /// False only if the key acted on works from an address that the calling key does not.
    pub(super) fn resource_within_caller_ips(&self) -> bool {
        match (self.principal, self.resource) {
            (PrincipalFacts::Key(caller), Resource::Key(key)) => {
                caller.settings.allowed_ips.covers(&key.settings.allowed_ips)
            }
            _ => true,
        }
    }

    pub(super) fn target(&self) -> Option<&TransferTarget> {
        self.change?.target.as_ref()
    }
}
