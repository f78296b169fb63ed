//! Switching a key off, and on again.

use askama::Template;

use super::{
    context::{KeyPath, PageContext},
    notice::Notice,
    page::{Answer, render},
    shell::Shell,
    words::KeyView,
};
use crate::keys::{self, KeyPatch};

#[derive(Template)]
#[template(path = "disable.html")]
struct DisablePage<'a> {
    shell: &'a Shell,
    view: KeyView,
    verb: &'static str,
    is_disabling: bool,
}

pub async fn show<const DISABLED: bool>(ctx: PageContext, KeyPath { id }: KeyPath) -> Answer {
    let key = ctx.key(&id).await?;
    ctx.offers().switch(&key.facts, DISABLED)?;
    let view = keys::summary(ctx.engine(), &key).await?.into();
    let verb = if DISABLED { "Disable" } else { "Enable" };
    Ok(render(&DisablePage { shell: &ctx.shell, view, verb, is_disabling: DISABLED }))
}

pub async fn submit<const DISABLED: bool>(ctx: PageContext, KeyPath { id }: KeyPath) -> Answer {
    let patch = KeyPatch { disabled: Some(Some(DISABLED)), ..KeyPatch::default() };
    keys::update(ctx.engine(), &ctx.caller, &id, patch).await?;
    let notice = if DISABLED { Notice::DISABLED } else { Notice::ENABLED };
    Ok(notice.at(&ctx.shell.key_path(&id)))
}
