//! The options that limit a key, which creating and changing one share.

use crate::{
    domain::{AllowedActions, AllowedDomains, AllowedIps, ApiError, InvalidValue},
    keys::KeyPatch,
};

const NO_LIMIT: &str = "any";

#[derive(clap::Args)]
pub struct LimitOptions {
    /// When it stops working, in RFC 3339; or never
    #[arg(long, value_name = "TIME")]
    expires_at: Option<String>,
    /// Addresses and CIDR ranges from which it may be used, separated by commas; or any
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    allowed_ips: Vec<String>,
    /// The only actions that it may do, such as 'emails:send,contacts:*'; or any
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    allowed_actions: Vec<String>,
    /// The only domains that it may send from, separated by commas; or any
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    allowed_domains: Vec<String>,
    /// A rate limit of its own, such as 100/10s; or any
    #[arg(long, value_name = "LIMIT")]
    rate_limit: Option<String>,
}

impl LimitOptions {
    /// Sets the limits that were given, and no others.
    pub fn patch(self) -> Result<KeyPatch, ApiError> {
        let expiry = |text: String| (text != "never").then(|| text.parse()).transpose();
        let rate = |text: String| (text != NO_LIMIT).then(|| text.parse()).transpose();
        Ok(KeyPatch {
            rate_limit: (self.rate_limit.map(rate).transpose())
                .map_err(|why: InvalidValue| ApiError::invalid("--rate-limit", why))?,
            expires_at: (self.expires_at.map(expiry).transpose())
                .map_err(|why: InvalidValue| ApiError::invalid("--expires-at", why))?,
            allowed_ips: list("--allowed-ips", &self.allowed_ips, AllowedIps::parse)?,
            allowed_actions: list(
                "--allowed-actions",
                &self.allowed_actions,
                AllowedActions::parse,
            )?,
            allowed_domains: list(
                "--allowed-domains",
                &self.allowed_domains,
                AllowedDomains::parse,
            )?,
            ..KeyPatch::default()
        })
    }
}

fn list<T>(
    option: &str,
    entries: &[String],
    parse: fn(&[String]) -> Result<T, InvalidValue>,
) -> Result<Option<Option<T>>, ApiError> {
    match entries {
        [] => Ok(None),
        [only] if only == NO_LIMIT => Ok(Some(None)),
        _ => parse(entries).map(|it| Some(Some(it))).map_err(|why| ApiError::invalid(option, why)),
    }
}
