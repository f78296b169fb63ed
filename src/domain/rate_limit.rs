//! How many requests a key may make in a span of time.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use super::InvalidValue;

/// At most `requests` in any span of `window_seconds`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(try_from = "Unchecked")]
#[schema(examples(json!({ "requests": 100, "window_seconds": 10 })))]
pub struct RateLimit {
    #[schema(minimum = 1, maximum = 1_000_000_000)]
    pub requests: i64,
    #[schema(minimum = 1, maximum = 86_400)]
    pub window_seconds: i64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with requests and window_seconds")]
struct Unchecked {
    requests: i64,
    window_seconds: i64,
}

impl RateLimit {
    /// Each field with its highest value. The lowest is 1.
    pub const BOUNDS: [(&str, i64); 2] = [("requests", 1_000_000_000), ("window_seconds", 86_400)];
    /// What Sendry documents for each key.
    pub const SENDRY: Self = Self { requests: 100, window_seconds: 10 };

    pub fn new(requests: i64, window_seconds: i64) -> Result<Self, InvalidValue> {
        let mut fields = Self::BOUNDS.into_iter().zip([requests, window_seconds]);
        match fields.find(|&((_, most), value)| !(1..=most).contains(&value)) {
            Some(((name, most), _)) => Err(InvalidValue(format!("needs {name} from 1 to {most}"))),
            None => Ok(Self { requests, window_seconds }),
        }
    }

    /// From its object, or from its text.
    pub fn from_json(json: &serde_json::Value) -> Result<Self, InvalidValue> {
        if let Some(text) = json.as_str() {
            return text.parse();
        }
        let Unchecked { requests, window_seconds } =
            Unchecked::deserialize(json).map_err(|_| {
                InvalidValue(r#"must be like {"requests": 100, "window_seconds": 10}"#.to_owned())
            })?;
        Self::new(requests, window_seconds)
    }

    /// Whether all traffic that keeps to this limit keeps to `other` too.
    pub fn is_within(self, other: Self) -> bool {
        let windows = (other.window_seconds + self.window_seconds - 1) / self.window_seconds;
        self.requests * windows <= other.requests
    }
}

impl TryFrom<Unchecked> for RateLimit {
    type Error = InvalidValue;

    fn try_from(given: Unchecked) -> Result<Self, InvalidValue> {
        Self::new(given.requests, given.window_seconds)
    }
}

/// Takes `100/10s`, `600/m`, `100 per 10 seconds` and the like, or the JSON object.
impl FromStr for RateLimit {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        if let Ok(object @ serde_json::Value::Object(_)) = serde_json::from_str(text) {
            return Self::from_json(&object);
        }
        let text = String::from_iter(text.to_lowercase().split_whitespace()).replace("per", "/");
        let read = || {
            let (requests, window) = text.split_once('/')?;
            let count = window.trim_end_matches(char::is_alphabetic);
            let unit = match window.strip_prefix(count)? {
                "" | "s" | "sec" | "second" | "seconds" if !window.is_empty() => 1,
                "m" | "min" | "minute" | "minutes" => 60,
                "h" | "hour" | "hours" => 3600,
                "d" | "day" => 86_400,
                _ => return None,
            };
            let count: i64 = if count.is_empty() { 1 } else { count.parse().ok()? };
            Some((requests.parse().ok()?, count.saturating_mul(unit)))
        };
        let invalid = || InvalidValue("must be requests and a time, such as 100/10s".to_owned());
        read().ok_or_else(invalid).and_then(|(requests, window)| Self::new(requests, window))
    }
}

impl fmt::Display for RateLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}s", self.requests, self.window_seconds)
    }
}
