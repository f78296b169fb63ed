//! The error of every parser of typed values.

/// Why a value was refused, worded to follow the field's name. It never repeats the value.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidValue(pub String);
