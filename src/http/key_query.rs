//! The parameters for keys that `/v1` and `/admin/v1` share.

use http::Uri;

use super::query::Query;
use crate::{
    domain::{ApiError, KeySort, KeyStatus, Mode, Timestamp},
    keys::{Include, RevokeOptions},
    store::KeyFilter,
};

pub const LIST: [&str; 14] = [
    "limit",
    "cursor",
    "include",
    "status",
    "mode",
    "needs_review",
    "created_by",
    "obtained_by",
    "since",
    "expires_after",
    "expires_before",
    "last_used_after",
    "last_used_before",
    "sort",
];

#[derive(utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
#[expect(dead_code, reason = "it only describes what `include` reads")]
pub struct Inclusion {
    /// With `revoked`, revoked keys are found too.
    #[param(pattern = "^revoked$")]
    include: Option<String>,
}

#[derive(utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
#[expect(dead_code, reason = "it only describes what `filter` reads")]
pub struct Filtering {
    #[param(inline)]
    status: Option<KeyStatus>,
    #[param(inline)]
    mode: Option<Mode>,
    needs_review: Option<bool>,
    /// The id of a user or key, or `operator`.
    created_by: Option<String>,
    /// The id of a user or key: the keys whose secret it obtained, at any depth.
    obtained_by: Option<String>,
    /// Leave out what `obtained_by` obtained before this.
    since: Option<Timestamp>,
    /// Keys with no expiry are among these.
    expires_after: Option<Timestamp>,
    expires_before: Option<Timestamp>,
    last_used_after: Option<Timestamp>,
    /// Keys that were never used are among these.
    last_used_before: Option<Timestamp>,
    /// By default `newest`.
    #[param(inline)]
    sort: Option<KeySort>,
}

#[derive(utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
#[expect(dead_code, reason = "it only describes what `revoke_options` reads")]
pub struct Revoking {
    /// Also revoke every key whose secret this key obtained, by creating or rotating, at any depth.
    /// The key itself may be revoked already.
    descendants: Option<bool>,
    /// With `descendants`: spare what it obtained before this.
    since: Option<Timestamp>,
    /// Only list the keys.
    dry_run: Option<bool>,
}

pub fn include(query: &Query) -> Result<Include, ApiError> {
    Ok(query.one_of("include", &["revoked"])?.map_or(Include::Live, |_| Include::Revoked))
}

pub fn filter(query: &Query) -> Result<KeyFilter, ApiError> {
    let filter = KeyFilter {
        org_id: query.get("org_id")?,
        includes_revoked: include(query)? == Include::Revoked,
        status: query.get("status")?,
        mode: query.get("mode")?,
        needs_review: query.flag("needs_review")?,
        created_by: query.get("created_by")?,
        obtained_by: query.get("obtained_by")?,
        since: query.time("since")?,
        expires: query.time("expires_after")?..query.time("expires_before")?,
        last_used: query.time("last_used_after")?..query.time("last_used_before")?,
        search: None,
        sort: query.get("sort")?,
    };
    match filter.since.is_some() && filter.obtained_by.is_none() {
        true => Err(ApiError::invalid("since", "needs `obtained_by`")),
        false => Ok(filter),
    }
}

pub fn revoke_options(uri: &Uri) -> Result<RevokeOptions, ApiError> {
    let query = Query::read(uri, &["descendants", "since", "dry_run"])?;
    // A script's unset variable must not widen what is revoked.
    if query.given("since") == Some("") {
        return Err(ApiError::invalid("since", "must not be empty"));
    }
    Ok(RevokeOptions {
        descendants: query.flag("descendants")?.unwrap_or_default(),
        since: query.time("since")?,
        dry_run: query.flag("dry_run")?.unwrap_or_default(),
    })
}
