//! Revoking a key, and with it the keys whose secrets it obtained. It asks first.

use askama::Template;

use super::{
    context::{KeyPath, PageContext},
    form::Form,
    notice::Notice,
    page::{Answer, render},
    shell::Shell,
    words::KeyView,
};
use crate::{
    keys::{self, RevokeOptions, Revoker},
    store::{KeyFilter, PageRequest},
};

#[derive(Template)]
#[template(path = "revoke.html")]
struct RevokePage<'a> {
    shell: &'a Shell,
    query: &'a Form,
    view: KeyView,
    descendants: Vec<KeyView>,
    has_more: bool,
}

pub async fn show(ctx: PageContext, KeyPath { id }: KeyPath) -> Answer {
    let key = ctx.any_key(&id).await?;
    ctx.offers().revoke(&key.facts)?;
    let since = ctx.query.optional_time("since")?;
    let filter = KeyFilter { obtained_by: Some((&id).into()), since, ..KeyFilter::default() };
    let page =
        keys::overview(ctx.engine(), &ctx.caller, filter, &PageRequest::default()).await?.page;
    Ok(render(&RevokePage {
        shell: &ctx.shell,
        query: &ctx.query,
        view: keys::summary(ctx.engine(), &key).await?.into(),
        descendants: page.data.into_iter().map(Into::into).collect(),
        has_more: page.has_more,
    }))
}

pub async fn submit(ctx: PageContext, KeyPath { id }: KeyPath, form: Form) -> Answer {
    let descendants = form.raw("descendants") == "true";
    let since = form.optional_time("since")?.filter(|_| descendants);
    let options = RevokeOptions { descendants, since, dry_run: false };
    Revoker::Customer(ctx.engine(), &ctx.caller).revoke(&id, options).await?;
    Ok(if descendants { Notice::ALL_REVOKED } else { Notice::REVOKED }.at(&ctx.shell.keys_path()))
}
