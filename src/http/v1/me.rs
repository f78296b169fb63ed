//! `/v1/me`: who the credential is.

use axum::Json;
use serde::Serialize;

use super::{ChosenOrg, Refusal};
use crate::{
    domain::{ApiError, Mode, OrgFacts, OrgId, PrincipalKind, Role, Scope, Timestamp},
    engine::Caller,
    http::State,
    keys::action::READ,
    policy::{PrincipalFacts, Resource},
};

/// A key, or a signed-in user.
#[derive(Serialize, utoipa::ToSchema)]
pub struct Me {
    #[serde(rename = "type")]
    kind: PrincipalKind,
    id: String,
    /// A key's name.
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    /// A user's email.
    #[serde(skip_serializing_if = "Option::is_none")]
    email: Option<String>,
    /// The organization that it acts in; `null` for a user who has none.
    org_id: Option<OrgId>,
    /// Its scope there.
    scope: Option<Scope>,
    mode: Mode,
    /// When a key expires.
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_at: Option<Timestamp>,
    /// A key's one organization, or all of a user's in the order of joining.
    organizations: Vec<MyOrg>,
}

/// An organization that the credential can act in.
#[derive(Serialize, utoipa::ToSchema)]
pub struct MyOrg {
    id: OrgId,
    name: String,
    plan: String,
    /// A user's role.
    #[serde(skip_serializing_if = "Option::is_none")]
    role: Option<Role>,
}

impl MyOrg {
    fn new(org: &OrgFacts, role: Option<Role>) -> Self {
        Self { id: org.id.clone(), name: org.name.to_string(), plan: org.plan.to_string(), role }
    }
}

/// Describe the credential
#[utoipa::path(
    get, path = "/v1/me", operation_id = "get_me", tag = "Sessions",
    security(("api_key" = []), ("session" = []), ("session_cookie" = [])),
    params(ChosenOrg),
    responses((status = 200, description = "The key or user.", body = Me), Refusal),
)]
pub async fn me(app: State, caller: Caller) -> Result<Json<Me>, ApiError> {
    let principal = caller.principal();
    let mut me = Me {
        kind: PrincipalKind::User,
        id: principal.id().to_owned(),
        name: None,
        email: None,
        org_id: Some(principal.org().id.clone()),
        scope: app.engine.scope_of(&caller),
        mode: Mode::Live,
        expires_at: None,
        organizations: Vec::new(),
    };
    match principal {
        PrincipalFacts::Key(key) => {
            // This is no action that `allowed_actions` could list. Every other rule on the key applies.
            app.engine.authorize(
                &caller.also_listing(READ),
                READ,
                Resource::Key(key),
                &caller.context(),
            )?;
            (me.kind, me.name) = (PrincipalKind::Key, Some(key.name.to_string()));
            (me.mode, me.expires_at) = (key.settings.mode, key.settings.expires_at);
            me.organizations.push(MyOrg::new(&key.org, None));
        }
        PrincipalFacts::User(user) if user.role.is_none() && caller.has_chosen_org => {
            return Err(ApiError::not_found());
        }
        PrincipalFacts::User(user) => {
            me.email = Some(user.email.to_string());
            me.org_id = me.org_id.filter(|_| user.role.is_some());
            let memberships = caller.account().into_iter().flat_map(|account| &account.memberships);
            me.organizations.extend(memberships.map(|its| MyOrg::new(&its.org, Some(its.role))));
        }
    }
    Ok(Json(me))
}
