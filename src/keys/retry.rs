//! Makes a call that issues a secret safe to repeat. No secret is stored, so a repeat gets the same
//! key with a new one.

use std::str::FromStr;

use futures_util::future::BoxFuture;
use serde_json::{Value, json};

use super::{
    IssuedKey,
    action::{CREATE, ROTATE},
    change::becoming,
    create::creating,
    event,
    read::describe,
};
use crate::{
    domain::{ApiError, Digest, InvalidValue, Secret, SecretKind, random_number},
    engine::{Caller, Engine},
    policy::Resource,
    store::{Attempt, Claim, KeyRecord, Org, Transaction},
};

const MAX_KEY_CHARS: usize = 255;

/// The value of an `Idempotency-Key` header, without its quotes.
pub struct IdempotencyKey(String);

pub struct Issued {
    pub key: IssuedKey,
    pub is_repeat: bool,
}

impl FromStr for IdempotencyKey {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let text = text.trim();
        // The two escapes of a structured header's string are JSON's too.
        let key = if text.starts_with('"') {
            serde_json::from_str(text).ok()
        } else {
            Some(text.to_owned())
        };
        let is_fit = |key: &String| {
            (1..=MAX_KEY_CHARS).contains(&key.len())
                && key.bytes().all(|it| matches!(it, b' '..=b'~'))
        };
        key.filter(is_fit).map(Self).ok_or_else(|| {
            InvalidValue(format!(
                "must be one value of 1 to {MAX_KEY_CHARS} ASCII characters, bare or in quotes"
            ))
        })
    }
}

/// Runs `issue`, unless this credential has done so under `key`. `request` says what is asked for.
pub async fn once(
    engine: &Engine,
    mut caller: Caller,
    key: IdempotencyKey,
    action: &str,
    request: Value,
    issue: impl for<'a> FnOnce(&'a Engine, &'a Caller) -> BoxFuture<'a, Result<IssuedKey, ApiError>>,
) -> Result<Issued, ApiError> {
    let call = Digest::of(&format!("{} {}", hex::encode(caller.digest().0), key.0));
    let attempt = Attempt { call, number: random_number() };
    let mut request = json!([action, caller.has_chosen_org.then(|| &caller.org().id), request]);
    request.sort_all_objects();
    // Before anything is written, and before a repeat could be refused for what its first call did.
    engine.require_room(&caller, action)?;
    let transaction = engine.store().begin().await?;
    let lost = match transaction.claim(attempt, Digest::of(&request.to_string())).await? {
        Claim::Granted(lost) => lost,
        Claim::StillRunning => return Err(still_running()),
        Claim::OtherRequest => {
            return Err(ApiError::invalid(
                "Idempotency-Key",
                "was already used for another request",
            ));
        }
    };
    transaction.commit().await?;
    caller.origin.attempt = Some(attempt);
    let issued = match lost {
        Some(lost) => reissue(engine, &caller, action, lost).await,
        None => issue(engine, &caller).await,
    };
    let ending = async {
        let transaction = engine.store().begin().await?;
        transaction.end_attempt(attempt).await?;
        transaction.commit().await
    };
    if let Err(error) = ending.await {
        tracing::warn!("could not end an idempotent call, so a repeat must wait: {error}");
    }
    issued.map(|key| Issued { key, is_repeat: lost.is_some() })
}

/// Ties a new secret to the caller's idempotency key, if it gave one.
pub(super) async fn note_issue(
    transaction: &Transaction,
    caller: &Caller,
    secret: &Secret,
) -> Result<(), ApiError> {
    match caller.origin.attempt {
        Some(attempt) if !transaction.note_issue(attempt, secret.digest()).await? => {
            Err(still_running())
        }
        _ => Ok(()),
    }
}

/// The policies are asked anew, since the caller may have lost the right to this key's secret.
async fn reissue(
    engine: &Engine,
    caller: &Caller,
    action: &str,
    lost: Digest,
) -> Result<IssuedKey, ApiError> {
    let gone = || {
        ApiError::conflict(
            "This call succeeded before, and its key was since revoked, moved or given another secret.",
        )
    };
    let seen = engine.store().read().secrets(&[lost]).await?.pop();
    let seen = seen.filter(|it| it.valid_until.is_none()).ok_or_else(gone)?.key.facts;
    let mut caller = caller.clone();
    caller.act_in(seen.org.id.as_str());
    let mut transaction = engine.store().begin().await?;
    let before = transaction.lock_key(&seen.id).await?.ok_or_else(gone)?;
    let caller = caller.reread(&transaction).await?;
    if action == CREATE {
        let org = transaction.org(&seen.org.id).await?.ok_or_else(gone)?;
        let without_it = Org { key_count: org.key_count - 1, ..org };
        let context = creating(&without_it, &before.facts.settings, caller.context());
        engine.authorize(&caller, CREATE, Resource::Org(&without_it.facts()), &context)?;
    } else {
        let context = becoming(&transaction, &caller, &before).await?;
        engine.authorize(&caller, ROTATE, Resource::Key(&before.facts), &context)?;
    }
    let secret = Secret::generate(SecretKind::Key(before.facts.settings.mode));
    let needs_review = before.needs_review || caller.needs_review();
    let key = KeyRecord { key_prefix: secret.visible_prefix(), needs_review, ..before.clone() };
    if !transaction.replace_unused(&key, lost, secret.digest()).await? {
        let used = ApiError::conflict(
            "This call succeeded before, and the secret that it gave is in use.",
        );
        return Err(used.with_details(json!({ "key_id": seen.id })));
    }
    transaction.update_key(&before, &key).await?;
    let details = json!({ "repeats": action, "old_key_prefix": before.key_prefix });
    transaction.audit(&caller.audit_actor(), event(ROTATE, &key, details)).await?;
    note_issue(&transaction, &caller, &secret).await?;
    let details = describe(&transaction, key).await?;
    transaction.commit().await?;
    Ok(IssuedKey { details, key: secret })
}

fn still_running() -> ApiError {
    let mut error =
        ApiError::conflict("A call with this Idempotency-Key is still running. Try again shortly.");
    error.retry_after = Some(1);
    error
}
