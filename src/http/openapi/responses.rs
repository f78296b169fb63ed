//! The responses and headers that routes share.

use serde::Serialize;
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{
        Content, Header, HeaderBuilder, OpenApi, Ref, RefOr, Response,
        path::{Operation, ParameterIn},
    },
};

use crate::{domain::ApiError, http::authzen};

/// The body of an error.
#[derive(Serialize, ToSchema)]
pub struct ErrorBody {
    error: ApiError,
}

pub fn complete(document: &mut OpenApi) {
    for path in document.paths.paths.values_mut() {
        let operations =
            [&mut path.get, &mut path.post, &mut path.put, &mut path.patch, &mut path.delete];
        for operation in operations.into_iter().flatten() {
            let is_authzen = operation.tags.iter().flatten().any(|tag| tag == authzen::TAG);
            for (status, description) in implied_errors(operation, is_authzen) {
                let listed = operation.responses.responses.entry(status.to_owned());
                listed.or_insert_with(|| Response::new(description).into());
            }
            for (status, response) in &mut operation.responses.responses {
                if let RefOr::T(response) = response {
                    add_error_body(status, response, is_authzen);
                    add_headers(status, response);
                }
            }
        }
    }
}

fn implied_errors(operation: &Operation, is_authzen: bool) -> Vec<(&'static str, &'static str)> {
    let has_body = operation.request_body.is_some();
    let has_credential = operation.security.is_some();
    let has_query = operation.parameters.iter().flatten().any(|parameter| {
        matches!(parameter, RefOr::T(parameter) if parameter.parameter_in == ParameterIn::Query)
    });
    let errors = [
        (has_body && !is_authzen, "400", "`bad_request`: the body is not JSON."),
        (has_body && is_authzen, "400", "The content type, the JSON or a required field is wrong."),
        (has_credential, "401", "The credential is missing, unknown, revoked or expired."),
        (has_body, "408", "The body did not arrive in time."),
        (has_body && !is_authzen, "413", "`payload_too_large`: the body is over 64 KiB."),
        (has_body && is_authzen, "413", "The body is over 1 MiB."),
        (has_body, "415", "The `Content-Encoding` is neither gzip nor deflate."),
        (
            (has_body || has_query) && !is_authzen,
            "422",
            "`validation_error`: a bad, missing or unknown field, which `details.field` names.",
        ),
        (true, "503", "No trustworthy answer can be given now. Try again."),
    ];
    errors
        .into_iter()
        .filter_map(|(applies, status, text)| applies.then_some((status, text)))
        .collect()
}

fn add_error_body(status: &str, response: &mut Response, is_authzen: bool) {
    if !status.starts_with(['4', '5']) || !response.content.is_empty() {
        return;
    }
    if is_authzen {
        response.content.insert("text/plain".into(), Content::new(Some(String::schema())).into());
    }
    // A server with no room for a connection refuses it before it knows the route.
    if !is_authzen || status == "503" {
        let body = Content::new(Some(Ref::from_schema_name(ErrorBody::name())));
        response.content.insert("application/json".into(), body.into());
    }
}

fn add_headers(status: &str, response: &mut Response) {
    let mut add = |name: &str, schema, description: &str| {
        let header: Header =
            HeaderBuilder::new().schema(Some(schema)).description(Some(description)).build();
        response.headers.insert(name.to_owned(), header.into());
    };
    add("X-Request-Id", String::schema(), "The request's own, or a new one.");
    match status {
        "401" => add("WWW-Authenticate", String::schema(), "`Bearer`"),
        "429" | "503" => add("Retry-After", u32::schema(), "Seconds to wait."),
        _ => {}
    }
}
