//! The header and navigation around every page.

use super::{ORGS, notice::Notice};
use crate::{
    domain::{KeyId, OrgFacts, OrgId},
    engine::Caller,
    http::App,
    keys::Offers,
    store::Membership,
};

/// The default is for someone who is not signed in.
#[derive(Clone, Default)]
pub struct Shell {
    pub email: Option<String>,
    pub memberships: Vec<Membership>,
    pub org: Option<OrgFacts>,
    /// The path under which the organization's pages are.
    pub base: String,
    /// The part of the path after `base` that names the current tab.
    pub tab: String,
    pub may_read_audit: bool,
    pub notice: Option<Notice>,
    pub upgrade_url: Option<String>,
    pub members_url: Option<String>,
}

impl Shell {
    pub fn new(app: &App, caller: &Caller) -> Self {
        let (account, org_id) = (caller.account(), &caller.org().id);
        let membership = account.and_then(|account| account.membership(org_id.as_str()));
        Self {
            email: account.map(|account| account.email.to_string()),
            memberships: account.map(|account| account.memberships.clone()).unwrap_or_default(),
            org: membership.map(|membership| membership.org.clone()),
            base: format!("{ORGS}{org_id}"),
            tab: "keys".to_owned(),
            may_read_audit: Offers::new(&app.engine, caller).read_audit().is_ok(),
            notice: None,
            upgrade_url: app.links.upgrade_url.as_ref().map(|link| link.to(Some(org_id))),
            members_url: app.links.members_url.as_ref().map(|link| link.to(Some(org_id))),
        }
    }

    pub fn is_in(&self, id: &OrgId) -> bool {
        self.org.as_ref().is_some_and(|org| org.id == *id)
    }

    pub fn org_name(&self) -> &str {
        self.org.as_ref().map_or("this organization", |org| &org.name)
    }

    pub fn keys_path(&self) -> String {
        format!("{}/keys", self.base)
    }

    pub fn key_path(&self, id: &KeyId) -> String {
        format!("{}/keys/{id}", self.base)
    }
}
