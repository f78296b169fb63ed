//! `POST /authorize/batch`: many checks in one call.

use axum::{extract::Request, response::Response};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{
    State,
    authorize::{CheckBody, decide, json_response, receive},
    body::parse_json,
    client::Client,
    verdict_body::{VerdictBody, write_verdict},
};
use crate::domain::ApiError;

const MAX_CHECKS: usize = 100;
const MAX_BODY_BYTES: usize = 1 << 20;

/// Checks, each as `/authorize` takes it.
#[derive(Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
struct Checks<'a> {
    #[serde(borrow)]
    #[schema(value_type = Vec<CheckBody>, max_items = 100)]
    checks: Vec<&'a RawValue>,
}

/// One result for each check, in their order.
#[derive(utoipa::ToSchema)]
#[expect(dead_code, reason = "it only describes what is written piece by piece")]
struct Results {
    #[schema(inline)]
    results: Vec<CheckResult>,
}

#[derive(Serialize, utoipa::ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "a verdict is written as `/authorize` writes it")]
enum CheckResult {
    Decided(VerdictBody<'static>),
    /// The check itself is at fault, so the error is not for the customer.
    Faulty {
        allowed: bool,
        faulty: bool,
        status: u16,
        error: ApiError,
    },
}

/// Decide on up to 100 requests
///
/// Each counts as a request of its own. A faulty check spoils only its own result.
#[utoipa::path(
    post, path = "/authorize/batch", operation_id = "authorize_batch", tag = "Authorize",
    security(("service_token" = [])),
    request_body = Checks,
    responses(
        (status = 200, description = "The results.", body = Results),
        (status = 413, description = "`payload_too_large`: the body is over 1 MiB."),
    ),
)]
pub async fn answer(app: State, client: Client, request: Request) -> Result<Response, ApiError> {
    let (head, body) = request.into_parts();
    let (service, json) = match receive(&app, &client, &head.headers, body, MAX_BODY_BYTES).await {
        Ok(received) => received,
        Err(refusal) => return Ok(*refusal),
    };
    let Checks { checks } = parse_json(&json)?;
    if checks.len() > MAX_CHECKS {
        return Err(ApiError::invalid("checks", format!("must have at most {MAX_CHECKS} entries")));
    }
    let mut answer = Vec::with_capacity(384 * checks.len());
    answer.extend(br#"{"results":["#);
    for (position, check) in checks.into_iter().enumerate() {
        answer.extend((position > 0).then_some(b','));
        match decide(&app, &client, &head.headers, &service, check.get().as_bytes()).await {
            Ok(verdict) => write_verdict(&verdict, &mut answer)?,
            // Each further check would wait for the database in its turn.
            Err(error) if error.status.is_server_error() => return Err(error),
            Err(error) => {
                let status = error.status.as_u16();
                let faulty = CheckResult::Faulty { allowed: false, faulty: true, status, error };
                serde_json::to_writer(&mut answer, &faulty).map_err(|_| ApiError::unavailable())?;
            }
        }
    }
    answer.extend(b"]}");
    Ok(json_response(answer))
}
