//! Turns templates and errors into responses, with the headers that every page has.

use askama::Template;
use axum::response::{Html, IntoResponse, Redirect, Response};
use http::{HeaderName, HeaderValue, StatusCode, header};

use super::shell::Shell;
use crate::domain::{ApiError, ErrorKind::*};

const HEADERS: [(HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
         form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    (header::X_FRAME_OPTIONS, "DENY"),
    // Under `no-referrer`, browsers would blank the `Origin` that the cross-site guard reads.
    (header::REFERRER_POLICY, "same-origin"),
    (HeaderName::from_static("x-robots-tag"), "noindex"),
];

pub type Answer = Result<Response, Problem>;

/// An error that travels in the response's extensions, until a middleware renders it as a page.
#[derive(Debug, Clone)]
pub struct Problem(pub ApiError);

impl From<ApiError> for Problem {
    fn from(error: ApiError) -> Self {
        Self(error)
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let mut response = self.0.status.into_response();
        response.extensions_mut().insert(self);
        response
    }
}

#[derive(Template)]
#[template(path = "problem.html")]
struct ProblemPage<'a> {
    shell: &'a Shell,
    status: u16,
    title: &'a str,
    message: String,
}

impl Problem {
    pub fn draw(&self, shell: &Shell) -> Response {
        let status = self.0.status.as_u16();
        let title = match status {
            403 => "Not allowed",
            404 => "Nothing here",
            429 => "Too many requests",
            500.. => "Temporarily unavailable",
            _ => "That did not work",
        };
        let page = render(&ProblemPage { shell, status, title, message: explain(&self.0) });
        with_status_of(&self.0, page)
    }
}

/// An error in words for a person, where the API's are meant for a programmer.
pub fn explain(error: &ApiError) -> String {
    match (error.kind(), error.retry_after) {
        (InsufficientScope, _) => "Your role in this organization does not allow this.".into(),
        (NotFound, _) => "This page does not exist, or you have no access to it. A key that was \
                          here may have been revoked or transferred."
            .into(),
        (Unavailable, _) => "The service cannot answer right now. Try again in a moment.".into(),
        (RateLimited, Some(seconds @ 2..)) => {
            format!("Too many failed attempts. Try again in {} min.", seconds.div_ceil(60))
        }
        _ => error.message.replace('`', ""),
    }
}

pub fn render(page: &impl Template) -> Response {
    page.render().map(Html).map(IntoResponse::into_response).unwrap_or_else(|error| {
        tracing::error!(%error, "could not render a page");
        StatusCode::INTERNAL_SERVER_ERROR.into_response()
    })
}

pub fn with_status_of(error: &ApiError, mut response: Response) -> Response {
    *response.status_mut() = error.status;
    response.headers_mut().extend(error.retry_after.map(|wait| (header::RETRY_AFTER, wait.into())));
    response
}

pub fn redirect(path: &str) -> Response {
    Redirect::to(path).into_response()
}

pub async fn finish(mut response: Response) -> Response {
    if let Some(problem) = response.extensions_mut().remove::<Problem>() {
        response = problem.draw(&Shell::default());
    }
    for (name, value) in HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
