//! `/dashboard`: pages rendered on the server, from the templates in `templates/`.
//!
//! The server remembers nothing between pages. The organization is in the path, a new secret is in
//! the answer to the form that made it, and each form carries what makes its repeat harmless.

mod account;
mod actions;
mod assets;
mod audit;
mod chart;
mod context;
mod create;
mod disable;
mod edit;
mod form;
mod key;
mod limits;
mod links;
mod list;
mod notice;
mod page;
mod pager;
mod retire;
mod revoke;
mod shell;
mod sign_in;
mod words;

use std::sync::Arc;

use axum::{
    Router,
    middleware::{from_fn_with_state, map_response},
    routing::{any, get, post},
};
use http::StatusCode;

use super::App;
use crate::domain::ApiError;
pub use links::Links;
use page::Problem;

const HOME: &str = "/dashboard";
const SIGN_IN: &str = "/dashboard/sign-in";
pub const SIGN_IN_LINK: &str = "/dashboard/sign-in/link";
const SIGN_OUT: &str = "/dashboard/sign-out";
const ACCOUNT: &str = "/dashboard/account";
const ORGS: &str = "/dashboard/orgs/";

pub fn router(app: &Arc<App>) -> Router<Arc<App>> {
    let in_org = |rest: &str| format!("{ORGS}{{org}}{rest}");
    let signed_in = Router::new()
        .route(HOME, get(account::home))
        .route(ACCOUNT, get(account::show).post(account::change_password))
        .route(SIGN_OUT, post(sign_in::sign_out))
        .route(&in_org(""), get(account::home))
        .route(&in_org("/audit"), get(audit::show))
        .route(&in_org("/audit/export"), get(audit::export))
        .route(&in_org("/keys"), get(list::show).post(list::search))
        .route(&in_org("/keys/new"), get(create::show).post(create::submit))
        .route(&in_org("/keys/{id}"), get(key::show))
        .route(&in_org("/keys/{id}/edit"), get(edit::show).post(edit::submit))
        .route(
            &in_org("/keys/{id}/disable"),
            get(disable::show::<true>).post(disable::submit::<true>),
        )
        .route(
            &in_org("/keys/{id}/enable"),
            get(disable::show::<false>).post(disable::submit::<false>),
        )
        .route(&in_org("/keys/{id}/rotate"), get(retire::show_rotate).post(retire::rotate))
        .route(&in_org("/keys/{id}/transfer"), get(retire::show_transfer).post(retire::transfer))
        .route(&in_org("/keys/{id}/revoke"), get(revoke::show).post(revoke::submit))
        .route(&in_org("/keys/{id}/reviewed"), post(key::end_review))
        .route("/dashboard/{*unknown}", any(async || Problem::from(ApiError::not_found())))
        .route_layer(from_fn_with_state(app.clone(), context::require_session));
    Router::new()
        .route(SIGN_IN, get(sign_in::show).post(sign_in::submit))
        // A preview's HEAD must not use the link up.
        .route(SIGN_IN_LINK, get(sign_in::open_link).head(async || StatusCode::OK))
        .route("/dashboard/assets/{name}", get(assets::serve))
        .merge(signed_in)
        .method_not_allowed_fallback(async || {
            let message = "This address cannot be opened in this way.";
            let error =
                ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", message);
            Problem::from(error)
        })
        .route_layer(map_response(page::finish))
}
