//! `OTEL_*` variables, read as the standard says: empty is unset, and words have no letter case.

use std::env;

pub struct Variable {
    pub name: String,
    pub value: String,
}

impl Variable {
    pub fn read(name: &str) -> Option<Self> {
        let value = env::var(name).ok()?.trim().to_owned();
        (!value.is_empty()).then(|| Self { name: name.to_owned(), value })
    }

    /// An exporter's setting for `signal`, else the one for all signals.
    pub fn of_exporter(signal: &str, setting: &str) -> Option<Self> {
        Self::read(&format!("OTEL_EXPORTER_OTLP_{signal}_{setting}"))
            .or_else(|| Self::read(&format!("OTEL_EXPORTER_OTLP_{setting}")))
    }

    /// The value, to compare with lower-case words.
    pub fn word(&self) -> String {
        self.value.to_ascii_lowercase()
    }
}
