//! Links to Sendry's own pages, for what the dashboard does not do itself.

use std::str::FromStr;

use crate::domain::{InvalidValue, OrgId};

const ORG_ID: &str = "{org_id}";

#[derive(Debug, Clone, Default, clap::Args)]
pub struct Links {
    /// Where the dashboard's "Upgrade" leads; {org_id} is filled in
    #[arg(long, value_name = "URL")]
    pub upgrade_url: Option<Link>,
    /// Where the dashboard's "Members" leads; {org_id} is filled in
    #[arg(long, value_name = "URL")]
    pub members_url: Option<Link>,
    /// Where the dashboard's "Forgot password" leads
    #[arg(long, value_name = "URL")]
    pub forgot_password_url: Option<Link>,
}

#[derive(Debug, Clone)]
pub struct Link(String);

impl Link {
    pub fn to(&self, org: Option<&OrgId>) -> String {
        self.0.replace(ORG_ID, org.and_then(OrgId::well_formed).unwrap_or_default())
    }
}

impl FromStr for Link {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let link = Self(text.trim().to_owned());
        match url::Url::parse(&link.to(None)) {
            Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(link),
            _ => Err(InvalidValue("must be a URL that starts with https:// or http://".into())),
        }
    }
}
