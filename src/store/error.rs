//! Failures of the database, kept apart from verdicts.

use http::StatusCode;
use sea_orm::{DbErr, RuntimeErr, sqlx};

use crate::domain::{ApiError, InvalidValue};

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("cannot open the database: {0}")]
    Open(ConnectError),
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

/// Why the database cannot be reached or used. It never repeats a password.
#[derive(Debug, Clone, thiserror::Error)]
pub enum ConnectError {
    /// A fault in the URL, a `PG*` variable or a file that they name.
    #[error("{0}")]
    Config(String),
    #[error("this server is a standby, which can miss revocations. Use the primary")]
    Standby,
    #[error("{0}")]
    NoDatabase(String),
    #[error("{0}")]
    Failed(String),
}

impl ConnectError {
    pub(super) fn failed(cause: impl ToString) -> Self {
        Self::Failed(cause.to_string())
    }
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

/// The caller hears only whether it is worth asking again; the cause goes to the log.
impl From<StoreError> for ApiError {
    fn from(error: StoreError) -> Self {
        tracing::error!("{error}");
        let failure = match &error {
            StoreError::Query(error) => Failure::of(error),
            StoreError::Open(_) => Failure::Other,
            _ => Failure::SetUp,
        };
        match failure {
            Failure::Encoding => Self::new(
                StatusCode::UNPROCESSABLE_ENTITY,
                "validation_error",
                "The request has a character that the database's encoding cannot store.",
            ),
            Failure::SetUp => Self::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "unavailable",
                "The authorization service cannot answer until its operator mends its database.",
            ),
            _ => Self::unavailable(),
        }
    }
}

/// The kinds of failed statement that call for different steps.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Failure {
    ConnectionLost,
    /// A session keeps the setting that it began with, so a new one may be writable.
    ReadOnly,
    /// A prepared statement is another client's or gone, so a pooler is in the path.
    SharedSession,
    Constraint,
    Encoding,
    /// A missing right or table, which a retry will not fix.
    SetUp,
    Other,
}

impl Failure {
    pub fn of(error: &DbErr) -> Self {
        let error = match error {
            DbErr::Conn(RuntimeErr::SqlxError(error))
            | DbErr::Exec(RuntimeErr::SqlxError(error))
            | DbErr::Query(RuntimeErr::SqlxError(error)) => error,
            DbErr::ConnectionAcquire(_) => return Self::ConnectionLost,
            _ => return Self::Other,
        };
        let error = match &**error {
            sqlx::Error::Database(error) => error,
            sqlx::Error::Io(_) | sqlx::Error::Tls(_) | sqlx::Error::Protocol(_) => {
                return Self::ConnectionLost;
            }
            _ => return Self::Other,
        };
        if error.kind() != sqlx::error::ErrorKind::Other {
            return Self::Constraint;
        }
        if error.message().starts_with("no such table") {
            return Self::SetUp;
        }
        // PostgreSQL's SQLSTATE has five characters. SQLite's shorter numbers say no more than `Other`.
        match error.code().unwrap_or_default().as_bytes() {
            b"25006" => Self::ReadOnly,
            b"26000" | b"42P05" => Self::SharedSession,
            b"22P05" | b"22021" => Self::Encoding,
            b"25P03" | [b'0', b'8', _, _, _] | [b'5', b'7', b'P', _, _] => Self::ConnectionLost,
            [b'2', b'8', _, _, _] | [b'4', b'2', _, _, _] | b"0A000" | b"P0001" => Self::SetUp,
            _ => Self::Other,
        }
    }

    /// Whether new connections may do better.
    pub fn is_of_connection(self) -> bool {
        matches!(self, Self::ConnectionLost | Self::ReadOnly | Self::SharedSession)
    }
}
