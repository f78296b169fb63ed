//! One key: its settings, usage and history.

use askama::Template;

use super::{
    audit::{self, Entry},
    chart::{Chart, SPANS, Span},
    context::{KeyPath, PageContext},
    notice::Notice,
    page::{Answer, render},
    shell::Shell,
    words::{KeyView, Moment, counted, number},
};
use crate::{
    domain::{ApiError, Timestamp},
    keys::{self, Include},
    store::{AuditFilter, KeyFilter, KeyRecord, PageRequest},
};

const RECENT_ENTRIES: usize = 10;
const NAMED_ACTIONS: usize = 4;

#[derive(Template)]
#[template(path = "key.html")]
struct KeyPage<'a> {
    shell: &'a Shell,
    view: KeyView,
    /// The path and label of each change that is open to this person.
    changes: Vec<(&'static str, &'static str)>,
    chart: Chart,
    spans: [Span; 3],
    last_ip: Option<String>,
    /// Each error code with its count, most frequent first.
    denials: Vec<(String, String)>,
    /// Each with its count, and its first and last use.
    addresses: Vec<(String, String, Moment, Moment)>,
    /// How often a secret that no longer works was tried, and when last.
    dead_secret: Option<(String, Moment)>,
    revoked: Option<Moment>,
    descendants: Vec<KeyView>,
    has_more_descendants: bool,
    may_review: bool,
    /// When a secret in its grace period ends, and when it was last used.
    old_secret: Option<(Moment, Option<Moment>)>,
    /// What it has used, if it could be narrowed to that.
    narrower: Option<String>,
    entries: Vec<Entry>,
    has_more_history: bool,
}

pub async fn show(ctx: PageContext, KeyPath { id }: KeyPath) -> Answer {
    let (engine, caller, offers) = (ctx.engine(), &ctx.caller, ctx.offers());
    let key = ctx.any_key(&id).await?;
    let span = Span::named(ctx.query.raw("span"));
    let start = span.start(Timestamp::now());
    let usage = keys::usage(engine, caller, &id, Include::Revoked, Some(start), None).await?;
    let may_edit = key.is_live() && offers.update(&key.facts).is_ok();
    let narrower = keys::narrower_actions(engine, &key).await.map_err(ApiError::from)?;
    let recent = PageRequest { limit: RECENT_ENTRIES, after: None };
    let filter = KeyFilter { obtained_by: Some((&id).into()), ..KeyFilter::default() };
    let obtained = keys::overview(engine, caller, filter, &recent).await?.page;
    let mut changes = changes(&ctx, &key);
    if key.is_live() && !offers.transfer(&key.facts).await?.is_empty() {
        let before_revoke = changes.iter().take_while(|(path, _)| *path != "revoke").count();
        changes.insert(before_revoke, ("transfer", "Transfer"));
    } else if !key.is_live() && !obtained.data.is_empty() && offers.revoke(&key.facts).is_ok() {
        changes.push(("revoke", "Revoke the keys that it obtained"));
    }
    let mut denials: Vec<_> = usage.denials.into_iter().collect();
    denials.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    let (mut entries, mut has_more_history) = (Vec::new(), false);
    if ctx.shell.may_read_audit {
        let filter = AuditFilter { key_id: Some(id.clone()), ..AuditFilter::default() };
        let history = keys::audit_events(engine, caller, filter, &recent).await?;
        (entries, has_more_history) = (audit::entries(&ctx.shell, history.data), history.has_more);
    }
    Ok(render(&KeyPage {
        shell: &ctx.shell,
        view: keys::summary(engine, &key).await?.into(),
        changes,
        chart: Chart::new(span, start, &usage.data),
        spans: SPANS,
        last_ip: usage.last_ip,
        denials: denials.into_iter().map(|(code, count)| (code, number(count))).collect(),
        addresses: (usage.addresses.into_iter())
            .map(|it| {
                (it.ip, number(it.requests), Moment(it.first_used_at), Moment(it.last_used_at))
            })
            .collect(),
        dead_secret: (usage.dead_secret)
            .map(|it| (counted(it.attempts, "time"), Moment(it.last_attempt_at))),
        revoked: key.revoked_at.map(Moment),
        descendants: obtained.data.into_iter().map(Into::into).collect(),
        has_more_descendants: obtained.has_more,
        may_review: may_edit && key.needs_review,
        old_secret: (usage.old_secret)
            .map(|old| (Moment(old.expires_at), old.last_used_at.map(Moment))),
        narrower: narrower.filter(|_| may_edit).map(|list| match list.entries() {
            few if few.len() <= NAMED_ACTIONS => few.join(", "),
            many => format!("{} actions", many.len()),
        }),
        entries,
        has_more_history,
    }))
}

/// The path and label of each change to a live key that is open to this person, but for a transfer.
pub fn changes(ctx: &PageContext, key: &KeyRecord) -> Vec<(&'static str, &'static str)> {
    let (offers, facts) = (ctx.offers(), &key.facts);
    let switch =
        if facts.settings.disabled { ("enable", "Enable") } else { ("disable", "Disable") };
    let offered = [
        (offers.update(facts), ("edit", "Edit")),
        (offers.switch(facts, !facts.settings.disabled), switch),
        (offers.rotate(facts), ("rotate", "Rotate")),
        (offers.revoke(facts), ("revoke", "Revoke")),
    ];
    offered.into_iter().filter(|(offer, _)| offer.is_ok() && key.is_live()).map(|it| it.1).collect()
}

pub async fn end_review(ctx: PageContext, KeyPath { id }: KeyPath) -> Answer {
    keys::end_review(ctx.engine(), &ctx.caller, &id).await?;
    Ok(Notice::REVIEWED.at(&ctx.shell.key_path(&id)))
}
