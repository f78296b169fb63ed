//! Acting on a scanner's report of secrets that it found in public.

use std::{collections::BTreeSet, slice};

use foldhash::{HashMap, HashSet};
use serde_json::json;

use super::{
    action::{LEAK, REVOKE},
    event,
    review::begin_review,
    revoke::descendants,
};
use crate::{
    domain::{ApiError, Digest, Secret, SecretKind, redact},
    store::{AuditActor, AuditFilter, NewEvent, SecretRecord, Store, StoreError},
};

const DIGESTS_PER_QUERY: usize = 256;
const MAX_PLACE_CHARS: usize = 2048;

/// One place in which something like a secret was found.
pub struct Finding<'a> {
    pub token: &'a str,
    pub url: &'a str,
    pub source: &'a str,
}

/// Audits each key that was found, flags its descendants, and with `revokes` revokes it. Returns the
/// digests of the tokens that are or were real. By then no replica accepts a key that it revoked.
pub async fn report(
    store: &Store,
    actor: &AuditActor,
    findings: &[Finding<'_>],
    revokes: bool,
) -> Result<HashSet<Digest>, ApiError> {
    let db = store.read();
    let mut keys = HashMap::<Digest, Vec<&Finding<'_>>>::default();
    let mut real = HashSet::default();
    for finding in findings {
        let digest = Digest::of(finding.token);
        let owner = match SecretKind::of(finding.token) {
            Some(SecretKind::Key(_)) => {
                keys.entry(digest).or_default().push(finding);
                None
            }
            Some(SecretKind::Service) => {
                db.service_token(digest).await?.map(|it| it.service.id.to_string())
            }
            Some(SecretKind::Session) => db.session(digest).await?.map(|(it, _)| it.id.to_string()),
            None => None,
        };
        // To end a service's token would stop every customer, so that is left to a person.
        if let Some(owner) = owner {
            tracing::error!(owner, url = ?place(finding.url), "a token has leaked, and was not revoked");
            real.insert(digest);
        }
    }
    let digests: Vec<Digest> = keys.keys().copied().collect();
    for digests in digests.chunks(DIGESTS_PER_QUERY) {
        for secret in db.secrets(digests).await? {
            let findings = keys.get(&secret.digest).map_or(&[][..], Vec::as_slice);
            handle(store, actor, &secret, findings, revokes).await?;
            real.insert(secret.digest);
        }
    }
    if revokes && !real.is_empty() {
        store.confirm_earlier_changes().await?;
    }
    Ok(real)
}

async fn handle(
    store: &Store,
    actor: &AuditActor,
    seen: &SecretRecord,
    findings: &[&Finding<'_>],
    revokes: bool,
) -> Result<(), StoreError> {
    let id = &seen.key.facts.id;
    let mut transaction = store.begin().await?;
    transaction.lock_any_key(id, None).await?;
    let Some(secret) = transaction.secrets(&[seen.digest]).await?.pop() else { return Ok(()) };
    let (key, works) = (&secret.key, !secret.is_dead());
    // A secret from before a transfer is nothing to the key's new owner.
    let is_owners = secret.transfer_count == key.transfer_count;
    let token = findings.first().map_or("", |finding| finding.token);
    let prefix: String = token.chars().take(Secret::VISIBLE_PREFIX_CHARS).collect();

    let filter =
        AuditFilter { key_id: Some(id.clone()), actions: vec![LEAK], ..AuditFilter::default() };
    let earlier = transaction.all_audit_events(&filter).await?;
    let mut places: BTreeSet<_> =
        findings.iter().map(|it| [place(it.url), place(it.source)]).collect();
    for event in earlier.iter().filter(|it| it.details.get("secret_prefix") == Some(&json!(prefix)))
    {
        let text = |name| event.details.get(name).and_then(|it| it.as_str()).unwrap_or_default();
        places.remove(&[text("url").to_owned(), text("source").to_owned()]);
    }
    let leak = |[url, source]: &[String; 2]| {
        let details = json!({ "url": url, "source": source, "secret_prefix": prefix, "secret_worked": works });
        let event = event(LEAK, key, details);
        NewEvent { org_id: event.org_id.filter(|_| is_owners), ..event }
    };
    let leaks: Vec<_> = places.iter().map(leak).collect();
    transaction.audit_many(actor, leaks).await?;
    if works && revokes {
        transaction.revoke_keys(slice::from_ref(key)).await?;
        transaction.audit(actor, event(REVOKE, key, json!({}))).await?;
    }
    // A report that is only sent again does not undo a review.
    if is_owners && !places.is_empty() {
        let mut doubtful = descendants(&transaction, key, None).await?;
        doubtful.extend((works && !revokes).then(|| key.clone()));
        begin_review(&transaction, actor, doubtful, id).await?;
    }
    transaction.commit_without_waiting().await?;
    tracing::warn!(key_id = %id, revoked = works && revokes, "a key's secret was found in public");
    Ok(())
}

/// A URL can hold the very secret.
fn place(text: &str) -> String {
    redact(text).chars().filter(|it| !it.is_control()).take(MAX_PLACE_CHARS).collect()
}
