//! Failures of the database, kept apart from verdicts.

use sea_orm::DbErr;

use crate::domain::{ApiError, InvalidValue};

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("cannot open the database: {0}")]
    Open(String),
    #[error(
        "the database is newer than this program: it has the migration {0}, which sendry-authz \
         {version} does not know. Upgrade the program",
        version = env!("CARGO_PKG_VERSION")
    )]
    TooNew(String),
    #[error("the database failed: {0}")]
    Query(#[from] DbErr),
    #[error("the database holds a value that cannot be read: {0}")]
    Unreadable(String),
}

impl From<InvalidValue> for StoreError {
    fn from(problem: InvalidValue) -> Self {
        Self::Unreadable(problem.0)
    }
}

impl From<serde_json::Error> for StoreError {
    fn from(problem: serde_json::Error) -> Self {
        Self::Unreadable(problem.to_string())
    }
}

/// The caller hears only that there is no answer; the cause goes to the log.
impl From<StoreError> for ApiError {
    fn from(error: StoreError) -> Self {
        tracing::error!("{error}");
        Self::unavailable()
    }
}
