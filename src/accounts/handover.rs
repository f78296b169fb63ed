//! Sessions for people whom Sendry's own login service has signed in.

use std::{net::IpAddr, time::Duration};

use serde_json::json;

use super::{
    sessions::{Session, start},
    users::event,
};
use crate::{
    domain::{ApiError, Digest, Secret, SecretKind, SessionFacts, Timestamp, UserId},
    store::{ActorKind, AuditActor, NewEvent, SessionRecord, Store},
};

const LINK_LIFETIME: Duration = Duration::from_secs(60);

/// A session, and the code with which a browser gets one like it.
#[derive(Debug)]
pub struct Handover {
    pub session: Session,
    /// It looks like a session token so that it is masked like one, but it is no credential.
    pub code: Secret,
    pub code_expires_at: Timestamp,
}

/// Takes the caller's word for who the person is, and for the second factor.
pub async fn issue(
    store: &Store,
    actor: &AuditActor,
    id: &UserId,
    mfa: bool,
    lifetime: Duration,
) -> Result<Handover, ApiError> {
    let transaction = store.begin().await?;
    let user = transaction.lock_user(id).await?.ok_or_else(|| ApiError::no_such(id))?;
    if user.disabled {
        return Err(ApiError::conflict(format!("{id} is disabled, and cannot sign in.")));
    }
    let now = Timestamp::now();
    let record = SessionRecord {
        facts: SessionFacts { signed_in_at: now, mfa },
        expires_at: now + lifetime,
    };
    let session = start(&transaction, &user, record).await?;
    let (code, code_expires_at) = (Secret::generate(SecretKind::Session), now + LINK_LIFETIME);
    transaction.insert_link(code.digest(), session.token.digest(), code_expires_at).await?;
    let details = json!({ "user_id": user.id, "email": user.email, "mfa": mfa });
    transaction.audit(actor, NewEvent { details, ..event("sessions:create", &user) }).await?;
    transaction.commit().await?;
    Ok(Handover { session, code, code_expires_at })
}

/// Uses up a code. Only the digest of the first token is stored, so the browser gets a second one,
/// which began and ends when the first does. `None` if the code is no longer good.
pub async fn redeem(
    store: &Store,
    code: &str,
    ip: Option<IpAddr>,
) -> Result<Option<Session>, ApiError> {
    let transaction = store.begin().await?;
    let Some(first) = transaction.take_link(Digest::of(code)).await? else { return Ok(None) };
    let Some((account, _)) = transaction.session(first).await? else { return Ok(None) };
    // Read again under the lock that ending a user's sessions takes.
    let user = transaction.lock_user(&account.id).await?;
    let Some((user, (_, record))) = user.zip(transaction.session(first).await?) else {
        return Ok(None);
    };
    let session = start(&transaction, &user, record).await?;
    let actor = AuditActor::new(ActorKind::User, user.id.as_str(), &user.email, ip);
    transaction.audit(&actor, event("sessions:open_link", &user)).await?;
    transaction.commit().await?;
    Ok(Some(session))
}
