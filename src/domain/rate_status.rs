//! Where a key stands with its rate limit, and which checks count against it.

use http::{HeaderMap, HeaderName};
use serde::{Deserialize, Serialize};

use super::ApiError;

/// Where a key stands with its rate limit; of two, with the one that has less left.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "engine", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct RateStatus {
    /// The requests that it may make in a window.
    pub limit: u32,
    /// How many of those are left.
    pub remaining: u32,
    /// Whole seconds until more are. On a 429, this is the `Retry-After`.
    pub reset: u32,
}

impl RateStatus {
    /// Sets the three `RateLimit-*` headers.
    pub fn write_to(self, headers: &mut HeaderMap) {
        const NAMES: [HeaderName; 3] = [
            HeaderName::from_static("ratelimit-limit"),
            HeaderName::from_static("ratelimit-remaining"),
            HeaderName::from_static("ratelimit-reset"),
        ];
        for (name, value) in NAMES.into_iter().zip([self.limit, self.remaining, self.reset]) {
            headers.insert(name, value.into());
        }
    }

    #[doc(hidden)]
    pub fn refusal(self) -> ApiError {
        let message =
            format!("This API key is over its rate limit. Try again in {} s.", self.reset);
        ApiError { rate: Some(self), ..ApiError::rate_limited(message, self.reset) }
    }
}

/// Marks a further check of a customer's request that was already allowed. It spends nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "engine", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum Again {
    /// It takes the place of that allow: a denial undoes what the allow counted and, given its age, spent.
    Instead,
    /// It counts in usage by itself, as a second action does.
    Besides,
}
