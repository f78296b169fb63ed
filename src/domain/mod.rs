//! The vocabulary of the engine: ids, scopes, secrets, facts and verdicts. No I/O.

mod address;
mod error;
mod facts;
#[cfg(feature = "engine")]
mod fold;
pub mod headers;
mod ids;
mod invalid;
mod levels;
mod secret;
mod text;
mod time;
mod verdict;

pub use address::{AllowedIps, TrustedProxies, parse_address, parse_range};
pub use error::{ApiError, ErrorKind};
pub use facts::{KeyFacts, KeySettings, OrgFacts, UserFacts};
#[cfg(feature = "engine")]
pub use fold::{email_key, fold_email, fold_for_search, fold_password, is_same_text};
pub use ids::{EventId, KeyId, OrgId, ServiceId, UserId};
pub use invalid::InvalidValue;
pub use levels::{Mode, Role, Scope};
pub use secret::{
    Digest, Password, PasswordHash, Secret, SecretKind, bearer_token, random_number, random_text,
    redact,
};
pub use text::{Email, Name, present};
pub use time::Timestamp;
pub use verdict::{Decision, Delivery, Obligations, Principal, PrincipalKind, Verdict};
