//! The parameters for the audit log that `/v1` and `/admin/v1` share.

use axum::{
    Json,
    response::{IntoResponse, Response},
};

use super::{audit_csv, query::Query};
use crate::{
    domain::{ApiError, Timestamp},
    store::{AUDIT_ACTIONS, AuditFilter, Store},
};

pub const LIST: [&str; 8] =
    ["limit", "cursor", "key_id", "actor", "action", "from", "to", "format"];

#[derive(utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
#[expect(dead_code, reason = "it only describes what `filter` and `answer` read")]
pub struct Filtering {
    /// The id of a key, user or service, `operator` or `github`.
    actor: Option<String>,
    /// Such as `api_keys:create`.
    action: Option<String>,
    /// Only events from this time on.
    from: Option<Timestamp>,
    /// Only events before this time.
    to: Option<Timestamp>,
    /// With `csv`, all the events that match, as one file.
    #[param(pattern = "^(json|csv)$")]
    format: Option<String>,
}

/// Without the ids, which each API reads in its own way.
pub fn filter(query: &Query) -> Result<AuditFilter, ApiError> {
    let (from, to) = (query.time("from")?, query.time("to")?);
    if from.zip(to).is_some_and(|(from, to)| from > to) {
        return Err(ApiError::invalid("from", "must not be after `to`"));
    }
    let actions = query.one_of("action", &AUDIT_ACTIONS)?.into_iter().collect();
    Ok(AuditFilter { actor: query.get("actor")?, actions, at: from..to, ..AuditFilter::default() })
}

pub fn wants_csv(query: &Query) -> Result<bool, ApiError> {
    let is_csv = query.one_of("format", &["json", "csv"])? == Some("csv");
    match ["limit", "cursor", "order"].into_iter().find(|name| query.text(name).is_some()) {
        Some(name) if is_csv => {
            Err(ApiError::invalid(name, "cannot be given for CSV, which has no pages"))
        }
        _ => Ok(is_csv),
    }
}

/// Newest first, in the format that was asked for.
pub async fn answer(
    store: &Store,
    query: &Query,
    filter: AuditFilter,
) -> Result<Response, ApiError> {
    if wants_csv(query)? {
        return audit_csv::download(store, filter).await;
    }
    Ok(Json(store.read().audit_events(&filter, &query.page()?).await?).into_response())
}
