//! The routes. No handler looks at a scope or a mode: they give facts and follow obligations.

use std::{
    collections::VecDeque,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use axum::{
    Extension, Json, Router,
    extract::{
        Path, Query, State,
        rejection::{JsonRejection, QueryRejection},
    },
    http::StatusCode,
    routing::{get, post},
};
use sendry_authz::{ApiError, Authorized, AuthzLayer, Delivery, Facts, OrgId};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::RwLock;

/// Older mail is forgotten.
const MAX_KEPT: usize = 1000;
const DEFAULT_PAGE: usize = 50;
const MAX_PAGE: usize = 100;

#[derive(Default)]
struct Mail {
    verified_domains: Vec<String>,
    /// Newest first.
    kept: RwLock<VecDeque<Email>>,
    count: AtomicU64,
}

#[derive(Deserialize)]
struct NewEmail {
    from: String,
    to: Recipients,
    subject: String,
    html: Option<String>,
    text: Option<String>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "must be an address or a list of addresses")]
enum Recipients {
    One(String),
    Many(Vec<String>),
}

#[derive(Clone, Serialize)]
struct Email {
    id: String,
    from: String,
    to: Vec<String>,
    subject: String,
    html: Option<String>,
    text: Option<String>,
    status: &'static str,
    created_at: jiff::Timestamp,
    #[serde(skip)]
    org_id: OrgId,
    #[serde(skip)]
    delivery: Delivery,
}

#[derive(Deserialize)]
struct Page {
    limit: Option<usize>,
    cursor: Option<String>,
}

pub fn router(authz: AuthzLayer, verified_domains: Vec<String>) -> Router {
    let folder = |delivery: Delivery| {
        Router::new().route("/", get(list)).route("/{id}", get(show)).layer(Extension(delivery))
    };
    Router::new()
        .nest("/v1/emails", folder(Delivery::Live).route("/", post(send)))
        .nest("/v1/test-emails", folder(Delivery::Capture))
        .fallback(async || ApiError::not_found())
        .layer(authz.checks_allowed_domains())
        .with_state(Arc::new(Mail { verified_domains, ..Mail::default() }))
}

async fn send(
    State(mail): State<Arc<Mail>>,
    caller: Authorized,
    body: Result<Json<NewEmail>, JsonRejection>,
) -> Result<Json<Email>, ApiError> {
    let Json(new) = body.map_err(|rejection| unreadable(&rejection))?;
    let domain = domain_of(&new.from).ok_or_else(|| not_an_address("from"))?;
    let to = match new.to {
        Recipients::One(address) => vec![address],
        Recipients::Many(addresses) => addresses,
    };
    if to.is_empty() || to.iter().any(|address| domain_of(address).is_none()) {
        return Err(not_an_address("to"));
    }

    // The layer ran before the body was read. Now the policies can hear about the domain.
    let caller = if caller.obligations().verify_domain {
        let verified = mail.verified_domains.iter().any(|known| known.eq_ignore_ascii_case(domain));
        caller.ask_again(Facts::new().context("domain_verified", verified)).await?
    } else {
        caller
    };
    // The layer promised this in our name, to let a key with `allowed_domains` get this far.
    let caller = if caller.obligations().allowed_domains().is_some() {
        caller.ask_again(Facts::new().context("from_domain", domain)).await?
    } else {
        caller
    };

    let delivery = caller.obligations().delivery;
    let email = Email {
        id: format!("em_{}", mail.count.fetch_add(1, Relaxed) + 1),
        from: new.from,
        to,
        subject: new.subject,
        html: new.html,
        text: new.text,
        status: match delivery {
            Delivery::Live => "queued",
            Delivery::Capture => "captured",
        },
        created_at: jiff::Timestamp::now(),
        org_id: caller.principal().org_id.clone(),
        delivery,
    };
    let mut kept = mail.kept.write().await;
    kept.push_front(email.clone());
    kept.truncate(MAX_KEPT);
    Ok(Json(email))
}

async fn list(
    State(mail): State<Arc<Mail>>,
    Extension(delivery): Extension<Delivery>,
    caller: Authorized,
    page: Result<Query<Page>, QueryRejection>,
) -> Result<Json<Value>, ApiError> {
    let Query(page) = page.map_err(|rejection| ApiError::bad_request(rejection.body_text()))?;
    let limit = page.limit.unwrap_or(DEFAULT_PAGE);
    if !(1..=MAX_PAGE).contains(&limit) {
        return Err(ApiError::invalid("limit", format!("must be from 1 to {MAX_PAGE}")));
    }
    let (kept, org_id) = (mail.kept.read().await, &caller.principal().org_id);
    let mut own = kept.iter().filter(|email| email.org_id == *org_id && email.delivery == delivery);
    if let Some(cursor) = page.cursor {
        let unknown = || ApiError::invalid("cursor", "is not from a recent page");
        own.find(|email| email.id == cursor).ok_or_else(unknown)?;
    }
    let data: Vec<&Email> = own.by_ref().take(limit).collect();
    let next_cursor = own.next().and(data.last()).map(|email| &email.id);
    Ok(Json(json!({ "data": data, "has_more": next_cursor.is_some(), "next_cursor": next_cursor })))
}

async fn show(
    State(mail): State<Arc<Mail>>,
    Extension(delivery): Extension<Delivery>,
    caller: Authorized,
    Path(id): Path<String>,
) -> Result<Json<Email>, ApiError> {
    let is_wanted = |email: &&Email| email.id == id && email.delivery == delivery;
    let email = mail.kept.read().await.iter().find(is_wanted).cloned();
    let email = email.ok_or_else(ApiError::not_found)?;
    // Another organization's mail gets the same 404 as mail that does not exist.
    caller.ask_again(Facts::new().org_id(email.org_id.as_str())).await?;
    Ok(Json(email))
}

/// The domain of `name@example.com` or `Name <name@example.com>`.
fn domain_of(mailbox: &str) -> Option<&str> {
    let mailbox = mailbox.trim();
    let (name, address) = match mailbox.strip_suffix('>') {
        Some(rest) => rest.split_once('<')?,
        None => ("", mailbox),
    };
    let (local, domain) = address.split_once('@')?;
    let is_plain = |part: &str| !part.is_empty() && !part.contains(['@', '<', '>', ',', ' ']);
    let is_one_address = !name.contains('@') && is_plain(local) && is_plain(domain);
    (is_one_address && !mailbox.contains(char::is_control)).then_some(domain)
}

fn not_an_address(field: &str) -> ApiError {
    ApiError::invalid(field, "must be like name@example.com or Name <name@example.com>")
}

fn unreadable(rejection: &JsonRejection) -> ApiError {
    let (status, message) = (rejection.status(), rejection.body_text());
    match status {
        StatusCode::UNPROCESSABLE_ENTITY => ApiError::new(status, "validation_error", message),
        StatusCode::PAYLOAD_TOO_LARGE => ApiError::new(status, "payload_too_large", message),
        _ => ApiError::bad_request(message),
    }
}
