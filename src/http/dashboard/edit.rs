//! Changing a key's name, expiry and allowed addresses.

use askama::Template;
use axum::response::Response;

use super::{
    context::{KeyPath, PageContext},
    form::{Choice, Form},
    limits,
    notice::Notice,
    page::Answer,
    shell::Shell,
    words::Moment,
};
use crate::{
    domain::KeyFacts,
    keys::{self, KeyPatch},
};

#[derive(Template)]
#[template(path = "edit.html")]
struct EditPage<'a> {
    shell: &'a Shell,
    form: &'a Form,
    key: &'a KeyFacts,
    expiries: Vec<Choice>,
}

pub async fn show(ctx: PageContext, KeyPath { id }: KeyPath) -> Answer {
    let key = ctx.key(&id).await?.facts;
    ctx.offers().update(&key)?;
    let addresses = key.settings.allowed_ips.entries().collect::<Vec<_>>().join("\n");
    let expires_at = key.settings.expires_at.map(|at| Moment(at).format("%Y-%m-%dT%H:%M"));
    let form = Form::default()
        .with("name", &key.name)
        .with("old_name", &key.name)
        .with("allowed_ips", &addresses)
        .with("old_allowed_ips", &addresses)
        .with("expiry", limits::KEEP)
        .with("expires_at", expires_at.unwrap_or_default());
    Ok(draw(&ctx, &form, &key))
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
    (!form.is_refused()).then_some(patch)
}

fn draw(ctx: &PageContext, form: &Form, key: &KeyFacts) -> Response {
    let now = key.settings.expires_at.map_or_else(|| "never".to_owned(), |at| Moment(at).exact());
    let mut expiries = limits::expiry_choices();
    expiries.retain(|choice| choice.value != limits::NEVER || key.settings.expires_at.is_some());
    expiries.insert(0, Choice::new(limits::KEEP, format!("Leave as it is: {now}"), ""));
    form.respond(&EditPage { shell: &ctx.shell, form, key, expiries })
}
