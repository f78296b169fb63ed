//! Printing that masks a pasted secret and survives a closed pipe.

use std::{
    fmt::Display,
    io::{self, Write},
};

use crate::{domain::redact, policy::Problem};

/// What a failed command says last, on standard error.
pub struct Failure(pub String);

impl<T: Display> From<T> for Failure {
    fn from(message: T) -> Self {
        Self(message.to_string())
    }
}

/// A reader that has left, as `head` does, must not change the exit code.
pub fn say(text: impl Display) {
    drop(writeln!(io::stdout(), "{}", redact(&text.to_string())));
}

pub fn warn(text: impl Display) {
    drop(writeln!(io::stderr(), "{}", redact(&text.to_string())));
}

pub fn warn_of(warnings: &[Problem]) {
    warnings.iter().for_each(|warning| warn(format!("warning: {warning}")));
}
