//! Secrets and their digests. A plain secret has no `Display` or `Serialize`, so it reaches an
//! output only through an explicit `expose`.

use std::{borrow::Cow, fmt, sync::LazyLock};

use memchr::memmem::Finder;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use sha2::{Digest as _, Sha256};

use super::{InvalidValue, Mode};

const ALPHABET: &[u8; 62] = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
/// 34 characters of 62 carry 202 bits.
const RANDOM_CHARS: usize = 34;
const CHECKSUM_CHARS: usize = 6;
/// The shortest run after a prefix that is treated as a secret rather than as prose.
const SECRET_LIKE_CHARS: usize = 16;

/// What a credential claims to be, by its prefix.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SecretKind {
    Key(Mode),
    Session,
    Service,
}

impl SecretKind {
    const ALL: [Self; 4] =
        [Self::Key(Mode::Live), Self::Key(Mode::Test), Self::Session, Self::Service];

    pub fn of(token: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| token.starts_with(kind.prefix()))
    }

    pub fn prefix(self) -> &'static str {
        match self {
            Self::Key(Mode::Live) => "sn_live_",
            Self::Key(Mode::Test) => "sn_test_",
            Self::Session => "sn_sess_",
            Self::Service => "sn_svc_",
        }
    }
}

/// A key, session token or service token in the clear.
#[derive(Debug, Clone)]
pub struct Secret(SecretString);

impl Secret {
    pub const VISIBLE_PREFIX_CHARS: usize = 12;

    pub fn generate(kind: SecretKind) -> Self {
        let start = format!("{}{}", kind.prefix(), random_text(RANDOM_CHARS));
        Self(format!("{start}{}", checksum(&start)).into())
    }

    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }

    pub fn digest(&self) -> Digest {
        Digest::of(self.expose())
    }

    /// The start of the secret, which may be stored and shown to tell keys apart.
    pub fn visible_prefix(&self) -> String {
        self.expose().chars().take(Self::VISIBLE_PREFIX_CHARS).collect()
    }

    /// For `#[serde(serialize_with)]`, on the one response that hands the secret over.
    pub fn reveal<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.expose())
    }
}

/// The CRC-32 of `text` in base 62, highest digit first.
fn checksum(text: &str) -> String {
    let sum = u64::from(crc32fast::hash(text.as_bytes()));
    let digit = |place: u32| ALPHABET.get((sum / 62_u64.pow(place) % 62) as usize);
    (0..CHECKSUM_CHARS as u32).rev().filter_map(digit).map(|&byte| char::from(byte)).collect()
}

/// Older and imported keys have none, so this never decides whether a key is accepted.
pub fn has_checksum(token: &str) -> bool {
    let parts = token.split_at_checked(token.len().saturating_sub(CHECKSUM_CHARS));
    parts.is_some_and(|(start, end)| checksum(start) == end)
}

/// The SHA-256 of a secret: what is stored, and what it is looked up by.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Digest(pub [u8; 32]);

impl Digest {
    pub fn of(text: &str) -> Self {
        Self(Sha256::digest(text).into())
    }

    pub fn to_vec(self) -> Vec<u8> {
        self.0.to_vec()
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Digest(..)")
    }
}

/// A password as it was typed.
#[derive(Debug, Clone, Deserialize)]
#[serde(from = "String")]
#[cfg_attr(feature = "engine", derive(utoipa::ToSchema), schema(value_type = String, format = Password))]
pub struct Password(SecretString);

impl Password {
    pub const MIN_CHARS: usize = 8;
    pub const MAX_CHARS: usize = 1024;

    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }

    /// Applies to a new password only: at sign-in, any text is simply right or wrong.
    pub fn check_length(&self) -> Result<(), InvalidValue> {
        let (min, max) = (Self::MIN_CHARS, Self::MAX_CHARS);
        if (min..=max).contains(&self.expose().chars().count()) {
            return Ok(());
        }
        Err(InvalidValue(format!("must be {min} to {max} characters long")))
    }
}

impl From<String> for Password {
    fn from(text: String) -> Self {
        Self(text.into())
    }
}

/// A password's Argon2id hash, with its salt and parameters.
#[derive(Clone, PartialEq, Eq)]
pub struct PasswordHash(pub String);

impl fmt::Debug for PasswordHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("PasswordHash(..)")
    }
}

/// Letters and digits from the operating system's random source.
pub fn random_text(length: usize) -> String {
    let mut text = String::with_capacity(length);
    while text.len() < length {
        let mut bytes = [0; 64];
        #[expect(clippy::expect_used, reason = "without randomness nothing safe can be issued")]
        getrandom::fill(&mut bytes).expect("the operating system has no random source");
        // Dropping the values past the alphabet, instead of wrapping them, keeps the choice uniform.
        let chars = bytes.iter().filter_map(|byte| ALPHABET.get(usize::from(byte & 63)));
        text.extend(chars.map(|&byte| char::from(byte)).take(length - text.len()));
    }
    text
}

/// A number that no other process is likely to pick.
pub fn random_number() -> i64 {
    i64::from_le_bytes(Digest::of(&random_text(20)).0.first_chunk().copied().unwrap_or_default())
}

/// The token in an `Authorization` value, whatever the letter case of `Bearer`.
pub fn bearer_token(header: &str) -> Option<&str> {
    let (scheme, rest) = header.trim().split_at_checked("bearer".len())?;
    (scheme.eq_ignore_ascii_case("bearer") && rest.starts_with([' ', '\t'])).then(|| rest.trim())
}

/// Masks whatever looks like a credential, for text that came from a user and is to be repeated.
pub fn redact(text: &str) -> Cow<'_, str> {
    static START: LazyLock<Finder<'_>> = LazyLock::new(|| Finder::new("sn_"));
    let mut masked = String::new();
    let mut copied = 0;
    for start in START.find_iter(text.as_bytes()) {
        let Some(kind) = text.get(start..).and_then(SecretKind::of) else { continue };
        let body = start + kind.prefix().len();
        let length = text.bytes().skip(body).take_while(u8::is_ascii_alphanumeric).count();
        if length >= SECRET_LIKE_CHARS {
            masked.push_str(text.get(copied..body).unwrap_or_default());
            masked.push_str("[redacted]");
            copied = body + length;
        }
    }
    if copied == 0 {
        return Cow::Borrowed(text);
    }
    Cow::Owned(masked + text.get(copied..).unwrap_or_default())
}
