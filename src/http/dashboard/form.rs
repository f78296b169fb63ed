//! What a person typed, and what was wrong with it.

use std::{borrow::Cow, fmt::Display, str::FromStr, sync::Arc};

use askama::Template;
use axum::{
    extract::{FromRequest, Request},
    response::Response,
};
use http::{StatusCode, Uri};

use super::page::{Problem, explain, render, with_status_of};
use crate::{
    domain::{ApiError, InvalidValue, Password, Timestamp, redact},
    http::{App, body::RawBody},
};

/// Each field that can be wrong, with the subject of a sentence about it.
const FIELDS: [(&str, &str); 15] = [
    ("name", "The name"),
    ("scope", "The scope"),
    ("mode", "The mode"),
    ("expires_at", "The expiry"),
    ("allowed_ips", "In this list,"),
    ("allowed_actions", "This choice"),
    ("allowed_domains", "This list"),
    ("rate_limit", "The rate limit"),
    ("grace_seconds", "The grace period"),
    ("target_org_id", "The organization"),
    ("email", "Your email"),
    ("password", "Your password"),
    ("current_password", "This"),
    ("new_password", "The new password"),
    ("confirmation", "This"),
];

/// Not `Debug`, since it may hold passwords.
#[derive(Clone, Default)]
pub struct Form {
    values: Vec<(String, String)>,
    errors: Vec<ApiError>,
}

impl Form {
    fn decode(bytes: &[u8]) -> Self {
        Self { values: form_urlencoded::parse(bytes).into_owned().collect(), errors: Vec::new() }
    }

    pub fn of_query(uri: &Uri) -> Self {
        Self::decode(uri.query().unwrap_or_default().as_bytes())
    }

    #[must_use]
    pub fn with(mut self, field: &str, value: impl Display) -> Self {
        self.values.insert(0, (field.to_owned(), value.to_string()));
        self
    }

    pub fn raw(&self, field: &str) -> &str {
        self.values.iter().find(|(name, _)| name == field).map_or("", |(_, value)| value)
    }

    /// The values of a field that is sent once for each box that is checked.
    pub fn all(&self, field: &str) -> impl Iterator<Item = &str> {
        self.values.iter().filter(move |(name, _)| name == field).map(|(_, value)| value.as_str())
    }

    /// The value to put back on the page. A key that was pasted by mistake is masked.
    pub fn shown(&self, field: &str) -> Cow<'_, str> {
        redact(self.raw(field))
    }

    pub fn password(&self, field: &str) -> Password {
        self.raw(field).to_owned().into()
    }

    pub fn parse<T: FromStr<Err = InvalidValue>>(&mut self, field: &str) -> Option<T> {
        self.check(field, self.raw(field).parse())
    }

    /// The value of a filter, in which an empty field is none.
    pub fn optional<T: FromStr<Err = InvalidValue>>(
        &self,
        field: &str,
    ) -> Result<Option<T>, ApiError> {
        let text = Some(self.raw(field).trim()).filter(|text| !text.is_empty());
        text.map(str::parse).transpose().map_err(|why| ApiError::invalid(field, why))
    }

    /// A date, or a date and time, in UTC.
    pub fn optional_time(&self, field: &str) -> Result<Option<Timestamp>, ApiError> {
        let with = |end: &str| format!("{}{end}", self.raw(field)).parse().ok();
        with("T00:00Z")
            .or_else(|| with("Z"))
            .map_or_else(|| self.optional(field), |at| Ok(Some(at)))
    }

    /// The query string of those of `fields` that are set.
    pub fn encode(&self, fields: &[&str]) -> String {
        let pairs =
            fields.iter().map(|field| (field, self.shown(field))).filter(|it| !it.1.is_empty());
        form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
    }

    /// Notes a bad value and goes on, so that all mistakes are reported at once.
    pub fn check<T>(&mut self, field: &str, value: Result<T, InvalidValue>) -> Option<T> {
        value.map_err(|why| self.errors.push(ApiError::invalid(field, why))).ok()
    }

    /// Keeps a refusal to show with the form. One that leaves no form to show is passed on.
    pub fn refuse(&mut self, error: ApiError) -> Result<(), Problem> {
        if matches!(error.status, StatusCode::UNAUTHORIZED | StatusCode::NOT_FOUND) {
            return Err(error.into());
        }
        self.errors.push(error);
        Ok(())
    }

    pub fn is_refused(&self) -> bool {
        !self.errors.is_empty()
    }

    pub fn error(&self, field: &str) -> Option<String> {
        let error = self.errors.iter().find(|error| error.field() == Some(field))?;
        Some(error.message.replacen(&format!("`{field}`"), subject(field)?, 1))
    }

    /// The refusal that is about no one field.
    pub fn alert(&self) -> Option<String> {
        self.errors.iter().find(|error| error.field().and_then(subject).is_none()).map(explain)
    }

    /// Renders the page that shows this form, with the status of its first error.
    pub fn respond(&self, page: &impl Template) -> Response {
        match self.errors.first() {
            Some(error) => with_status_of(error, render(page)),
            None => render(page),
        }
    }
}

fn subject(field: &str) -> Option<&'static str> {
    FIELDS.iter().find(|(name, _)| *name == field).map(|(_, subject)| *subject)
}

impl FromRequest<Arc<App>> for Form {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self, Problem> {
        Ok(Self::decode(&RawBody::from_request(request, app).await?.0))
    }
}

/// One radio button.
pub struct Choice {
    pub value: String,
    pub label: String,
    pub hint: &'static str,
}

impl Choice {
    pub fn new(value: impl Display, label: impl Display, hint: &'static str) -> Self {
        Self { value: value.to_string(), label: label.to_string(), hint }
    }
}
