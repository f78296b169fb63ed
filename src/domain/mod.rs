//! The vocabulary of the engine: ids, scopes, secrets, facts and verdicts. No I/O.

mod address;
#[cfg(feature = "engine")]
mod allowed_actions;
#[cfg(feature = "engine")]
mod attributes;
#[cfg(feature = "engine")]
mod domain_name;
mod error;
#[cfg(feature = "engine")]
mod facts;
#[cfg(feature = "engine")]
mod fold;
pub mod headers;
mod ids;
mod invalid;
#[cfg(feature = "engine")]
mod key_words;
mod levels;
#[cfg(feature = "engine")]
mod rate_limit;
mod rate_status;
mod resource;
mod secret;
mod text;
mod time;
mod verdict;

pub use address::{AllowedIps, TrustedProxies, parse_address, parse_range};
pub use error::{ApiError, ErrorKind};
pub use ids::{ActorId, EventId, KeyId, OrgId, ServiceId, UserId};
pub use invalid::InvalidValue;
pub use levels::{Mode, Role, Scope};
pub use rate_status::{Again, RateStatus};
pub use resource::ResourceRef;
pub use secret::{
    Digest, Password, PasswordHash, Secret, SecretKind, bearer_token, has_checksum, random_number,
    random_text, redact,
};
pub use text::{Email, Name, present};
pub use time::Timestamp;
pub use verdict::{Decision, Delivery, Obligations, Principal, PrincipalKind};
#[cfg(feature = "engine")]
pub use {
    allowed_actions::AllowedActions,
    attributes::Attributes,
    domain_name::{AllowedDomains, DomainName},
    facts::{Creator, KeyFacts, KeySettings, OrgFacts, ServiceResource, SessionFacts, UserFacts},
    fold::{email_key, fold_email, fold_for_search, fold_password, is_same_text},
    key_words::{KeySort, KeyStatus},
    rate_limit::RateLimit,
};
