//! Sessions that Sendry's login service asks for.

use axum::Json;
use http::{HeaderMap, StatusCode};
use serde::{Deserialize, Serialize};

use super::{Admin, Created, Missing, NotAdmin, TAG};
use crate::{
    accounts::{
        handover::{self, Handover},
        sessions::Session,
    },
    domain::{Timestamp, UserId},
    http::{State, body::OptionalJsonBody, dashboard::SIGN_IN_LINK, query::Ids},
};

/// How the person signed in.
#[derive(Default, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewSession {
    /// Whether they showed a second factor; by default not.
    mfa: Option<bool>,
}

/// A session, with a link that opens the dashboard.
#[derive(Serialize, utoipa::ToSchema)]
pub struct LinkedSession {
    #[serde(flatten)]
    session: Session,
    /// Send the person's browser here. It works once, and starts with `--public-url`.
    link: String,
    /// A minute from now.
    link_expires_at: Timestamp,
}

/// Start a session for a user
///
/// For a login service that has signed the person in by its own means.
#[utoipa::path(
    post, path = "/admin/v1/users/{user_id}/sessions", operation_id = "create_user_session",
    tag = TAG, security(("admin_token" = [])),
    params(("user_id" = UserId, Path)),
    request_body = Option<NewSession>,
    responses(
        (status = 201, description = "The session.", body = LinkedSession),
        (status = 409, description = "`conflict`: the user is disabled."),
        NotAdmin,
        Missing,
    ),
)]
pub async fn create(
    app: State,
    Admin(actor): Admin,
    Ids(id): Ids<UserId>,
    headers: HeaderMap,
    OptionalJsonBody(new): OptionalJsonBody<NewSession>,
) -> Created<LinkedSession> {
    let (base, mfa) = (app.base_url(&headers)?, new.mfa.unwrap_or_default());
    let Handover { session, code, code_expires_at: link_expires_at } =
        handover::issue(app.engine.store(), &actor, &id, mfa, app.session_lifetime).await?;
    let link = format!("{base}{SIGN_IN_LINK}?code={}", code.expose());
    Ok((StatusCode::CREATED, Json(LinkedSession { session, link, link_expires_at })))
}
