//! Requires a session, and gives each page its caller, shell and query.

use std::sync::Arc;

use axum::{
    extract::{FromRequestParts, Path, Request},
    middleware::Next,
    response::Response,
};
use http::{StatusCode, request::Parts};
use serde::Deserialize;

use super::{
    HOME, ORGS, SIGN_IN, SIGN_OUT,
    form::Form,
    notice::Notice,
    page::{Answer, Problem, redirect},
    shell::Shell,
};
use crate::{
    domain::{ApiError, KeyId, OrgId, redact},
    engine::{Caller, Engine},
    http::{App, State, client::Client, cookie, credentials::session_cookie},
    keys::{self, Include, Offers},
    store::KeyRecord,
};

#[derive(Clone)]
pub struct PageContext {
    app: Arc<App>,
    pub caller: Caller,
    pub shell: Shell,
    pub query: Form,
}

impl PageContext {
    pub fn engine(&self) -> &Engine {
        &self.app.engine
    }

    pub fn offers(&self) -> Offers<'_> {
        Offers::new(self.engine(), &self.caller)
    }

    /// The same person, as if they had opened another organization's page.
    pub fn in_org(&self, id: &OrgId) -> Self {
        let mut caller = self.caller.clone();
        caller.act_in(id.as_str());
        Self { shell: Shell::new(&self.app, &caller), caller, ..self.clone() }
    }

    pub async fn key(&self, id: &KeyId) -> Result<KeyRecord, ApiError> {
        keys::readable(self.engine(), &self.caller, id, Include::Live).await
    }

    /// Also if it is revoked.
    pub async fn any_key(&self, id: &KeyId) -> Result<KeyRecord, ApiError> {
        keys::readable(self.engine(), &self.caller, id, Include::Revoked).await
    }
}

impl<S: Sync> FromRequestParts<S> for PageContext {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        parts.extensions.remove().ok_or_else(|| ApiError::unavailable().into())
    }
}

/// The key that the path names.
#[derive(Deserialize)]
pub struct KeyPath {
    pub id: KeyId,
}

impl<S: Send + Sync> FromRequestParts<S> for KeyPath {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let path = Path::<Self>::from_request_parts(parts, state).await;
        path.map(|Path(path)| path).map_err(|_| ApiError::not_found().into())
    }
}

/// Lets only a session's own requests through, and draws their errors inside the shell.
pub async fn require_session(app: State, client: Client, request: Request, next: Next) -> Answer {
    let (mut parts, body) = request.into_parts();
    cookie::require_same_origin(&parts.method, &parts.headers).map_err(cross_site)?;
    let to_sign_in = redirect_to_sign_in(&parts);
    let ctx = match authenticate(app.0, &client, &parts).await {
        Err(error) if error.status == StatusCode::UNAUTHORIZED => return Ok(to_sign_in),
        ctx => ctx?,
    };
    let shell = Shell { notice: None, ..ctx.shell.clone() };
    parts.extensions.insert(ctx);
    let mut response: Response = next.run(Request::from_parts(parts, body)).await;
    Ok(match response.extensions_mut().remove::<Problem>() {
        Some(Problem(error)) if error.status == StatusCode::UNAUTHORIZED => to_sign_in,
        Some(problem) => problem.draw(&shell),
        None => response,
    })
}

async fn authenticate(
    app: Arc<App>,
    client: &Client,
    parts: &Parts,
) -> Result<PageContext, ApiError> {
    let mut segments = parts.uri.path().strip_prefix(ORGS).into_iter().flat_map(|at| at.split('/'));
    let (org, tab) = (segments.next(), segments.next().unwrap_or_default().to_owned());
    let token = session_cookie(&parts.headers).unwrap_or_default();
    let caller = app.engine.authenticate(token, org, client.origin(&app, &parts.headers)).await?;
    let query = Form::of_query(&parts.uri);
    let notice = Notice::named(query.raw("notice"));
    let shell = Shell { tab, notice, ..Shell::new(&app, &caller) };
    Ok(PageContext { app, caller, shell, query })
}

/// Sends a request that has no session to the sign-in page, and afterwards back to its own. Every
/// form posts to its own page, so that works for forms too.
fn redirect_to_sign_in(request: &Parts) -> Response {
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
pub fn destination(path: &str) -> &str {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/_-".contains(&byte);
    let is_page = path.starts_with("/dashboard/") && ![SIGN_IN, SIGN_OUT].contains(&path);
    if is_page && path.bytes().all(is_plain) && redact(path) == path { path } else { HOME }
}
