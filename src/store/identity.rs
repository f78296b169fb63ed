//! Which database a URL names, in words that are safe to show.

use std::{
    fmt,
    path::{self, PathBuf},
};

use super::{DatabaseOptions, connect::Address};

/// The parameters of a PostgreSQL URL that say where the database is.
const PLACE_PARAMETERS: [&str; 4] = ["host", "hostaddr", "port", "dbname"];

#[derive(Debug)]
pub enum DatabaseIdentity {
    /// The absolute path of the file.
    Sqlite(PathBuf),
    /// The URL without user, password or options, if those can be told from the rest.
    Postgres(Option<String>),
    /// The URL names no database, which opening it will report.
    Invalid,
}

impl DatabaseIdentity {
    pub fn of(options: &DatabaseOptions) -> Self {
        match Address::of(&options.url) {
            Ok(Address::Sqlite("" | ":memory:")) | Err(_) => Self::Invalid,
            Ok(Address::Sqlite(path)) => {
                Self::Sqlite(path::absolute(path).unwrap_or_else(|_| path.into()))
            }
            Ok(Address::Postgres(url)) => Self::Postgres(place(url)),
        }
    }

    /// Whether opening it would make a new file.
    pub fn is_missing_file(&self) -> bool {
        matches!(self, Self::Sqlite(path) if path.try_exists().is_ok_and(|exists| !exists))
    }
}

impl fmt::Display for DatabaseIdentity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(path) => write!(f, "the SQLite database {}", path.display()),
            Self::Postgres(Some(place)) => write!(f, "the PostgreSQL database {place}"),
            Self::Postgres(None) => f.write_str("a PostgreSQL database"),
            Self::Invalid => f.write_str("no database"),
        }
    }
}

fn place(url: &str) -> Option<String> {
    let (_, rest) = url.split_once("://")?;
    let (address, query) = rest.split_once('?').unwrap_or((rest, ""));
    // The `?` may then be part of the password.
    if query.contains('@') {
        return None;
    }
    let address = address.rsplit('@').next()?;
    let is_place =
        |pair: &&str| pair.split_once('=').is_some_and(|it| PLACE_PARAMETERS.contains(&it.0));
    let query = query.split('&').filter(is_place).collect::<Vec<_>>().join("&");
    Some(format!("postgres://{address}{}{query}", if query.is_empty() { "" } else { "?" }))
}
