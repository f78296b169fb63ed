//! Adding, changing and removing members.

use serde_json::json;

use super::Ensured;
use crate::{
    domain::{ApiError, OrgId, Role, Timestamp, UserId},
    store::{AuditActor, Member, NewEvent, Store, Transaction, User},
};

/// Adds the user, or gives one who is a member this role.
pub async fn put(
    store: &Store,
    actor: &AuditActor,
    org_id: &OrgId,
    user_id: &UserId,
    role: Role,
) -> Result<Ensured<Member>, ApiError> {
    let (mut transaction, user, before) = lock(store, org_id, user_id).await?;
    let joined_at = before.as_ref().map_or_else(Timestamp::now, |member| member.joined_at);
    let member = Member { org_id: org_id.clone(), user_id: user_id.clone(), role, joined_at };
    transaction.put_member(&member).await?;
    if before.as_ref() != Some(&member) {
        let action = if before.is_some() { "members:update" } else { "members:add" };
        transaction.audit(actor, event(action, &member, &user)).await?;
    }
    transaction.commit().await?;
    Ok(Ensured { value: member, is_new: before.is_none() })
}

/// Returns the membership that ended, if there was one.
pub async fn remove(
    store: &Store,
    actor: &AuditActor,
    org_id: &OrgId,
    user_id: &UserId,
) -> Result<Option<Member>, ApiError> {
    let (mut transaction, user, before) = lock(store, org_id, user_id).await?;
    transaction.delete_member(org_id, user_id).await?;
    if let Some(member) = &before {
        transaction.audit(actor, event("members:remove", member, &user)).await?;
    }
    transaction.commit().await?;
    Ok(before)
}

async fn lock(
    store: &Store,
    org_id: &OrgId,
    user_id: &UserId,
) -> Result<(Transaction, User, Option<Member>), ApiError> {
    let transaction = store.begin().await?;
    transaction.lock_org(org_id).await?.ok_or_else(|| ApiError::no_such(org_id))?;
    let user = transaction.user(user_id).await?.ok_or_else(|| ApiError::no_such(user_id))?;
    let member = transaction.member(org_id, user_id).await?;
    Ok((transaction, user, member))
}

fn event<'a>(action: &'a str, member: &'a Member, user: &User) -> NewEvent<'a> {
    let details = json!({ "user_id": user.id, "email": user.email, "role": member.role });
    NewEvent { action, org_id: Some(&member.org_id), key_id: None, details }
}
