//! One key of an import file. No message repeats a value unmasked, since any of them may be a secret.

use std::str::FromStr;

use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Map, Value, error::Category};

use crate::{
    domain::{
        AllowedActions, AllowedDomains, AllowedIps, Attributes, Digest, InvalidValue, KeyId,
        KeySettings, Mode, Name, RateLimit, Scope, Secret, SecretKind, Timestamp, redact,
    },
    policy::{AttributeChanges, PolicySet},
    store::ImportedKey,
};

const MAX_MESSAGE_CHARS: usize = 300;
pub const REQUIRED: [&str; 6] = ["org_id", "name", "scope", "mode", "sha256", "key_prefix"];

/// A line, row or entry of the file.
pub struct Record {
    pub number: u64,
    /// Its length in the file.
    pub bytes: usize,
    pub fields: Result<Fields, InvalidValue>,
}

impl Record {
    pub fn faulty(number: u64, problem: impl ToString) -> Self {
        Self { number, bytes: 0, fields: Err(InvalidValue(problem.to_string())) }
    }
}

/// An unknown field is refused: dropping one such as `revoked` would bring a dead key back.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Fields {
    org_id: Value,
    name: Value,
    scope: Value,
    mode: Value,
    sha256: Value,
    key_prefix: Value,
    expires_at: Value,
    allowed_ips: Value,
    allowed_actions: Value,
    allowed_domains: Value,
    disabled: Value,
    rate_limit: Value,
    attributes: Value,
    created_at: Value,
}

impl Fields {
    pub fn from_json(text: &str) -> Result<Self, InvalidValue> {
        if !text.starts_with('{') {
            return Err(InvalidValue("is not a JSON object".to_owned()));
        }
        serde_json::from_str(text).map_err(explain)
    }

    pub fn from_object(object: Map<String, Value>) -> Result<Self, InvalidValue> {
        serde_json::from_value(object.into()).map_err(explain)
    }
}

/// The key that has these fields, or what is wrong with them.
pub fn parse(fields: Fields, id: KeyId, now: Timestamp) -> Result<ImportedKey, InvalidValue> {
    let org_id = required("org_id", &fields.org_id, FromStr::from_str)?;
    let name = required("name", &fields.name, Name::from_str)?;
    let scope = required("scope", &fields.scope, |text| Scope::from_str(&text.to_lowercase()))?;
    let mode = required("mode", &fields.mode, |text| Mode::from_str(&text.to_lowercase()))?;
    let digest = required("sha256", &fields.sha256, parse_digest)?;
    let key_prefix =
        required("key_prefix", &fields.key_prefix, |text| parse_prefix(text, mode, digest))?;
    let expires_at = optional("expires_at", &fields.expires_at, parse_expiry)?.flatten();
    let created_at = optional("created_at", &fields.created_at, parse_time)?;
    let addresses = "addresses and CIDR ranges";
    let settings = KeySettings {
        scope,
        mode,
        expires_at,
        allowed_ips: list("allowed_ips", addresses, fields.allowed_ips, AllowedIps::parse)?
            .unwrap_or_default(),
        allowed_actions: list(
            "allowed_actions",
            "actions",
            fields.allowed_actions,
            AllowedActions::parse,
        )?,
        allowed_domains: list(
            "allowed_domains",
            "domains",
            fields.allowed_domains,
            AllowedDomains::parse,
        )?,
        disabled: shaped::<bool>("disabled", "true or false", fields.disabled)?.unwrap_or_default(),
        rate_limit: (Some(&fields.rate_limit)
            .filter(|it| !it.is_null())
            .map(RateLimit::from_json)
            .transpose())
        .map_err(|why| InvalidValue(format!("`rate_limit` {why}")))?,
    };
    let attributes: Option<Map<String, Value>> =
        shaped("attributes", "a JSON object", fields.attributes)?;
    let attributes = attributes.into_iter().flatten().map(|(name, value)| (name.into(), value));
    Ok(ImportedKey {
        id,
        org_id,
        name,
        key_prefix,
        digest,
        created_at: created_at.unwrap_or(now),
        settings,
        attributes: attributes.collect(),
    })
}

