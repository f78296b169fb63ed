//! `/v1`: the API with which customers manage their keys.

mod issuing;
mod keys;
mod me;
mod rate_limit;
mod sessions;

use std::sync::Arc;

use axum::{Json, middleware};
use serde::Serialize;
use utoipa_axum::routes;

use super::{App, Routes};

/// The thing is gone.
#[derive(Serialize, utoipa::ToSchema)]
pub struct Deleted {
    #[schema(examples(true))]
    deleted: bool,
}

pub const DELETED: Json<Deleted> = Json(Deleted { deleted: true });

/// The refusals that any call of a key or session can meet.
#[derive(utoipa::IntoResponses)]
#[expect(dead_code, reason = "it only describes responses")]
enum Refusal {
    /// Refused by policy: `insufficient_scope`, `session_required`, `plan_limit_reached`,
    /// `ip_not_allowed`, `action_not_allowed`, `key_disabled`, `forbidden` or a policy's own code.
    #[response(status = 403)]
    Forbidden,
    /// `not_found`: there is no such thing, or it is another organization's.
    #[response(status = 404)]
    NotFound,
    /// `rate_limited`: the key is over its rate limit.
    #[response(status = 429)]
    RateLimited,
}

#[derive(utoipa::IntoParams)]
#[into_params(parameter_in = Header)]
#[expect(dead_code, reason = "it only describes a parameter")]
struct ChosenOrg {
    /// The organization that a session acts in; by default the one that the user joined first.
    #[param(rename = "X-Org-Id", value_type = Option<String>, nullable = false)]
    org_id: (),
}

pub fn router(app: &Arc<App>) -> Routes {
    Routes::default()
        .routes(routes!(keys::create, keys::list))
        .routes(routes!(keys::get, keys::update, keys::revoke))
        .routes(routes!(keys::rotate))
        .routes(routes!(keys::transfer))
        .routes(routes!(keys::usage))
        .routes(routes!(keys::audit_events))
        .routes(routes!(me::me))
        .route_layer(middleware::from_fn_with_state(app.clone(), rate_limit::settle))
        .routes(routes!(sessions::create))
        .routes(routes!(sessions::end))
}
