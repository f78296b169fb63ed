//! One key: its settings, usage and history.

use askama::Template;

use super::{
    audit::{self, Entry},
    chart::{Chart, SPANS, Span},
    context::{KeyPath, PageContext},
    page::{Answer, render},
    shell::Shell,
    words::{KeyView, Moment},
};
use crate::{
    domain::{ApiError, Timestamp},
    keys,
    store::PageRequest,
};

const RECENT_EVENTS: usize = 10;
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
    /// When a secret in its grace period ends, and when it was last used.
    old_secret: Option<(Moment, Option<Moment>)>,
    /// What it has used, if it could be narrowed to that.
    narrower: Option<String>,
    entries: Vec<Entry>,
    has_more_history: bool,
}

pub async fn show(ctx: PageContext, KeyPath { id }: KeyPath) -> Answer {
    let (engine, caller, offers) = (ctx.engine(), &ctx.caller, ctx.offers());
    let key = ctx.key(&id).await?;
    let span = Span::named(ctx.query.raw("span"));
    let start = span.start(Timestamp::now());
    let usage = keys::usage(engine, caller, &id, Some(start), None).await?;
    let (may_edit, is_disabled) = (offers.update(&key.facts).is_ok(), key.facts.settings.disabled);
    let narrower = keys::narrower_actions(engine, &key).await.map_err(ApiError::from)?;
    let switch = if is_disabled { ("enable", "Enable") } else { ("disable", "Disable") };
    let changes = [
        may_edit.then_some(("edit", "Edit")),
        offers.switch(&key.facts, !is_disabled).is_ok().then_some(switch),
        offers.rotate(&key.facts).is_ok().then_some(("rotate", "Rotate")),
        (!offers.transfer(&key.facts).await?.is_empty()).then_some(("transfer", "Transfer")),
        offers.revoke(&key.facts).is_ok().then_some(("revoke", "Revoke")),
    ];
    let (mut entries, mut has_more_history) = (Vec::new(), false);
    if ctx.shell.may_read_audit {
        let recent = PageRequest { limit: RECENT_EVENTS, after: None };
        let history = keys::audit_events(engine, caller, Some(&id), &recent).await?;
        (entries, has_more_history) = (audit::entries(&ctx.shell, history.data), history.has_more);
    }
    Ok(render(&KeyPage {
        shell: &ctx.shell,
        view: keys::summary(engine, &key).await?.into(),
        changes: changes.into_iter().flatten().collect(),
        chart: Chart::new(span, start, &usage.data),
        spans: SPANS,
        last_ip: usage.last_ip,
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
