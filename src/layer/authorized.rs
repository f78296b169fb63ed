//! What a handler learns from the layer, and how it asks again.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use axum::extract::FromRequestParts;
use http::request::Parts;

use super::{
    Facts, Settings,
    check::{Action, Allow, OwnedCheck},
};
use crate::domain::{Again, ApiError, Obligations, Principal, RateStatus};

/// An extractor for who was allowed, and on what terms.
///
/// On a route that is not behind an [`AuthzLayer`](crate::AuthzLayer), it logs the mistake and
/// answers 503. Outside axum, find it in the request's extensions.
#[derive(Clone)]
pub struct Authorized(Arc<Grant>);

struct Grant {
    settings: Arc<Settings>,
    check: OwnedCheck,
    allow: Allow,
    /// The grant that this one repeats, whose allow is the one that was counted.
    first: Option<Authorized>,
    /// A refusal has taken the place of this allow, or a check that could is under way.
    is_replaced: AtomicBool,
}

impl Authorized {
    pub(super) fn new(settings: Arc<Settings>, check: OwnedCheck, allow: Allow) -> Self {
        Self(Arc::new(Grant { settings, check, allow, first: None, is_replaced: false.into() }))
    }

    /// The key or user that made the request.
    pub fn principal(&self) -> &Principal {
        &self.0.allow.principal
    }

    /// What your service must do when it acts on this allow.
    pub fn obligations(&self) -> &Obligations {
        &self.0.allow.obligations
    }

    /// The action that was allowed, such as `emails:send`.
    pub fn action(&self) -> &str {
        &self.0.allow.action
    }

    /// The id under which the check was logged: the request's `X-Request-Id`, or a new one.
    pub fn request_id(&self) -> &str {
        &self.0.check.request_id
    }

    /// Whether the answer came from the cache while the database was away, so that a recent
    /// revocation may have been missed. Only an operator's stale window makes this possible.
    pub fn is_stale(&self) -> bool {
        self.0.allow.is_stale
    }

    /// Where the key stood with its rate limit, if it has one. The layer sends this as headers.
    pub fn rate_limit(&self) -> Option<RateStatus> {
        self.0.allow.rate
    }

    /// Checks the same request again, with `facts` added to those that it had.
    ///
    /// The request still counts once: a refusal takes the allow's place in the key's usage, and gives
    /// back what it spent of a rate limit. So refuse the request with the error, which is the one for
    /// the customer. To go on after a refusal, use [`ask`](Self::ask).
    ///
    /// ```
    /// use axum::Json;
    /// use sendry_authz::{ApiError, Authorized, Facts};
    ///
    /// # #[derive(serde::Deserialize)] struct Email { from: String }
    /// # fn is_verified(_: &sendry_authz::OrgId, _: &str) -> bool { true }
    /// async fn send(caller: Authorized, Json(email): Json<Email>) -> Result<String, ApiError> {
    ///     let verified = is_verified(&caller.principal().org_id, &email.from);
    ///     let caller = caller.ask_again(Facts::new().context("domain_verified", verified)).await?;
    ///     Ok(caller.obligations().delivery.as_str().to_owned())
    /// }
    /// # let _: axum::routing::MethodRouter = axum::routing::post(send);
    /// ```
    pub async fn ask_again(&self, facts: Facts) -> Result<Self, ApiError> {
        let first = self.0.first.as_ref().unwrap_or(self);
        let was_replaced = first.0.is_replaced.swap(true, Relaxed);
        // Only the allow of the layer's own check has spent anything.
        let replaces = !was_replaced && first.0.check.again.is_none();
        let again = Some(if replaces { Again::Instead } else { Again::Besides });
        let check = OwnedCheck { again, ..self.0.check.clone() };
        let repeated = self.check(check, facts, Some(first.clone())).await?;
        first.0.is_replaced.fetch_and(was_replaced, Relaxed);
        Ok(repeated)
    }

    /// As [`ask_again`](Self::ask_again), for another action by the same caller. It counts in usage
    /// under that action, and spends nothing of a rate limit.
    ///
    /// An earlier [`Facts::resource`] belonged to the earlier action, so it is not passed again.
    pub async fn ask(&self, action: &str, facts: Facts) -> Result<Self, ApiError> {
        let mut check = OwnedCheck { action: Action::Name(action.into()), ..self.0.check.clone() };
        check.facts.iter_mut().for_each(|earlier| earlier.resource = None);
        self.check(OwnedCheck { again: Some(Again::Besides), ..check }, facts, None).await
    }

    async fn check(
        &self,
        mut check: OwnedCheck,
        facts: Facts,
        first: Option<Self>,
    ) -> Result<Self, ApiError> {
        check.facts = Some(Box::new(check.facts.unwrap_or_default().and(facts)));
        // Otherwise naming an owner would move a session into that organization in mid-request.
        check.session_org_id = Some(self.principal().org_id.as_str().into());
        let allow = Allow { rate: self.rate_limit(), ..self.0.settings.decide(&check).await? };
        let (settings, is_replaced) = (self.0.settings.clone(), false.into());
        Ok(Self(Arc::new(Grant { settings, check, allow, first, is_replaced })))
    }
}

impl<S: Sync> FromRequestParts<S> for Authorized {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        parts.extensions.get().cloned().ok_or_else(|| {
            tracing::error!("a handler takes `Authorized`, but its route has no `AuthzLayer`");
            ApiError::unavailable()
        })
    }
}

impl fmt::Debug for Authorized {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Authorized")
            .field("action", &self.action())
            .field("principal", self.principal())
            .field("obligations", self.obligations())
            .finish_non_exhaustive()
    }
}
