//! The audit log, in words.

use askama::Template;
use serde_json::Value;

use super::{
    context::PageContext,
    form::Form,
    page::{Answer, render},
    pager::{self, Pager},
    shell::Shell,
    words::{self, Moment, counted},
};
use crate::{
    domain::{ApiError, Email, KeyId, RateLimit, UserId},
    http::audit_csv,
    keys::{self, action},
    store::{ActorKind, AuditEvent, AuditFilter},
};

const FILTERS: [&str; 5] = ["key", "actor", "action", "from", "to"];
const TITLES: [(&str, &str); 14] = [
    ("", "Any"),
    (action::CREATE, "Key created"),
    (action::UPDATE, "Key edited"),
    (action::ROTATE, "Key rotated"),
    (action::REVOKE, "Key revoked"),
    (action::TRANSFER, "Key transferred"),
    (action::IMPORT, "Keys imported"),
    (action::LEAK, "Key found in public"),
    (action::REVIEW, "Key flagged or reviewed"),
    ("members:add", "Member added"),
    ("members:update", "Role changed"),
    ("members:remove", "Member removed"),
    ("orgs:create", "Organization created"),
    ("orgs:update", "Organization changed"),
];

#[derive(Template)]
#[template(path = "audit.html")]
struct AuditPage<'a> {
    shell: &'a Shell,
    query: &'a Form,
    /// The filters, as a query string.
    filters: String,
    entries: Vec<Entry>,
    key_id: Option<KeyId>,
    pager: Pager,
}

pub struct Entry {
    pub at: Moment,
    pub title: String,
    /// The name of the key, person or organization that was changed.
    pub subject: String,
    pub key_id: Option<KeyId>,
    pub facts: Vec<Fact>,
    pub actor: String,
    pub actor_id: String,
    pub actor_kind: &'static str,
    pub ip: Option<String>,
}

/// A setting, with its earlier value if it changed.
pub struct Fact {
    pub label: &'static str,
    pub from: Option<String>,
    pub to: String,
}

pub async fn show(ctx: PageContext) -> Answer {
    let (filter, request) = (filter(&ctx).await?, pager::request(&ctx.query)?);
    let key_id = filter.key_id.clone();
    let page = keys::audit_events(ctx.engine(), &ctx.caller, filter, &request).await?;
    Ok(render(&AuditPage {
        shell: &ctx.shell,
        query: &ctx.query,
        filters: ctx.query.encode(&FILTERS),
        pager: Pager::new(&ctx.query, &FILTERS, page.next_cursor.as_deref()),
        entries: entries(&ctx.shell, page.data),
        key_id,
    }))
}

pub async fn export(ctx: PageContext) -> Answer {
    let filter = keys::audit_filter(ctx.engine(), &ctx.caller, filter(&ctx).await?)?;
    Ok(audit_csv::download(ctx.engine().store(), filter).await?)
}

async fn filter(ctx: &PageContext) -> Result<AuditFilter, ApiError> {
    let query = &ctx.query;
    let actor = match query.raw("actor").trim().parse::<Email>() {
        // An email that nobody has finds nothing, just as an outsider's does.
        Ok(email) => {
            let user = ctx.engine().store().read().user_by_email(&email).await?;
            user.map_or_else(UserId::generate, |user| user.id).as_str().parse().ok()
        }
        Err(_) => query.optional("actor")?,
    };
    let action = TITLES.iter().map(|(action, _)| *action).find(|it| *it == query.raw("action"));
    Ok(AuditFilter {
        key_id: query.optional("key").map_err(|_| ApiError::not_found())?,
        actor,
        actions: match action.ok_or_else(ApiError::not_found)? {
            "" => Vec::new(),
            action => vec![action],
        },
        at: query.optional_time("from")?..query.optional_time("to")?,
        ..AuditFilter::default()
    })
}

