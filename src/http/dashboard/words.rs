//! How times, numbers, scopes and flags are put to a person. All times are shown in UTC.

use crate::{
    domain::{Mode, Scope, Timestamp},
    keys::{ApiKey, Flag, Summary},
};

const MINUTE: u64 = 60;
const HOUR: u64 = 60 * MINUTE;
const DAY: u64 = 24 * HOUR;

pub struct Moment(pub Timestamp);

impl Moment {
    pub fn format(&self, pattern: &str) -> String {
        self.0.to_utc().strftime(pattern).to_string()
    }

    pub fn exact(&self) -> String {
        self.format("%b %-d, %Y, %H:%M UTC")
    }

    /// "3 hours ago" or "in 5 days" for what is near, else the date.
    pub fn relative(&self) -> String {
        let now = Timestamp::now();
        let seconds = now.since(self.0).max(self.0.since(now)).as_secs();
        let rounded = |unit: u64| (seconds + unit / 2) / unit;
        let span = match seconds {
            ..MINUTE if self.0 <= now => return "just now".to_owned(),
            ..HOUR => counted(rounded(MINUTE).max(1), "minute"),
            HOUR..DAY => counted(rounded(HOUR), "hour"),
            _ if seconds <= 30 * DAY => counted(rounded(DAY), "day"),
            _ => return self.format("%b %-d, %Y"),
        };
        if self.0 <= now { format!("{span} ago") } else { format!("in {span}") }
    }
}

/// With commas between the thousands.
pub fn number(value: u64) -> String {
    match (value / 1000, value % 1000) {
        (0, rest) => rest.to_string(),
        (thousands, rest) => format!("{},{rest:03}", number(thousands)),
    }
}

pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", number(count), if count == 1 { "" } else { "s" })
}

/// A name, and what it means.
pub fn scope(scope: Scope) -> (&'static str, &'static str) {
    match scope {
        Scope::ReadOnly => ("Read only", "Fetches emails, contacts and reports. Changes nothing."),
        Scope::SendingAccess => ("Sending access", "Also sends email. Right for most apps."),
        Scope::FullAccess => {
            ("Full access", "Also creates, changes and deletes resources, including API keys.")
        }
    }
}

pub fn mode(mode: Mode) -> (&'static str, &'static str) {
    match mode {
        Mode::Live => ("Live", "Mail is delivered, and must come from a verified domain."),
        Mode::Test => ("Test", "Mail goes to the Test Inbox and never reaches anyone."),
    }
}

pub struct Badge {
    pub tone: &'static str,
    pub label: &'static str,
    pub advice: String,
}

impl From<Flag> for Badge {
    fn from(flag: Flag) -> Self {
        let (tone, label, advice) = match flag {
            Flag::Revoked => ("plain", "Revoked", "It no longer works. Its usage and history are kept.".into()),
            Flag::NeedsReview => (
                "bad",
                "Needs review",
                "Its secret was found in public, or was obtained by a key that was. Rotate or revoke \
                 it, unless you are sure that only you know it.".into(),
            ),
            Flag::Disabled => (
                "warn",
                "Disabled",
                "It is refused until it is enabled, but holds a place in the plan.".into(),
            ),
            Flag::Expired => {
                ("bad", "Expired", "It no longer works, but holds a place in the plan.".into())
            }
            Flag::ExpiresSoon => {
                ("warn", "Expires soon", "Whatever still uses it then will be refused.".into())
            }
            Flag::Unused => {
                ("plain", "Long unused", "If nothing needs it, it is safer revoked.".into())
            }
            Flag::Twin => (
                "warn",
                "Possible duplicate",
                "It was never used, and its maker made another key of this name within minutes. \
                 A client may have repeated a call; revoke the key that nobody holds.".into(),
            ),
            Flag::Throttled(count) => {
                let requests = counted(count, "request");
                ("warn", "Rate limited", format!("In the last 24 hours, its rate limit refused {requests}."))
            }
            Flag::DenialBurst(denied) => {
                let advice = format!(
                    "{} were denied in a single hour of the last 24. An app may be misconfigured, \
                     or the key may have leaked. Its usage lists the reasons and the addresses.",
                    counted(denied, "request")
                );
                ("bad", "Burst of denials", advice)
            }
        };
        Self { tone, label, advice }
    }
}

/// A key, ready to be shown.
pub struct KeyView {
    pub key: ApiKey,
    pub scope: &'static str,
    pub mode: &'static str,
    pub created: Moment,
    pub last_used: Option<Moment>,
    pub expires: Option<Moment>,
    pub badges: Vec<Badge>,
    /// The email or name of its maker.
    pub maker: Option<String>,
}

impl KeyView {
    pub fn is_live(&self) -> bool {
        self.key.revoked_at.is_none()
    }
}

impl From<Summary> for KeyView {
    fn from(Summary { key, flags, maker, .. }: Summary) -> Self {
        Self { badges: flags.into_iter().map(Badge::from).collect(), maker, ..key.into() }
    }
}

impl From<ApiKey> for KeyView {
    fn from(key: ApiKey) -> Self {
        Self {
            scope: scope(key.scope).0,
            mode: mode(key.mode).0,
            created: Moment(key.created_at),
            last_used: key.last_used_at.map(Moment),
            expires: key.expires_at.map(Moment),
            badges: Vec::new(),
            maker: None,
            key,
        }
    }
}
