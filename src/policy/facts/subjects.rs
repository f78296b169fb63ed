//! The parts of a request that facts are about.

use std::net::IpAddr;

use smol_str::SmolStr;

use crate::{
    domain::{
        DomainName, KeyFacts, KeySettings, OrgFacts, Role, ServiceResource, SessionFacts,
        Timestamp, UserFacts,
    },
    policy::cedar::Value,
};

#[derive(Debug, Clone, Copy)]
pub enum PrincipalFacts<'a> {
    Key(&'a KeyFacts),
    User(&'a UserFacts),
}

#[derive(Debug, Clone, Copy)]
pub enum Resource<'a> {
    Org(&'a OrgFacts),
    Key(&'a KeyFacts),
    Service(&'a ServiceResource),
}

/// Each field reaches the policies only if the action declares it.
#[derive(Debug, Clone)]
pub struct Context {
    pub now: Timestamp,
    pub ip: Option<IpAddr>,
    /// The team's own fields, which a calling service passes.
    pub fields: Vec<(SmolStr, Value)>,
    /// In a change to a key, that key as it would be afterwards.
    pub key: Option<KeySettings>,
    /// How many keys the receiving organization holds now.
    pub key_count: Option<i64>,
    /// Where a transfer would go, and the principal's role there.
    pub target: Option<OrgFacts>,
    pub target_role: Option<Role>,
    /// The name of the calling service.
    pub asked_by: Option<SmolStr>,
    pub session: Option<SessionFacts>,
    /// The key's secret was rotated away, and is in its grace period.
    pub old_secret: bool,
    /// The key acted on made the calling key, at any depth.
    pub resource_made_caller: bool,
    pub from_domain: Option<DomainName>,
    /// The service holds the send to the key's `allowed_domains` itself.
    pub checks_domains: bool,
}

impl Context {
    /// At this instant, with nothing but the address.
    pub fn new(ip: Option<IpAddr>) -> Self {
        Self {
            now: Timestamp::now(),
            ip: ip.map(|ip| ip.to_canonical()),
            fields: Vec::new(),
            key: None,
            key_count: None,
            target: None,
            target_role: None,
            asked_by: None,
            session: None,
            old_secret: false,
            resource_made_caller: false,
            from_domain: None,
            checks_domains: false,
        }
    }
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
            Self::Service(resource) => &resource.id,
        }
    }

    pub fn entity_type(self) -> &'a str {
        match self {
            Self::Org(_) => "Org",
            Self::Key(_) => "Key",
            Self::Service(resource) => &resource.entity_type,
        }
    }

    pub fn key(self) -> Option<&'a KeyFacts> {
        if let Self::Key(key) = self { Some(key) } else { None }
    }

    /// The organization itself, or the owner.
    pub fn org(self) -> &'a OrgFacts {
        match self {
            Self::Org(org) => org,
            Self::Key(key) => &key.org,
            Self::Service(resource) => &resource.org,
        }
    }
}
