//! Reads a database URL and opens the pools.

use std::{fmt, fs, path::Path, sync::Arc, time::Duration};

use sea_orm::sqlx::{
    self, ConnectOptions, Connection,
    sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous},
};

use super::{
    ConnectError::{self, Config, Failed},
    Result, StoreError,
    pool::Pool,
    postgres::Primary,
    sql::Limits,
};

/// A write may queue for a lock, so it gets this many times the time of a read.
const WRITE_TIMEOUT_FACTOR: u32 = 4;
const BULK_TIMEOUT: Duration = Duration::from_secs(3600);
/// PostgreSQL ends a transaction that is silent for this long, which frees the locks of a frozen
/// replica soon enough for another's revocation to finish within a second.
const FROZEN_AFTER: Duration = Duration::from_millis(600);
const SQLITE_OPEN_ATTEMPTS: u32 = 50;

/// Where the database is and how to use it.
#[derive(Clone)]
#[non_exhaustive]
pub struct DatabaseOptions {
    /// `sqlite://PATH` or `postgres://…`.
    pub url: String,
    /// The most connections for reading, and on PostgreSQL as many again for writing.
    pub pool_size: u32,
    /// The longest that a read may take.
    pub timeout: Duration,
}

impl DatabaseOptions {
    /// The database that is used when none is named.
    pub const DEFAULT_URL: &str = "sqlite://sendry-authz.db";

    /// The default settings for the database at `url`.
    pub fn new(url: impl Into<String>) -> Self {
        Self { url: url.into(), pool_size: 8, timeout: Duration::from_secs(2) }
    }
}

/// Leaves out the URL, which can hold a password.
impl fmt::Debug for DatabaseOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DatabaseOptions").finish_non_exhaustive()
    }
}

/// What a database URL names.
pub enum Address<'a> {
    /// The path of the file.
    Sqlite(&'a str),
    /// The whole URL.
    Postgres(&'a str),
}

impl<'a> Address<'a> {
    pub fn of(url: &'a str) -> Result<Self> {
        let url = url.trim();
        match url.split_once(':') {
            Some(("sqlite", rest)) => {
                let path = rest.strip_prefix("//").unwrap_or(rest);
                Ok(Self::Sqlite(path.split_once('?').map_or(path, |(path, _options)| path)))
            }
            Some(("postgres" | "postgresql", _)) => Ok(Self::Postgres(url)),
            _ => Err(StoreError::Open(Config(
                "its URL must be sqlite://PATH or postgres://…".into(),
            ))),
        }
    }
}

#[derive(Debug)]
pub struct Pools {
    pub feed: Arc<Pool>,
    pub reads: Arc<Pool>,
    pub writes: Arc<Pool>,
    pub bulk: Arc<Pool>,
    pub timeout: Duration,
}

impl Pools {
    /// Without `may_write`, nothing is created either.
    pub async fn open(options: &DatabaseOptions, may_write: bool) -> Result<Self> {
        let opened = match Address::of(&options.url)? {
            Address::Sqlite(path) => Self::sqlite(path, options, may_write)
                .await
                .map_err(|why| Failed(format!("{path}: {why}"))),
            Address::Postgres(url) => Self::postgres(url, options, may_write).await,
        };
        opened.map_err(StoreError::Open)
    }

    async fn sqlite(
        path: &str,
        options: &DatabaseOptions,
        may_write: bool,
    ) -> Result<Self, ConnectError> {
        if matches!(path, "" | ":memory:") {
            return Err(Config("SQLite needs a file, as in sqlite://sendry-authz.db".to_owned()));
        }
        if may_write {
            create_private_file(Path::new(path)).map_err(ConnectError::failed)?;
        }
        let connect = SqliteConnectOptions::new()
            .filename(path)
            .read_only(!may_write)
            // An acknowledged revocation must survive a power cut.
            .synchronous(SqliteSynchronous::Full)
            .disable_statement_logging();
        let connect =
            if may_write { connect.journal_mode(SqliteJournalMode::Wal) } else { connect };
        probe_sqlite(&connect).await.map_err(ConnectError::failed)?;
        let pool = |size, timeout, cache_kib: u32| {
            let connect =
                connect.clone().busy_timeout(timeout).pragma("cache_size", format!("-{cache_kib}"));
            let pool = SqlitePoolOptions::new()
                .max_connections(size)
                .acquire_timeout(timeout)
                // Once the last connection has closed, opening another needs room on the disk.
                .max_lifetime(None)
                .test_before_acquire(false);
            Pool::sqlite(pool.connect_lazy_with(connect).into(), timeout)
        };
        Ok(Self {
            feed: pool(1, options.timeout, 256),
            reads: pool(options.pool_size, options.timeout, 2 << 10),
            // SQLite has one writer at a time, and the pool's queue is fairer than its lock.
            writes: pool(1, options.timeout * WRITE_TIMEOUT_FACTOR, 32 << 10),
            bulk: pool(1, BULK_TIMEOUT, 192 << 10),
            timeout: options.timeout,
        })
    }

    async fn postgres(
        url: &str,
        options: &DatabaseOptions,
        may_write: bool,
    ) -> Result<Self, ConnectError> {
        let (primary, connect) =
            Primary::open(url, options.timeout, options.timeout * WRITE_TIMEOUT_FACTOR, may_write)
                .await?;
        let pool = |size, statement, silence| {
            Pool::postgres(&primary, &connect, size, Limits { statement, silence })
        };
        Ok(Self {
            feed: pool(1, options.timeout, FROZEN_AFTER),
            reads: pool(options.pool_size, options.timeout, FROZEN_AFTER),
            writes: pool(options.pool_size, options.timeout * WRITE_TIMEOUT_FACTOR, FROZEN_AFTER),
            bulk: pool(1, BULK_TIMEOUT, BULK_TIMEOUT),
            timeout: options.timeout,
        })
    }
}

/// The file holds password hashes, so only its owner may read it.
fn create_private_file(path: &Path) -> std::io::Result<()> {
    // Closing any handle to the file would drop the locks that SQLite holds on it in this process.
    if path.exists() {
        return Ok(());
    }
    path.parent().map(fs::create_dir_all).transpose()?;
    let mut file = fs::OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut file, 0o600);
    file.append(true).create(true).open(path).map(drop)
}

/// Processes that switch a new file to write-ahead logging at once are refused without waiting.
async fn probe_sqlite(connect: &SqliteConnectOptions) -> Result<(), sqlx::Error> {
    for _ in 1..SQLITE_OPEN_ATTEMPTS {
        match connect.connect().await {
            Err(error) if error.to_string().contains("locked") => {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
            opened => return opened?.close().await,
        }
    }
    connect.connect().await?.close().await
}
