//! A request: may this principal do this action to this resource, in this context?

use super::{Action, Context, PrincipalFacts, Resource};
use crate::domain::{KeyFacts, OrgFacts, ServiceResource, UserFacts};

#[derive(Debug, Clone, Copy)]
pub struct Request<'a> {
    pub principal: PrincipalFacts<'a>,
    /// From the policy set that is asked.
    pub action: &'a Action,
    pub resource: Resource<'a>,
    pub context: &'a Context,
}

impl<'a> Request<'a> {
    /// The organization in which a key would take a slot.
    pub fn receiving_org(&self) -> &'a OrgFacts {
        let target = self.context.target.as_ref().filter(|_| self.action.needs_change_facts);
        target.unwrap_or(self.resource.org())
    }
}

/// A request that owns its facts. It has no action, since that belongs to one policy set.
#[derive(Debug, Clone)]
pub struct OwnedRequest {
    pub principal: OwnedPrincipal,
    /// The resource, or its owner if the action is on `key` or `service_resource`.
    pub org: OrgFacts,
    pub key: Option<KeyFacts>,
    pub service_resource: Option<ServiceResource>,
    pub context: Context,
}

#[derive(Debug, Clone)]
pub enum OwnedPrincipal {
    Key(KeyFacts),
    User(UserFacts),
}

impl OwnedPrincipal {
    pub fn facts(&self) -> PrincipalFacts<'_> {
        match self {
            Self::Key(key) => PrincipalFacts::Key(key),
            Self::User(user) => PrincipalFacts::User(user),
        }
    }
}

impl OwnedRequest {
    pub fn new(principal: PrincipalFacts<'_>, resource: Resource<'_>, context: &Context) -> Self {
        let principal = match principal {
            PrincipalFacts::Key(key) => OwnedPrincipal::Key(key.clone()),
            PrincipalFacts::User(user) => OwnedPrincipal::User(user.clone()),
        };
        Self {
            principal,
            org: resource.org().clone(),
            key: resource.key().cloned(),
            service_resource: match resource {
                Resource::Service(resource) => Some(resource.clone()),
                _ => None,
            },
            context: context.clone(),
        }
    }

    pub fn asking_for<'a>(&'a self, action: &'a Action) -> Request<'a> {
        let resource = match (&self.key, &self.service_resource) {
            (Some(key), _) => Resource::Key(key),
            (None, Some(resource)) => Resource::Service(resource),
            (None, None) => Resource::Org(&self.org),
        };
        Request { principal: self.principal.facts(), action, resource, context: &self.context }
    }
}
