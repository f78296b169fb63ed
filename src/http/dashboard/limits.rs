//! The fields for expiry, IP addresses, domains and the rate limit, which creating and editing a key share.

use std::time::Duration;

use super::form::{Choice, Form};
use crate::{
    domain::{
        AllowedDomains, AllowedIps, DomainName, InvalidValue, RateLimit, Scope, Timestamp,
        parse_range, redact,
    },
    policy::{Limit, PolicySet},
};

pub const KEEP: &str = "keep";
pub const NEVER: &str = "never";
const DATE: &str = "date";
const LIFETIMES: [(u64, &str); 4] =
    [(7, "7 days"), (30, "30 days"), (90, "90 days"), (365, "1 year")];

pub fn expiry_choices() -> Vec<Choice> {
    let lifetimes = LIFETIMES.map(|(days, label)| Choice::new(days, label, ""));
    let choices = [Choice::new(NEVER, "Never", "")].into_iter().chain(lifetimes);
    choices.chain([Choice::new(DATE, "On a date", "")]).collect()
}

/// `None` if it is wrong, and `Some(None)` for a key that never expires.
pub fn expiry(form: &mut Form) -> Option<Option<Timestamp>> {
    let expiry = match form.raw("expiry") {
        NEVER => Ok(None),
        DATE => future_time(form.raw("expires_at").trim()).map(Some),
        chosen => (LIFETIMES.iter().find(|(days, _)| days.to_string() == chosen))
            .map(|(days, _)| Some(Timestamp::now() + Duration::from_hours(days * 24)))
            .ok_or_else(|| InvalidValue("must be one of the choices".to_owned())),
    };
    form.check("expires_at", expiry)
}

/// A browser's date field has no time zone, and is labelled UTC.
fn future_time(text: &str) -> Result<Timestamp, InvalidValue> {
    match text.parse().or_else(|_| format!("{text}Z").parse()) {
        Ok(at) if at > Timestamp::now() => Ok(at),
        Ok(_) => Err(InvalidValue("must be in the future".to_owned())),
        Err(_) => Err(InvalidValue("needs a date and a time of day".to_owned())),
    }
}

/// Takes lists as people paste them: by line, or with commas or spaces between.
fn entries(text: &str) -> Vec<&str> {
    let entries = text.split(|c: char| c.is_whitespace() || ",;".contains(c));
    entries.filter(|entry| !entry.is_empty()).collect()
}

pub fn addresses(text: &str) -> Result<AllowedIps, InvalidValue> {
    let entries = entries(text);
    for entry in &entries {
        parse_range(entry).map_err(|why| InvalidValue(format!("“{:.60}” {why}", redact(entry))))?;
    }
    AllowedIps::parse(&entries).map_err(|_| {
        InvalidValue(format!("there is room for at most {} entries", AllowedIps::MAX_ENTRIES))
    })
}

pub fn allowed_ips(form: &mut Form) -> Option<AllowedIps> {
    form.check("allowed_ips", addresses(form.raw("allowed_ips")))
}

/// Whether a key with one of `scopes` can be given a list of domains.
pub fn offers_domains(policy_set: &PolicySet, scopes: &[Scope]) -> bool {
    scopes.contains(&Scope::SendingAccess)
        && !policy_set.unenforced_limits().contains(&Limit::Domains)
}

/// `None` for no limit.
pub fn domains(text: &str) -> Result<Option<AllowedDomains>, InvalidValue> {
    let entries = entries(text);
    for entry in &entries {
        (entry.parse::<DomainName>())
            .map_err(|why| InvalidValue(format!("has “{:.60}”, which {why}", redact(entry))))?;
    }
    (!entries.is_empty()).then(|| AllowedDomains::parse(&entries)).transpose()
}

pub fn allowed_domains(form: &mut Form) -> Option<Option<AllowedDomains>> {
    form.check("allowed_domains", domains(form.raw("allowed_domains")))
}

pub fn offers_rate_limit(policy_set: &PolicySet) -> bool {
    !policy_set.unenforced_limits().contains(&Limit::Rate)
}

/// `None` if it is wrong, and `Some(None)` for no limit.
pub fn rate_limit(form: &mut Form) -> Option<Option<RateLimit>> {
    let text = Some(form.raw("rate_limit").trim()).filter(|text| !text.is_empty());
    form.check("rate_limit", text.map(str::parse).transpose())
}
