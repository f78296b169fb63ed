//! Query strings and path ids, with errors that name the parameter.

use std::{borrow::Cow, str::FromStr};

use axum::extract::{FromRequestParts, Path};
use http::{Uri, request::Parts};
use serde::de::DeserializeOwned;

use crate::{
    domain::{ApiError, InvalidValue, KeyId, Timestamp},
    store::PageRequest,
};

#[derive(utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
#[expect(dead_code, reason = "it only describes what `Query::page` reads")]
pub struct Paging {
    /// The most entries on the page.
    #[param(minimum = 1, maximum = 100, default = 50)]
    limit: Option<u8>,
    /// The `next_cursor` of the page before.
    cursor: Option<String>,
}

pub struct Query(Vec<(String, String)>);

impl Query {
    /// Refuses a parameter that is not `accepted`: a misspelt filter would silently list too much.
    pub fn read(uri: &Uri, accepted: &[&str]) -> Result<Self, ApiError> {
        Self::of(pairs_of(uri), accepted)
    }

    /// Only the parameters `read`, for a route that has always ignored its query.
    pub fn pick(uri: &Uri, read: &[&str]) -> Result<Self, ApiError> {
        Self::of(pairs_of(uri).filter(|(name, _)| read.contains(&&**name)), read)
    }

    fn of<'a>(
        given: impl Iterator<Item = (Cow<'a, str>, Cow<'a, str>)>,
        accepted: &[&str],
    ) -> Result<Self, ApiError> {
        let mut pairs: Vec<(String, String)> = Vec::new();
        for (name, value) in given {
            if !accepted.contains(&&*name) {
                return Err(ApiError::invalid_choice(&name, "is not a known parameter", accepted));
            }
            if pairs.iter().any(|(earlier, _)| *earlier == name) {
                return Err(ApiError::invalid(&name, "is given twice"));
            }
            pairs.push((name.into_owned(), value.trim().to_owned()));
        }
        Ok(Self(pairs))
    }

    /// For a list that takes no filter.
    pub fn paging(uri: &Uri) -> Result<PageRequest, ApiError> {
        Self::read(uri, &["limit", "cursor"])?.page()
    }

    pub fn given(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(given, _)| given == name).map(|(_, value)| value.as_str())
    }

    /// An empty value counts as none.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.given(name).filter(|value| !value.is_empty())
    }

    pub fn get<T: FromStr<Err = InvalidValue>>(&self, name: &str) -> Result<Option<T>, ApiError> {
        self.text(name).map(str::parse).transpose().map_err(|why| ApiError::invalid(name, why))
    }

    /// One that is given with no value is refused, as it is meant to say something.
    pub fn flag(&self, name: &str) -> Result<Option<bool>, ApiError> {
        let read = |value: &str| match value.to_ascii_lowercase().as_str() {
            "true" | "1" => Ok(true),
            "false" | "0" => Ok(false),
            _ => Err(ApiError::invalid_choice(name, "is not a known value", &["true", "false"])),
        };
        self.given(name).map(read).transpose()
    }

    pub fn one_of(
        &self,
        name: &str,
        words: &[&'static str],
    ) -> Result<Option<&'static str>, ApiError> {
        let known = |text| words.iter().copied().find(|word| *word == text);
        let unknown = || ApiError::invalid_choice(name, "is not a known value", words);
        self.text(name).map(|text| known(text).ok_or_else(unknown)).transpose()
    }

    pub fn time(&self, name: &str) -> Result<Option<Timestamp>, ApiError> {
        // The `+` of an offset that was not escaped arrives as a space.
        let with_plus = || {
            let (local, offset) = self.text(name)?.rsplit_once(' ')?;
            format!("{local}+{offset}").parse().ok()
        };
        self.get(name).or_else(|error| with_plus().map(Some).ok_or(error))
    }

    /// Reads `limit` and `cursor`.
    pub fn page(&self) -> Result<PageRequest, ApiError> {
        let mut request = PageRequest { after: self.get("cursor")?, ..PageRequest::default() };
        if let Some(limit) = self.text("limit") {
            let max = PageRequest::MAX_LIMIT;
            let limit = limit.parse().ok().filter(|limit| (1..=max).contains(limit));
            request.limit = limit
                .ok_or_else(|| ApiError::invalid("limit", format!("must be from 1 to {max}")))?;
        }
        Ok(request)
    }
}

fn pairs_of(uri: &Uri) -> form_urlencoded::Parse<'_> {
    form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes())
}

/// The ids in a path. One that cannot be read names nothing.
pub struct Ids<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Ids<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        let ids = Path::from_request_parts(parts, state).await;
        ids.map(|Path(ids)| Self(ids)).map_err(|_| ApiError::not_found())
    }
}

/// The `{id}` of a path about one key.
impl<S: Send + Sync> FromRequestParts<S> for KeyId {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        Ids::from_request_parts(parts, state).await.map(|Ids(id)| id)
    }
}
