//! A signed-in person's request, and the frame that is drawn around each of their pages.

use std::sync::Arc;

use axum::{
    extract::{FromRequestParts, Path, Request},
    middleware::Next,
    response::Response,
};
use http::{StatusCode, request::Parts};
use serde::Deserialize;

use super::{
    ORGS,
    form::Form,
    notice::Notice,
    page::{Answer, Problem},
    sign_in,
};
use crate::{
    domain::{ApiError, KeyId, OrgFacts, OrgId},
    engine::{Caller, Engine},
    http::{App, State, client::Client, cookie, credentials::session_cookie},
    keys::{self, Offers},
    store::{KeyRecord, Membership},
};

#[derive(Clone)]
pub struct Visit {
    app: Arc<App>,
    pub caller: Caller,
    pub shell: Shell,
    pub query: Form,
}

/// What the header shows. The default is for someone who is not signed in.
#[derive(Clone, Default)]
pub struct Shell {
    pub email: Option<String>,
    pub memberships: Vec<Membership>,
    pub org: Option<OrgFacts>,
    /// The path under which the organization's pages are.
    pub base: String,
    /// The part of the path after `base` that names the current tab.
    pub tab: String,
    pub may_read_audit: bool,
    pub notice: Option<Notice>,
}

impl Shell {
    pub fn new(engine: &Engine, caller: &Caller) -> Self {
        let (account, org_id) = (caller.account(), &caller.org().id);
        let membership = account.and_then(|account| account.membership(org_id.as_str()));
        Self {
            email: account.map(|account| account.email.to_string()),
            memberships: account.map(|account| account.memberships.clone()).unwrap_or_default(),
            org: membership.map(|membership| membership.org.clone()),
            base: format!("{ORGS}{org_id}"),
            tab: "keys".to_owned(),
            may_read_audit: Offers::new(engine, caller).read_audit().is_ok(),
            notice: None,
        }
    }

    pub fn is_in(&self, id: &OrgId) -> bool {
        self.org.as_ref().is_some_and(|org| org.id == *id)
    }

    pub fn org_name(&self) -> &str {
        self.org.as_ref().map_or("this organization", |org| &org.name)
    }

    pub fn keys_path(&self) -> String {
        format!("{}/keys", self.base)
    }

    pub fn key_path(&self, id: &KeyId) -> String {
        format!("{}/keys/{id}", self.base)
    }
}

impl Visit {
    pub fn engine(&self) -> &Engine {
        &self.app.engine
    }

    pub fn offers(&self) -> Offers<'_> {
        Offers::new(self.engine(), &self.caller)
    }

    /// The same person, as if they had opened another organization's page.
    pub fn in_org(&self, id: &OrgId) -> Self {
        let caller = self.caller.clone().acting_in(id.as_str());
        Self { shell: Shell::new(self.engine(), &caller), caller, ..self.clone() }
    }

    pub async fn key(&self, id: &KeyId) -> Result<KeyRecord, ApiError> {
        keys::readable(self.engine(), &self.caller, id).await
    }
}

impl<S: Sync> FromRequestParts<S> for Visit {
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

/// Lets only a session's own requests through, and draws their errors inside the frame.
pub async fn require_session(app: State, client: Client, request: Request, next: Next) -> Answer {
    let (mut parts, body) = request.into_parts();
    cookie::require_same_origin(&parts.method, &parts.headers).map_err(sign_in::cross_site)?;
    let to_sign_in = sign_in::detour(&parts);
    let visit = match begin(app.0, &client, &parts).await {
        Err(error) if error.status == StatusCode::UNAUTHORIZED => return Ok(to_sign_in),
        visit => visit?,
    };
    let shell = Shell { notice: None, ..visit.shell.clone() };
    parts.extensions.insert(visit);
    let mut response: Response = next.run(Request::from_parts(parts, body)).await;
    Ok(match response.extensions_mut().remove::<Problem>() {
        Some(Problem(error)) if error.status == StatusCode::UNAUTHORIZED => to_sign_in,
        Some(problem) => problem.draw(&shell),
        None => response,
    })
}

async fn begin(app: Arc<App>, client: &Client, parts: &Parts) -> Result<Visit, ApiError> {
    let mut segments = parts.uri.path().strip_prefix(ORGS).into_iter().flat_map(|at| at.split('/'));
    let (org, tab) = (segments.next(), segments.next().unwrap_or_default().to_owned());
    let token = session_cookie(&parts.headers).unwrap_or_default();
    let caller = app.engine.authenticate(token, org, client.origin(&app, &parts.headers)).await?;
    let query = Form::of_query(&parts.uri);
    let shell = Shell { tab, notice: Notice::of(&query), ..Shell::new(&app.engine, &caller) };
    Ok(Visit { app, caller, shell, query })
}
