//! The metadata by which a client finds the endpoints.

use std::str::FromStr;

use axum::Json;
use http::{HeaderMap, header, uri::Authority};
use serde::Serialize;
use url::Url;

use super::{TAG, transport::Failure};
use crate::{
    domain::{ApiError, InvalidValue},
    http::{State, client::header_text},
};

/// Where clients reach this server, with no trailing slash.
#[derive(Debug, Clone)]
pub struct PublicUrl(String);

impl FromStr for PublicUrl {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let is_plain = |url: &Url| {
            matches!(url.scheme(), "http" | "https")
                && !url.authority().contains('@')
                && url.query().or(url.fragment()).is_none()
        };
        let url = Url::parse(text).ok().filter(is_plain).ok_or_else(|| {
            let problem =
                "must be a URL such as https://authz.example.com, with no user, query or fragment";
            InvalidValue(problem.to_owned())
        })?;
        Ok(Self(url.as_str().trim_end_matches('/').to_owned()))
    }
}

impl PublicUrl {
    /// The URL that the client says it used. A false claim misleads only the claimant, since the
    /// answer may not be cached.
    fn of_request(headers: &HeaderMap) -> Option<Self> {
        let host: Authority = header_text(headers, header::HOST)?.parse().ok()?;
        let forwarded = header_text(headers, "x-forwarded-proto").unwrap_or_default();
        let is_https = forwarded.to_ascii_lowercase().starts_with("https");
        format!("{}://{host}", if is_https { "https" } else { "http" }).parse().ok()
    }
}

/// The endpoints of this decision point.
#[derive(Serialize, utoipa::ToSchema)]
pub struct Metadata {
    policy_decision_point: String,
    access_evaluation_endpoint: String,
    access_evaluations_endpoint: String,
    search_action_endpoint: String,
}

/// Discover the endpoints
///
/// The URLs start with `--public-url`, or else with the host that this request was sent to.
#[utoipa::path(
    get, path = "/.well-known/authzen-configuration", operation_id = "discover", tag = TAG,
    responses(
        (status = 200, description = "The metadata.", body = Metadata),
        (status = 400, description = "There is no `--public-url` and no usable `Host` header."),
    ),
)]
pub async fn metadata(app: State, headers: HeaderMap) -> Result<Json<Metadata>, Failure> {
    let base = app.public_url.clone().or_else(|| PublicUrl::of_request(&headers));
    let PublicUrl(base) =
        base.ok_or_else(|| ApiError::bad_request("The Host header is missing or not valid."))?;
    Ok(Json(Metadata {
        access_evaluation_endpoint: format!("{base}/access/v1/evaluation"),
        access_evaluations_endpoint: format!("{base}/access/v1/evaluations"),
        search_action_endpoint: format!("{base}/access/v1/search/action"),
        policy_decision_point: base,
    }))
}
