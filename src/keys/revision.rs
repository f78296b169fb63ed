//! Lets a caller that may repeat itself replace a secret only once.

use crate::{
    domain::{ApiError, Digest, Timestamp},
    store::KeyRecord,
};

/// Opaque text that changes whenever a key gets a new secret.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Revision(pub String);

impl Revision {
    pub fn of(key: &KeyRecord) -> Self {
        let rotated_at = key.rotated_at.map_or(0, Timestamp::micros);
        Self(hex::encode(
            Digest::of(&format!("{} {} {rotated_at}", key.key_prefix, key.transfer_count)).0,
        ))
    }

    pub(super) fn require(seen: Option<&Self>, key: &KeyRecord) -> Result<(), ApiError> {
        if seen.is_some_and(|seen| *seen != Self::of(key)) {
            return Err(ApiError::conflict("This key has had a new secret since."));
        }
        Ok(())
    }
}
