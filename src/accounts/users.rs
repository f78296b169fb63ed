//! Creating and changing users.

use serde::Deserialize;
use serde_json::json;

use super::{Ensured, passwords, throttle};
use crate::{
    domain::{
        ApiError, Attributes, Email, Password, PasswordHash, Timestamp, UserId, fold_email, present,
    },
    policy::{AttributeChanges, Catalog},
    store::{AuditActor, NewEvent, Store, User, differences},
};

/// What a new user should be.
#[derive(Debug, Clone, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewUser {
    /// The caller's own id for the user, which makes the call safe to repeat.
    #[schema(examples("usr_1042"))]
    pub id: Option<UserId>,
    pub email: Email,
    /// Without one, the user cannot sign in.
    #[schema(value_type = Option<String>, format = Password, min_length = 8, max_length = 1024)]
    pub password: Option<Password>,
    pub attributes: Option<AttributeChanges>,
}

/// The fields to change. None can be `null`. Disabling the user or setting a password ends their sessions.
#[derive(Debug, Clone, Default, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct UserPatch {
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Email, required = false)]
    pub email: Option<Email>,
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Option<String>, nullable = false, format = Password)]
    #[schema(min_length = 8, max_length = 1024)]
    pub password: Option<Password>,
    #[serde(default, deserialize_with = "present")]
    #[schema(nullable = false, examples(true))]
    pub disabled: Option<bool>,
    #[serde(default)]
    pub attributes: AttributeChanges,
}

/// A repeat, with the same id and email, leaves the password as it is. Only attributes need the `catalog`.
pub async fn create(
    store: &Store,
    catalog: Option<&Catalog>,
    actor: &AuditActor,
    new: NewUser,
) -> Result<Ensured<User>, ApiError> {
    let none = &Attributes::default();
    let id = new.id.map(|id| id.as_str().parse()).transpose();
    let user = User {
        id: id.map_err(|why| ApiError::invalid("id", why))?.unwrap_or_else(UserId::generate),
        email: new.email.to_string(),
        disabled: false,
        created_at: Timestamp::now(),
        attributes: changed(catalog, none, &new.attributes.unwrap_or_default())?,
        password_hash: hash(new.password).await?,
    };
    let transaction = store.begin().await?;
    if !transaction.insert_user(&user).await? {
        let holder = transaction.user_by_email(&new.email).await?.map(|holder| holder.id);
        return match transaction.user(&user.id).await? {
            Some(value) if holder.as_ref() == Some(&value.id) => {
                let mut given = user.attributes.iter();
                match given.all(|(name, it)| value.attributes.get(name) == Some(it)) {
                    true => Ok(Ensured { value, is_new: false }),
                    false => Err(ApiError::conflict(format!(
                        "{} exists with other attributes.",
                        user.id
                    ))),
                }
            }
            Some(_) => Err(ApiError::conflict(format!("{} exists with another email.", user.id))),
            None => Err(email_taken()),
        };
    }
    throttle::clear(&transaction, &user).await?;
    transaction.audit(actor, event("users:create", &user)).await?;
    transaction
        .audit_attributes(actor, event("users:create", &user), none, &user.attributes)
        .await?;
    transaction.commit().await?;
    Ok(Ensured { value: user, is_new: true })
}

pub async fn update(
    store: &Store,
    catalog: Option<&Catalog>,
    actor: &AuditActor,
    id: &UserId,
    patch: UserPatch,
) -> Result<User, ApiError> {
    let new_hash = hash(patch.password).await?;
    let mut transaction = store.begin().await?;
    let before = transaction.lock_user(id).await?.ok_or_else(|| ApiError::no_such(id))?;
    let user = User {
        email: patch.email.map_or_else(|| before.email.clone(), |email| email.to_string()),
        disabled: patch.disabled.unwrap_or(before.disabled),
        password_hash: new_hash.or_else(|| before.password_hash.clone()),
        attributes: changed(catalog, &before.attributes, &patch.attributes)?,
        ..before.clone()
    };
    let has_new_email = fold_email(&user.email) != fold_email(&before.email);
    let is_free = !has_new_email || transaction.reserve_email(&user.email).await?;
    if !is_free || !transaction.update_user(&user).await? {
        return Err(email_taken());
    }
    let has_new_password = user.password_hash != before.password_hash;
    if user.disabled || has_new_password {
        transaction.end_sessions(id, None).await?;
    }
    if has_new_password || has_new_email || (before.disabled && !user.disabled) {
        throttle::clear(&transaction, &user).await?;
    }
    let about = event("users:update", &user);
    transaction.audit_attributes(actor, about, &before.attributes, &user.attributes).await?;
    let changed = differences(&json!(before), &json!(user));
    if has_new_password || !changed.is_empty() {
        let details = json!({
            "user_id": user.id,
            "email": user.email,
            "changed": changed,
            "password_set": has_new_password,
        });
        transaction.audit(actor, NewEvent { details, ..event("users:update", &user) }).await?;
    }
    transaction.commit().await?;
    Ok(user)
}

fn changed(
    catalog: Option<&Catalog>,
    before: &Attributes,
    changes: &AttributeChanges,
) -> Result<Attributes, ApiError> {
    match catalog {
        _ if changes.0.is_empty() => Ok(before.clone()),
        Some(catalog) => catalog.change_attributes("User", before, changes),
        None => Err(ApiError::invalid("attributes", "cannot be checked without the schema")),
    }
}

async fn hash(password: Option<Password>) -> Result<Option<PasswordHash>, ApiError> {
    let Some(password) = password else { return Ok(None) };
    password.check_length().map_err(|why| ApiError::invalid("password", why))?;
    passwords::permit().await?.hash(password).await.map(Some)
}

fn email_taken() -> ApiError {
    ApiError::conflict("Another user has this email address.")
}

/// Users belong to no one organization, so no customer's log shows these.
pub(super) fn event<'a>(action: &'a str, user: &User) -> NewEvent<'a> {
    let details = json!({ "user_id": user.id, "email": user.email, "disabled": user.disabled });
    NewEvent { action, org_id: None, key_id: None, details }
}
