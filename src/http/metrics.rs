//! `/metrics`, for Prometheus.

use axum::response::IntoResponse;
use http::header::CONTENT_TYPE;

use super::State;
use crate::domain::ApiError;

/// Read the metrics
#[utoipa::path(
    get, path = "/metrics", operation_id = "read_metrics", tag = "Health",
    responses((status = 200, description = "In Prometheus's text format.", body = String, content_type = "text/plain")),
)]
pub async fn scrape(app: State) -> Result<impl IntoResponse, ApiError> {
    let text = app.telemetry.scrape().map_err(|error| {
        tracing::error!("cannot write the metrics: {error}");
        ApiError::unavailable()
    })?;
    Ok(([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
}
