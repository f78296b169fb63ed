//! From a credential to its key, user or service.

use std::{sync::Arc, time::Instant};

use super::{
    Caller, Engine, Origin,
    cache::CacheEntry,
    caller::not_accepted,
    entries::{KeyEntry, ServiceEntry},
    feed::Freshness,
};
use crate::domain::{ApiError, Digest, KeyId, SecretKind, Timestamp, UserId, bearer_token};

/// A service whose token was accepted.
pub type CallingService = Arc<CacheEntry<ServiceEntry>>;

/// What names a caller.
#[derive(Debug, Clone, Copy)]
pub enum Credential<'a> {
    /// A key or session token, bare or as a whole `Authorization` value.
    Token(&'a str),
    /// A key that the calling service has identified itself.
    Key(&'a KeyId),
    /// A user whom the calling service has identified itself.
    User(&'a UserId),
}

/// Why a credential names no caller.
pub(super) enum Rejection {
    Missing,
    Unknown,
    /// It was this key's secret. The caller is told no more than of an unknown one.
    Dead(Arc<CacheEntry<KeyEntry>>),
}

impl Rejection {
    pub fn error(&self) -> ApiError {
        match self {
            Self::Missing => ApiError::unauthorized(
                "No credential was given. Send `Authorization: Bearer <key>`.",
            ),
            Self::Unknown | Self::Dead(_) => not_accepted(),
        }
    }
}

#[doc(hidden)]
impl Engine {
    /// Accepts a key or session, or gives the 401. `chosen_org` is where a session wants to act.
    pub async fn authenticate(
        &self,
        token: &str,
        chosen_org: Option<&str>,
        origin: Origin,
    ) -> Result<Caller, ApiError> {
        self.0.feed.require_fresh().await?;
        let found = self.identify(Credential::Token(token), chosen_org, Freshness::Fresh).await?;
        let mut caller = found.map_err(|rejection| rejection.error())?;
        caller.origin = origin;
        caller.check_expiry(Timestamp::now()).map(|()| caller)
    }

    /// Accepts a service token, or gives the 401. `started` is when the request arrived.
    pub async fn authenticate_service(
        &self,
        token: &str,
        started: Instant,
    ) -> Result<CallingService, ApiError> {
        let refused =
            || ApiError::unauthorized("The service token is missing, unknown or revoked.");
        if SecretKind::of(token) != Some(SecretKind::Service) {
            return Err(refused());
        }
        let freshness = self.0.feed.freshness(started).await?;
        let found = self.0.credentials.service(Digest::of(token), freshness).await?;
        let service = found.ok_or_else(refused)?;
        let is_dead = has_passed(service.token.valid_until);
        match (service.is_worth_noting(started), is_dead) {
            (false, _) => {}
            (true, false) => self.0.usage.note_service(&service.id),
            (true, true) => tracing::warn!(
                service_id = %service.id,
                name = ?service.name,
                "refused a service token that was revoked or rotated away"
            ),
        }
        if is_dead { Err(refused()) } else { Ok(service) }
    }

    pub(super) async fn identify(
        &self,
        credential: Credential<'_>,
        chosen_org: Option<&str>,
        freshness: Freshness,
    ) -> Result<Result<Caller, Rejection>, ApiError> {
        let credentials = &self.0.credentials;
        let key = |cached: Arc<CacheEntry<KeyEntry>>| match has_passed(cached.valid_until) {
            true => Err(Rejection::Dead(cached)),
            false => Ok(Caller::of_key(cached)),
        };
        let user = |cached| Ok(Caller::of_user(cached, chosen_org));
        let found = match credential {
            Credential::Token(token) => {
                let token = bearer_token(token).unwrap_or_else(|| token.trim());
                match SecretKind::of(token) {
                    Some(SecretKind::Key(mode)) => {
                        let found = credentials.key(Digest::of(token), freshness).await?;
                        // An import sees only the digest, so it can be given the wrong mode.
                        found.filter(|it| it.facts.settings.mode == mode).map(key)
                    }
                    Some(SecretKind::Session) => {
                        credentials.session(Digest::of(token), freshness).await?.map(user)
                    }
                    Some(SecretKind::Service) | None => {
                        token.is_empty().then_some(Err(Rejection::Missing))
                    }
                }
            }
            Credential::Key(id) => Box::pin(credentials.key_by_id(id, freshness)).await?.map(key),
            Credential::User(id) => Box::pin(credentials.account(id, freshness)).await?.map(user),
        };
        Ok(found.unwrap_or(Err(Rejection::Unknown)))
    }
}

fn has_passed(end: Option<Timestamp>) -> bool {
    end.is_some_and(|end| end <= Timestamp::now())
}