pub fn entries(shell: &Shell, events: Vec<AuditEvent>) -> Vec<Entry> {
    let entry = |event: AuditEvent| {
        let text = |name: &str| event.details.get(name).and_then(Value::as_str);
        Entry {
            at: Moment(event.at),
            title: title(&event).to_owned(),
            subject: text("name").or(text("email")).unwrap_or_default().to_owned(),
            facts: facts(shell, &event.details),
            key_id: event.key_id,
            actor_kind: match event.actor.kind {
                ActorKind::User => "",
                ActorKind::Key => "API key",
                ActorKind::Service => "Service",
                ActorKind::Operator => "Operator,",
            },
            actor: event.actor.name,
            actor_id: event.actor.id,
            ip: event.ip,
        }
    };
    events.into_iter().map(entry).collect()
}

fn title(event: &AuditEvent) -> &str {
    let is = |name: &str, value: Value| event.details.get(name) == Some(&value);
    match event.action.as_str() {
        action::TRANSFER if is("direction", "in".into()) => "Key transferred here",
        action::TRANSFER => "Key transferred away",
        action::REVIEW if is("needs_review", true.into()) => "Key flagged for review",
        action::REVIEW => "Key reviewed",
        other => TITLES.iter().find(|(action, _)| *action == other).map_or(other, |it| it.1),
    }
}

fn facts(shell: &Shell, details: &Value) -> Vec<Fact> {
    const LABELS: [(&str, &str); 19] = [
        ("url", "Found at"),
        ("source", "In"),
        ("descendant_of", "Obtained by"),
        ("leaked_key_id", "Leaked key"),
        ("count", "Keys"),
        ("name", "Name"),
        ("scope", "Scope"),
        ("mode", "Mode"),
        ("expires_at", "Expires"),
        ("allowed_ips", "IP addresses"),
        ("allowed_actions", "Actions"),
        ("allowed_domains", "Domains"),
        ("disabled", "Disabled"),
        ("rate_limit", "Rate limit"),
        ("grace_seconds", "Grace period"),
        ("target_org_id", "To"),
        ("role", "Role"),
        ("plan", "Plan"),
        ("suspended", "Suspended"),
    ];
    let fact = |(name, label): (&str, &'static str)| {
        let describe = |value| describe(shell, name, value);
        if let Some(change) = details.get("changed").and_then(|changed| changed.get(name)) {
            let (from, to) = (change.get("from").map(describe), describe(change.get("to")?));
            return Some(Fact { label, from, to });
        }
        let value = details.get(name).filter(|value| name != "name" && !is_unset(value))?;
        Some(Fact { label, from: None, to: describe(value) })
    };
    LABELS.into_iter().filter_map(fact).collect()
}

fn is_unset(value: &Value) -> bool {
    matches!(value, Value::Null | Value::Bool(false)) || value.as_array().is_some_and(Vec::is_empty)
}

fn describe(shell: &Shell, name: &str, value: &Value) -> String {
    let text = value.as_str().unwrap_or_default();
    let worded = match (name, value) {
        ("scope", _) => text.parse().ok().map(|scope| words::scope(scope).0.to_owned()),
        ("mode", _) => text.parse().ok().map(|mode| words::mode(mode).0.to_owned()),
        ("rate_limit", _) => {
            Some(RateLimit::from_json(value).map_or("none".to_owned(), |it| it.to_string()))
        }
        ("expires_at", Value::Null) => Some("never".to_owned()),
        ("expires_at", _) => text.parse().ok().map(|at| Moment(at).exact()),
        ("allowed_ips" | "allowed_actions" | "allowed_domains", _) if is_unset(value) => {
            Some("any".to_owned())
        }
        (_, Value::Array(list)) => {
            Some(list.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(", "))
        }
        ("grace_seconds", _) => value.as_u64().map(|seconds| match seconds {
            0 => "none".to_owned(),
            _ if seconds % 3600 == 0 => counted(seconds / 3600, "hour"),
            _ => counted(seconds, "second"),
        }),
        ("target_org_id", _) => (shell.memberships.iter().find(|its| its.org.id.as_str() == text))
            .map(|its| its.org.name.to_string()),
        (_, Value::Number(count)) => count.as_u64().map(words::number),
        (_, Value::Bool(is)) => Some(if *is { "yes" } else { "no" }.to_owned()),
        _ => None,
    };
    worded.unwrap_or_else(|| text.to_owned())
}
