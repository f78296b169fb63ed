//! One-line messages that follow a redirect. Only a code travels in the URL, so no link can put
//! words on a page.

use axum::response::{IntoResponse, Redirect, Response};

#[derive(Debug, Clone, Copy)]
pub struct Notice {
    pub code: &'static str,
    pub tone: &'static str,
    pub text: &'static str,
}

macro_rules! notices {
    ($($name:ident = $code:literal, $tone:literal, $text:literal;)+) => {
        impl Notice {
            $(pub const $name: Self = Self { code: $code, tone: $tone, text: $text };)+
            const ALL: &[Self] = &[$(Self::$name),+];
        }
    };
}

notices! {
    SAVED = "saved", "good", "Your changes are saved.";
    REVOKED = "revoked", "good", "The key is revoked and no longer works.";
    ALL_REVOKED = "all-revoked", "good",
        "The key and those that it obtained are revoked, and no longer work.";
    REVIEWED = "reviewed", "good", "The key is marked as reviewed.";
    PASSWORD_CHANGED = "password-changed", "good",
        "Your password is changed, and your other sessions have ended.";
    SIGNED_OUT = "signed-out", "good", "You are signed out.";
    SESSION_ENDED = "session-ended", "warn", "Your session has ended. Sign in to continue.";
    LINK_ENDED = "link-ended", "warn", "That link was already used, or has expired. Sign in again.";
    DISABLED = "disabled", "good", "The key is disabled, and is refused until you enable it.";
    ENABLED = "enabled", "good", "The key is enabled.";
    ALREADY_CREATED = "already-created", "warn",
        "That form had already created a key, so no second one was made. A secret is shown only \
         once: if you missed it, rotate the key.";
    ALREADY_REPLACED = "already-replaced", "warn",
        "This key got a new secret after that form was opened, so nothing was changed again. A \
         secret is shown only once: if you missed it, rotate the key.";
}

impl Notice {
    pub fn named(code: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|notice| notice.code == code)
    }

    pub fn at(self, path: &str) -> Response {
        Redirect::to(&format!("{path}?notice={}", self.code)).into_response()
    }
}