/// Holds the key's limits and attributes to the policy files, as those of a new key are.
pub fn check(key: ImportedKey, policy_set: &PolicySet) -> Result<ImportedKey, InvalidValue> {
    let given = key.attributes.iter().map(|(name, value)| (name.to_string(), value.clone()));
    let (none, given) = (Attributes::default(), AttributeChanges(given.collect()));
    (policy_set.check_limits(None, &key.settings))
        .and_then(|()| policy_set.catalog().change_attributes("Key", &none, &given))
        .map(|attributes| ImportedKey { attributes, ..key })
        .map_err(|error| InvalidValue(printable(&error.message)))
}

fn required<T>(
    field: &str,
    value: &Value,
    parse: impl FnOnce(&str) -> Result<T, InvalidValue>,
) -> Result<T, InvalidValue> {
    optional(field, value, parse)?.ok_or_else(|| InvalidValue(format!("`{field}` is required")))
}

fn optional<T>(
    field: &str,
    value: &Value,
    parse: impl FnOnce(&str) -> Result<T, InvalidValue>,
) -> Result<Option<T>, InvalidValue> {
    match value.as_str().map(str::trim) {
        Some("") => Ok(None),
        Some(text) => parse(text).map(Some).map_err(|why| InvalidValue(format!("`{field}` {why}"))),
        None if value.is_null() => Ok(None),
        None => Err(InvalidValue(format!("`{field}` must be a string"))),
    }
}

/// Also takes the ` UTC` with which some exports end a time.
fn parse_time(text: &str) -> Result<Timestamp, InvalidValue> {
    text.strip_suffix(" UTC").map_or_else(|| text.parse(), |local| format!("{local}Z").parse())
}

/// PostgreSQL writes `infinity` for never.
fn parse_expiry(text: &str) -> Result<Option<Timestamp>, InvalidValue> {
    (text != "infinity").then(|| parse_time(text)).transpose()
}

/// Also takes the `\x` and `0x` with which databases write binary columns.
fn parse_digest(text: &str) -> Result<Digest, InvalidValue> {
    let digits = ["\\x", "0x", "0X"].iter().find_map(|mark| text.strip_prefix(mark));
    let mut digest = Digest([0; 32]);
    hex::decode_to_slice(digits.unwrap_or(text), &mut digest.0)
        .map_err(|_| InvalidValue("must be 64 hex digits, the SHA-256 of the whole key".into()))?;
    Ok(digest)
}

/// Keeps no more of a key than is kept of one made here.
fn parse_prefix(text: &str, mode: Mode, digest: Digest) -> Result<String, InvalidValue> {
    let start = SecretKind::Key(mode).prefix();
    let prefix: String = text.chars().take(Secret::VISIBLE_PREFIX_CHARS).collect();
    let problem = if !prefix.starts_with(start) {
        format!("must start with {start}, since `mode` is {mode}")
    } else if prefix.contains(char::is_control) {
        "must not contain control characters".to_owned()
    } else if Digest::of(&prefix) == digest {
        "is all that `sha256` covers; it must cover the whole key, which must be longer".to_owned()
    } else {
        return Ok(prefix);
    };
    Err(InvalidValue(problem))
}

fn list<T>(
    field: &str,
    of: &str,
    value: Value,
    parse: fn(&[String]) -> Result<T, InvalidValue>,
) -> Result<Option<T>, InvalidValue> {
    let entries: Option<Vec<String>> = shaped(field, &format!("a list of {of}"), value)?;
    let list = entries.map(|entries| parse(&entries)).transpose();
    list.map_err(|why| InvalidValue(format!("`{field}` {why}")))
}

fn shaped<T: DeserializeOwned>(
    field: &str,
    shape: &str,
    value: Value,
) -> Result<Option<T>, InvalidValue> {
    serde_json::from_value(value).map_err(|_| InvalidValue(format!("`{field}` must be {shape}")))
}

/// Serde's message, less its "line 1". Every field takes any value, so it can only quote a name.
pub fn message_of(error: &serde_json::Error) -> String {
    let message = error.to_string();
    let message = message.rsplit_once(" at line ").map_or(&*message, |(message, _)| message);
    printable(message)
}

fn printable(message: &str) -> String {
    // Masked last, since dropping a character can join the halves of a secret.
    redact(&message.replace(char::is_control, "")).chars().take(MAX_MESSAGE_CHARS).collect()
}

fn explain(error: serde_json::Error) -> InvalidValue {
    let message = message_of(&error);
    InvalidValue(match error.classify() {
        Category::Data => message,
        Category::Eof => "ends inside its JSON object; a key must be whole on one line".to_owned(),
        _ => format!("is not JSON: {message} at column {}", error.column()),
    })
}
