//! The limits on nesting, which must read strings and comments as Cedar does.

use crate::policy::{
    SourceFile,
    limits::{MAX_POLICY_DEPTH, check_policy_text, check_schema_text},
};

/// The input is a policy or schema. Nesting after it counts exactly if Cedar would see it as code.
pub fn limits(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    for (check, bracket) in [(check_policy_text as fn(&_) -> _, "("), (check_schema_text, "{")] {
        let check = |text: &str| check(&SourceFile::new("file", text));
        if let Err(problem) = check(&text) {
            assert!(problem.span.is_none_or(|span| text.is_char_boundary(span.start)));
            continue;
        }
        let is_refused = check(&format!("{text}{}", bracket.repeat(MAX_POLICY_DEPTH + 1))).is_err();
        // In a string, brackets count as bytes, so a text close to the size limit can be refused.
        let is_short = text.len() < 64;
        match end_state(&text) {
            State::Code | State::Slash => assert!(is_refused, "{text:?} hides nesting"),
            _ => assert!(!(is_refused && is_short), "{text:?} ends in a string or comment"),
        }
    }
}

enum State {
    Code,
    Slash,
    Comment,
    Text,
    Escape,
}

/// Cedar's grammars have `//[^\n\r]*` for a comment and `"(\\.|[^"\\])*"` for a string.
fn end_state(text: &str) -> State {
    text.chars().fold(State::Code, |state, c| match (state, c) {
        (State::Slash, '/') => State::Comment,
        (State::Code, '/') => State::Slash,
        (State::Code | State::Slash, '"') => State::Text,
        (State::Code | State::Slash, _) | (State::Comment, '\n' | '\r') => State::Code,
        (State::Comment, _) => State::Comment,
        (State::Text, '"') => State::Code,
        (State::Text, '\\') => State::Escape,
        (State::Text | State::Escape, _) => State::Text,
    })
}
