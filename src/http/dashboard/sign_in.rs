//! Signing in and out.

use std::time::Duration;

use askama::Template;
use axum::response::{IntoResponse, Response};
use http::{HeaderMap, StatusCode, Uri, header::SET_COOKIE, request::Parts};

use super::{
    HOME, SIGN_IN, SIGN_OUT,
    form::Form,
    notice::Notice,
    page::{Answer, redirect},
    visit::{Shell, Visit},
};
use crate::{
    accounts::sessions,
    domain::{ApiError, redact},
    http::{State, client::Client, cookie, credentials::session_cookie},
};

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignInPage<'a> {
    shell: Shell,
    form: &'a Form,
    next: &'a str,
}

fn draw(form: &Form, notice: Option<Notice>) -> Response {
    let shell = Shell { notice, ..Shell::default() };
    form.respond(&SignInPage { shell, form, next: destination(form.raw("next")) })
}

pub async fn show(uri: Uri) -> Response {
    let query = Form::of_query(&uri);
    draw(&Form::default().with("next", query.raw("next")), Notice::of(&query))
}

pub async fn submit(app: State, client: Client, headers: HeaderMap, mut form: Form) -> Answer {
    cookie::refuse_other_origins(&headers).map_err(cross_site)?;
    for field in ["email", "password"] {
        if form.raw(field).is_empty() {
            form.refuse(ApiError::invalid(field, "is required"))?;
        }
    }
    if form.is_refused() {
        return Ok(draw(&form, None));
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
            Ok(draw(&form, None))
        }
    }
}

pub async fn sign_out(visit: Visit, headers: HeaderMap) -> Answer {
    sessions::sign_out(visit.engine().store(), &visit.caller).await?;
    let removal = cookie::write(&headers, cookie::SESSION, "", Duration::ZERO)?;
    Ok(([(SET_COOKIE, removal)], Notice::SIGNED_OUT.at(SIGN_IN)).into_response())
}

/// Sends a request that has no session to the sign-in page, and afterwards back to its own. Every
/// form posts to its own page, so that works for forms too.
pub fn detour(request: &Parts) -> Response {
    let mut query = form_urlencoded::Serializer::new(String::new());
    let next = destination(request.uri.path());
    if next != HOME {
        query.append_pair("next", next);
    }
    if session_cookie(&request.headers).is_some() || !request.method.is_safe() {
        query.append_pair("notice", Notice::SESSION_ENDED.code);
    }
    redirect(format!("{SIGN_IN}?{}", query.finish()).trim_end_matches('?'))
}

pub fn cross_site(_: ApiError) -> ApiError {
    ApiError::forbidden("This form may have been sent by another site, so nothing was changed.")
}

/// `path` if it is plainly one of the dashboard's pages, else the first page.
fn destination(path: &str) -> &str {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/_-".contains(&byte);
    let is_page = path.starts_with("/dashboard/") && ![SIGN_IN, SIGN_OUT].contains(&path);
    if is_page && path.bytes().all(is_plain) && redact(path) == path { path } else { HOME }
}
