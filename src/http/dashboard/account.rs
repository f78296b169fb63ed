//! The pages that belong to no organization: the way in, and the person's own account.

use askama::Template;
use axum::response::Response;

use super::{
    ACCOUNT,
    context::PageContext,
    form::Form,
    notice::Notice,
    page::{Answer, redirect, render},
    shell::Shell,
};
use crate::{
    accounts::sessions,
    domain::{ApiError, Password, fold_password},
};

#[derive(Template)]
#[template(path = "no_org.html")]
struct NoOrgPage<'a> {
    shell: &'a Shell,
}

#[derive(Template)]
#[template(path = "account.html")]
struct AccountPage<'a> {
    shell: &'a Shell,
    form: &'a Form,
    min_chars: usize,
}

pub async fn home(ctx: PageContext) -> Response {
    if ctx.shell.memberships.is_empty() {
        return render(&NoOrgPage { shell: &ctx.shell });
    }
    redirect(&ctx.shell.keys_path())
}

fn draw(ctx: PageContext, form: &Form) -> Response {
    let mut shell = ctx.shell;
    // With several organizations, showing the first would look like a switch to it.
    shell.org.take_if(|_| shell.memberships.len() > 1);
    form.respond(&AccountPage { shell: &shell, form, min_chars: Password::MIN_CHARS })
}

pub async fn show(ctx: PageContext) -> Response {
    draw(ctx, &Form::default())
}

pub async fn change_password(ctx: PageContext, mut form: Form) -> Answer {
    let (current, new) = (form.password("current_password"), form.password("new_password"));
    form.check("new_password", new.check_length());
    if fold_password(form.raw("confirmation")) != fold_password(new.expose()) {
        form.refuse(ApiError::invalid("confirmation", "does not match the new password"))?;
    }
    if !form.is_refused() {
        match sessions::change_password(ctx.engine().store(), &ctx.caller, current, new).await {
            Ok(()) => return Ok(Notice::PASSWORD_CHANGED.at(ACCOUNT)),
            Err(error) => form.refuse(error)?,
        }
    }
    Ok(draw(ctx, &form))
}
