//! Signing in and out.

use std::time::Duration;

use askama::Template;
use axum::response::{IntoResponse, Response};
use http::{HeaderMap, StatusCode, Uri, header::SET_COOKIE};

use super::{
    HOME, SIGN_IN,
    context::{PageContext, cross_site, destination},
    form::Form,
    notice::Notice,
    page::{Answer, redirect},
    shell::Shell,
};
use crate::{
    accounts::{handover, sessions},
    domain::{ApiError, Timestamp},
    http::{App, State, client::Client, cookie},
};

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignInPage<'a> {
    shell: Shell,
    form: &'a Form,
    next: &'a str,
    forgot_password_url: Option<String>,
}

fn draw(app: &App, form: &Form, notice: Option<Notice>) -> Response {
    let shell = Shell { notice, ..Shell::default() };
    let forgot_password_url = app.links.forgot_password_url.as_ref().map(|link| link.to(None));
    form.respond(&SignInPage {
        shell,
        form,
        next: destination(form.raw("next")),
        forgot_password_url,
    })
}

pub async fn show(app: State, uri: Uri) -> Response {
    let query = Form::of_query(&uri);
    draw(&app, &Form::default().with("next", query.raw("next")), Notice::named(query.raw("notice")))
}

pub async fn submit(app: State, client: Client, headers: HeaderMap, mut form: Form) -> Answer {
    cookie::refuse_other_origins(&headers).map_err(cross_site)?;
    for field in ["email", "password"] {
        if form.raw(field).is_empty() {
            form.refuse(ApiError::invalid(field, "is required"))?;
        }
    }
    if form.is_refused() {
        return Ok(draw(&app, &form, None));
    }
    let (ip, lifetime) = (client.origin(&app, &headers).ip, app.session_lifetime);
    let password = form.password("password");
    match sessions::sign_in(&app.engine, form.raw("email"), password, ip, lifetime).await {
        Ok(session) => {
            let cookie =
                cookie::write(&headers, cookie::SESSION, session.token.expose(), lifetime)?;
            Ok(([(SET_COOKIE, cookie)], redirect(destination(form.raw("next")))).into_response())
        }
        Err(mut error) => {
            // A 401 would have to name an HTTP authentication scheme, and a form has none.
            if error.status == StatusCode::UNAUTHORIZED {
                error.status = StatusCode::UNPROCESSABLE_ENTITY;
            }
            form.refuse(error)?;
            Ok(draw(&app, &form, None))
        }
    }
}

/// The link that Sendry's login service was given.
pub async fn open_link(app: State, client: Client, headers: HeaderMap, uri: Uri) -> Answer {
    let (query, ip) = (Form::of_query(&uri), client.origin(&app, &headers).ip);
    let Some(session) = handover::redeem(app.engine.store(), query.raw("code"), ip).await? else {
        return Ok(Notice::LINK_ENDED.at(SIGN_IN));
    };
    let lifetime = session.expires_at.since(Timestamp::now());
    let cookie = cookie::write(&headers, cookie::SESSION, session.token.expose(), lifetime)?;
    Ok(([(SET_COOKIE, cookie)], redirect(HOME)).into_response())
}

pub async fn sign_out(ctx: PageContext, headers: HeaderMap) -> Answer {
    sessions::sign_out(ctx.engine().store(), &ctx.caller).await?;
    let removal = cookie::write(&headers, cookie::SESSION, "", Duration::ZERO)?;
    Ok(([(SET_COOKIE, removal)], Notice::SIGNED_OUT.at(SIGN_IN)).into_response())
}
