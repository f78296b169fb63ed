//! The style sheet, script and icon, built into the binary.

use std::sync::LazyLock;

use axum::response::IntoResponse;
use http::{Uri, header};

use super::page::Answer;
use crate::domain::{ApiError, Digest};

const FILES: [(&str, &str, &str); 3] = [
    (
        "dashboard.css",
        "text/css; charset=utf-8",
        concat!(
            include_str!("assets/base.css"),
            include_str!("assets/forms.css"),
            include_str!("assets/data.css")
        ),
    ),
    ("dashboard.js", "text/javascript; charset=utf-8", include_str!("assets/dashboard.js")),
    ("icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
];

static VERSION: LazyLock<String> = LazyLock::new(|| {
    let contents = FILES.map(|(_, _, contents)| contents).concat();
    hex::encode(Digest::of(&contents).0).chars().take(12).collect()
});

pub fn url(name: &str) -> String {
    format!("/dashboard/assets/{name}?{}", *VERSION)
}

pub async fn serve(uri: Uri) -> Answer {
    let file = FILES.into_iter().find(|(name, ..)| uri.path().rsplit('/').next() == Some(name));
    let (_, content_type, contents) = file.ok_or_else(ApiError::not_found)?;
    // During an upgrade, a page from one replica may ask another for a version that it lacks.
    let is_current = uri.query() == Some(VERSION.as_str());
    let caching = if is_current { "public, max-age=31536000, immutable" } else { "no-store" };
    let headers = [(header::CONTENT_TYPE, content_type), (header::CACHE_CONTROL, caching)];
    Ok((headers, contents).into_response())
}
