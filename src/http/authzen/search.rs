//! Action search: all that a subject may do to a resource.

use axum::Json;
use serde::{Deserialize, Serialize};
use serde_json::json;
use smol_str::SmolStr;
use utoipa::ToSchema;

use super::{
    TAG,
    decide::CheckIds,
    model::{Context, Resource, Strict, Subject, keep_known_fields},
    transport::{Asker, Failure, ServiceCall},
};
use crate::{
    domain::{ApiError, Digest},
    engine::{Check, Engine},
    http::State,
};

const FINGERPRINT_BYTES: usize = 8;

/// Whose actions to list, and on what.
#[derive(Deserialize, ToSchema)]
pub struct ActionSearch {
    #[schema(value_type = Subject)]
    subject: Strict<Subject>,
    #[schema(value_type = Resource)]
    resource: Strict<Resource>,
    #[schema(value_type = Option<Object>)]
    context: Option<Context>,
    #[schema(value_type = Option<SearchPageRequest>)]
    page: Option<Strict<SearchPageRequest>>,
}

#[derive(Deserialize, ToSchema)]
pub struct SearchPageRequest {
    /// The `next_token` of the page before. The rest of the request must not change.
    token: Option<String>,
    /// The most results on a page; by default all. With 0 they are only counted.
    limit: Option<usize>,
}

/// The actions that an evaluation would allow, sorted by name.
#[derive(Serialize, ToSchema)]
pub struct FoundActions {
    page: SearchPage,
    results: Vec<FoundAction>,
}

#[derive(Serialize, ToSchema)]
pub struct SearchPage {
    /// Empty on the last page.
    next_token: String,
    count: usize,
    total: usize,
}

#[derive(Serialize, ToSchema)]
pub struct FoundAction {
    #[schema(value_type = String, examples("emails:send"))]
    name: SmolStr,
}

/// List the allowed actions
///
/// Nothing is counted as usage. An unknown subject or resource has no actions.
#[utoipa::path(
    post, path = "/access/v1/search/action", operation_id = "search_actions", tag = TAG,
    security(("service_token" = [])),
    request_body = ActionSearch,
    responses((status = 200, description = "The actions.", body = FoundActions)),
)]
pub async fn actions(
    app: State,
    ServiceCall(asker, mut search): ServiceCall<ActionSearch>,
) -> Result<Json<FoundActions>, Failure> {
    keep_known_fields(&mut search.context, app.engine.policy_set().catalog());
    let fingerprint = search.fingerprint();
    let (start, limit) = search.window(&fingerprint)?;
    let allowed = search.allowed(&app.engine, &asker).await?;
    let total = allowed.len();
    let results: Vec<_> = allowed.into_iter().skip(start).take(limit).collect();
    let end = start + results.len();
    let next_token = if end < total { format!("{end}.{limit}.{fingerprint}") } else { "".into() };
    Ok(Json(FoundActions { page: SearchPage { next_token, count: results.len(), total }, results }))
}

impl ActionSearch {
    async fn allowed(&self, engine: &Engine, asker: &Asker) -> Result<Vec<FoundAction>, ApiError> {
        let ids = match CheckIds::resolve(engine, &self.subject, &self.resource).await {
            Err(error) if error.status.is_client_error() => return Ok(Vec::new()),
            resolved => resolved?,
        };
        let policies = engine.policy_set();
        let (mut allowed, mut fault, mut has_verdict) = (Vec::new(), None, false);
        for action in policies.catalog().actions() {
            if ids.require_resource_type(action).is_err() {
                continue;
            }
            let check = ids.check(action, self.context.as_ref(), asker);
            match engine.check(&Check { is_dry_run: true, ..check }).await {
                Ok(verdict) => {
                    has_verdict = true;
                    let found = FoundAction { name: action.name.clone() };
                    allowed.extend(verdict.is_allowed().then_some(found));
                }
                Err(error) if error.status.is_server_error() => return Err(error),
                Err(error) => fault = Some(error),
            }
            tokio::task::coop::consume_budget().await;
        }
        // One action may need a field that the context lacks. A context that fits none is wrong.
        fault.filter(|_| !has_verdict).map_or(Ok(allowed), Err)
    }

    /// Ties a token to its search, in whatever order the fields are written.
    fn fingerprint(&self) -> String {
        let mut search = json!([self.subject, self.resource, self.context]);
        search.sort_all_objects();
        let Digest(digest) = Digest::of(&search.to_string());
        hex::encode(digest.split_at(FINGERPRINT_BYTES).0)
    }

    /// How many results to pass over, and the most to give.
    fn window(&self, fingerprint: &str) -> Result<(usize, usize), ApiError> {
        let page = self.page.as_deref();
        let asked_limit = page.and_then(|page| page.limit);
        let token = page.and_then(|page| page.token.as_deref()).filter(|token| !token.is_empty());
        let Some(token) = token else { return Ok((0, asked_limit.unwrap_or(usize::MAX))) };
        let read = || {
            let (start, limit) =
                token.strip_suffix(fingerprint)?.strip_suffix('.')?.split_once('.')?;
            Some((start.parse().ok()?, limit.parse().ok()?))
        };
        match read().filter(|&(_, limit)| asked_limit.is_none_or(|asked| asked == limit)) {
            None => {
                Err(ApiError::invalid("page.token", "must be the next_token of this same request"))
            }
            // The standard allows a limit of 0, but a client that followed its token would never end.
            Some((_, 0)) => {
                Err(ApiError::invalid("page.limit", "must be at least 1 to turn pages"))
            }
            Some(window) => Ok(window),
        }
    }
}
