//! Spans of time as people type them: `30`, `500ms`, `12h`, `90d`.

use std::time::Duration;

use jiff::{Span, SpanRelativeTo};

use crate::{domain::InvalidValue, keys::MAX_GRACE};

const FORM: &str = "must be a span of time such as 500ms, 30s, 12h or 90d";
const LONGEST: Duration = Duration::from_hours(100 * 365 * 24);

/// A bare number is seconds.
pub fn any(text: &str) -> Result<Duration, InvalidValue> {
    let text = text.trim();
    let with_unit = || {
        let span: Span = text.parse().ok()?;
        span.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?.try_into().ok()
    };
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let duration = seconds.or_else(with_unit).filter(|&duration| duration <= LONGEST);
    duration.ok_or_else(|| InvalidValue(FORM.to_owned()))
}

pub fn positive(text: &str) -> Result<Duration, InvalidValue> {
    let span = Some(any(text)?).filter(|span| !span.is_zero());
    span.ok_or_else(|| InvalidValue("must not be zero".to_owned()))
}

/// For a span that must stay short to be safe.
pub fn at_most_an_hour(text: &str) -> Result<Duration, InvalidValue> {
    let span = Some(any(text)?).filter(|&span| span <= Duration::from_hours(1));
    span.ok_or_else(|| InvalidValue("must be at most 1h".to_owned()))
}

pub fn grace(text: &str) -> Result<Duration, InvalidValue> {
    let span = Some(any(text)?).filter(|&span| span <= MAX_GRACE);
    span.ok_or_else(|| InvalidValue("must be at most 7d".to_owned()))
}
