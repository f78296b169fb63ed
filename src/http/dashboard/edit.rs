//! Changing a key's name and limits.

use askama::Template;
use axum::response::Response;

use super::{
    actions::{self, Picker},
    context::{KeyPath, PageContext},
    form::{Choice, Form},
    limits,
    notice::Notice,
    page::Answer,
    shell::Shell,
    words::Moment,
};
use crate::{
    domain::{ApiError, KeyFacts},
    keys::{self, KeyPatch},
};

#[derive(Template)]
#[template(path = "edit.html")]
struct EditPage<'a> {
    shell: &'a Shell,
    form: &'a Form,
    key: &'a KeyFacts,
    expiries: Vec<Choice>,
    picker: Option<Picker>,
    offers_domains: bool,
    offers_rate_limit: bool,
}

pub async fn show(ctx: PageContext, KeyPath { id }: KeyPath) -> Answer {
    let record = ctx.key(&id).await?;
    let key = &record.facts;
    ctx.offers().update(key)?;
    let domains = key.settings.allowed_domains.as_ref().map(|list| list.entries().join("\n"));
    let (domains, listed) = (domains.unwrap_or_default(), key.settings.allowed_actions.as_ref());
    let used = match ctx.query.raw("actions") {
        "used" => keys::narrower_actions(ctx.engine(), &record).await.map_err(ApiError::from)?,
        _ => None,
    };
    let addresses = key.settings.allowed_ips.entries().collect::<Vec<_>>().join("\n");
    let expires_at = key.settings.expires_at.map(|at| Moment(at).format("%Y-%m-%dT%H:%M"));
    let rate_limit = key.settings.rate_limit.map(|it| it.to_string()).unwrap_or_default();
    let form = actions::fill(Form::default(), used.as_ref().or(listed))
        .with("old_actions", actions::fingerprint(listed))
        .with("allowed_domains", &domains)
        .with("old_allowed_domains", &domains)
        .with("rate_limit", &rate_limit)
        .with("old_rate_limit", &rate_limit)
        .with("name", &key.name)
        .with("old_name", &key.name)
        .with("allowed_ips", &addresses)
        .with("old_allowed_ips", &addresses)
        .with("expiry", limits::KEEP)
        .with("expires_at", expires_at.unwrap_or_default());
    Ok(draw(&ctx, &form, key))
}

pub async fn submit(ctx: PageContext, KeyPath { id }: KeyPath, mut form: Form) -> Answer {
    let key = ctx.key(&id).await?.facts;
    if let Some(patch) = read(&mut form) {
        match keys::update(ctx.engine(), &ctx.caller, &id, patch).await {
            Ok(_) => return Ok(Notice::SAVED.at(&ctx.shell.key_path(&id))),
            Err(error) => form.refuse(error)?,
        }
    }
    ctx.offers().update(&key)?;
    Ok(draw(&ctx, &form, &key))
}

/// Only what the person changed, so that a form left open does not undo a colleague's work.
fn read(form: &mut Form) -> Option<KeyPatch> {
    let mut patch = KeyPatch::default();
    if form.raw("name") != form.raw("old_name") {
        patch.name = form.parse("name");
    }
    if form.raw("expiry") != limits::KEEP {
        patch.expires_at = limits::expiry(form);
    }
    let old_list = limits::addresses(form.raw("old_allowed_ips")).ok();
    let list = limits::allowed_ips(form);
    patch.allowed_ips = (list != old_list).then_some(list);
    // A field that the page did not show was not cleared.
    if !form.raw("actions").is_empty() {
        let list = actions::read(form);
        patch.allowed_actions =
            list.filter(|list| actions::fingerprint(list.as_ref()) != form.raw("old_actions"));
    }
    if form.all("allowed_domains").next().is_some() {
        let old_list = limits::domains(form.raw("old_allowed_domains")).ok();
        patch.allowed_domains =
            limits::allowed_domains(form).filter(|list| Some(list) != old_list.as_ref());
    }
    if form.all("rate_limit").any(|typed| typed != form.raw("old_rate_limit")) {
        patch.rate_limit = limits::rate_limit(form);
    }
    (!form.is_refused()).then_some(patch)
}

fn draw(ctx: &PageContext, form: &Form, key: &KeyFacts) -> Response {
    let now = key.settings.expires_at.map_or_else(|| "never".to_owned(), |at| Moment(at).exact());
    let mut expiries = limits::expiry_choices();
    expiries.retain(|choice| choice.value != limits::NEVER || key.settings.expires_at.is_some());
    expiries.insert(0, Choice::new(limits::KEEP, format!("Leave as it is: {now}"), ""));
    let (policy_set, scopes) = (ctx.engine().policy_set(), &[key.settings.scope]);
    let (picker, offers_domains) =
        (Picker::new(&policy_set, scopes, form), limits::offers_domains(&policy_set, scopes));
    let offers_rate_limit = limits::offers_rate_limit(&policy_set);
    form.respond(&EditPage {
        shell: &ctx.shell,
        form,
        key,
        expiries,
        picker,
        offers_domains,
        offers_rate_limit,
    })
}
