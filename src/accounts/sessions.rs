//! Signing in and out, and changing one's own password.

use std::{net::IpAddr, time::Duration};

use http::StatusCode;
use serde::Serialize;

use super::{
    passwords::{self, Permit},
    throttle::Attempt,
    users::event,
};
use crate::{
    domain::{ApiError, Email, Password, Secret, SecretKind, SessionFacts, Timestamp, UserId},
    engine::{Caller, Engine},
    store::{Account, ActorKind, AuditActor, SessionRecord, Store, Transaction, User},
};

/// A new session. Its token is shown this once.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Session {
    #[serde(serialize_with = "Secret::reveal")]
    #[schema(value_type = String)]
    pub token: Secret,
    pub expires_at: Timestamp,
    pub user: SessionUser,
}

/// The person behind a session.
#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub struct SessionUser {
    pub id: UserId,
    pub email: String,
}

/// An unknown email, a disabled user and a wrong password cost the same and read the same.
pub async fn sign_in(
    engine: &Engine,
    email: &str,
    password: Password,
    ip: Option<IpAddr>,
    lifetime: Duration,
) -> Result<Session, ApiError> {
    // Without this, sign-ins would queue for a permit only to find that the database is away.
    if !engine.is_ready().await {
        return Err(ApiError::unavailable());
    }
    let store = engine.store();
    let wrong = || ApiError::unauthorized("The email or password is wrong.");
    let permit = passwords::permit().await?;
    let verified = Verified::check(store, &permit, email, password, ip).await?.ok_or_else(wrong)?;
    let (transaction, user) = verified.lock(store).await?.ok_or_else(wrong)?;
    let now = Timestamp::now();
    let facts = SessionFacts { signed_in_at: now, mfa: false };
    let record = SessionRecord { facts, expires_at: now + lifetime };
    let session = start(&transaction, &user, record).await?;
    let actor = AuditActor::new(ActorKind::User, user.id.as_str(), &user.email, ip);
    transaction.audit(&actor, event("sessions:create", &user)).await?;
    transaction.commit().await?;
    Ok(session)
}

pub(super) async fn start(
    transaction: &Transaction,
    user: &User,
    record: SessionRecord,
) -> Result<Session, ApiError> {
    let token = Secret::generate(SecretKind::Session);
    transaction.insert_session(token.digest(), &user.id, record).await?;
    let user = SessionUser { id: user.id.clone(), email: user.email.clone() };
    Ok(Session { token, expires_at: record.expires_at, user })
}

pub async fn sign_out(store: &Store, caller: &Caller) -> Result<(), ApiError> {
    let id = &account_of(caller)?.id;
    let mut transaction = store.begin().await?;
    let user = transaction.user(id).await?.ok_or_else(ApiError::not_found)?;
    transaction.end_session(caller.digest(), id).await?;
    transaction.audit(&caller.audit_actor(), event("sessions:end", &user)).await?;
    Ok(transaction.commit().await?)
}

/// Sets a new password and ends the user's other sessions.
pub async fn change_password(
    store: &Store,
    caller: &Caller,
    current: Password,
    new: Password,
) -> Result<(), ApiError> {
    let email = &account_of(caller)?.email;
    new.check_length().map_err(|why| ApiError::invalid("new_password", why))?;
    let wrong = || ApiError::invalid("current_password", "is not your password");
    let permit = passwords::permit().await?;
    let verified = Verified::check(store, &permit, email, current, caller.origin.ip).await?;
    let verified = verified.ok_or_else(wrong)?;
    let password_hash = Some(permit.hash(new).await?);
    drop(permit);
    let (mut transaction, user) = verified.lock(store).await?.ok_or_else(wrong)?;
    let user = User { password_hash, ..user };
    transaction.update_user(&user).await?;
    transaction.end_sessions(&user.id, Some(caller.digest())).await?;
    transaction.audit(&caller.audit_actor(), event("users:change_password", &user)).await?;
    Ok(transaction.commit().await?)
}

fn account_of(caller: &Caller) -> Result<&Account, ApiError> {
    caller.account().ok_or_else(|| {
        ApiError::new(StatusCode::FORBIDDEN, "session_required", "An API key has no session.")
    })
}

/// A password that was right a moment ago.
struct Verified {
    user: User,
    attempt: Attempt,
}

impl Verified {
    async fn check(
        store: &Store,
        permit: &Permit,
        email: &str,
        password: Password,
        ip: Option<IpAddr>,
    ) -> Result<Option<Self>, ApiError> {
        let email: Option<Email> = email.parse().ok();
        let user = match &email {
            Some(email) => store.read().user_by_email(email).await?,
            None => None,
        };
        let attempt = Attempt::begin(store, email.as_ref(), user.as_ref(), ip).await?;
        let user = user.filter(|user| !user.disabled);
        let hash = user.as_ref().and_then(|user| user.password_hash.as_ref());
        let is_right = permit.verify(password, hash).await?;
        Ok(user.filter(|_| is_right).map(|user| Self { user, attempt }))
    }

    /// `None` if the user was disabled or got another password while the hash was computed.
    async fn lock(self, store: &Store) -> Result<Option<(Transaction, User)>, ApiError> {
        let transaction = store.begin().await?;
        let user = transaction.lock_user(&self.user.id).await?;
        self.attempt.succeed(&transaction).await?;
        Ok(user.filter(|user| *user == self.user).map(|user| (transaction, user)))
    }
}
