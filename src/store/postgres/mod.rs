//! Keeps track of the PostgreSQL server that all pools of a process talk to.

mod inspect;

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

use arc_swap::ArcSwap;
use futures_util::{
    FutureExt,
    future::{BoxFuture, Shared},
};
use parking_lot::Mutex;
use sea_orm::{
    DatabaseConnection,
    sqlx::{
        self, AssertSqlSafe, Connection, Executor,
        postgres::{PgConnectOptions, PgPoolOptions},
    },
};

use super::{
    ConnectError,
    servers::Servers,
    sql::{self, Limits},
};

const IDLE_CONNECTION_LIFE: Duration = Duration::from_secs(60);
/// A connection that was idle for this long is pinged before it is used, as a firewall may have
/// dropped it without a sign.
const PING_AFTER_IDLE: Duration = Duration::from_secs(1);
const PING_TIMEOUT: Duration = Duration::from_millis(200);
/// The driver's own wait for a connection must end after the pool's, which then renews itself.
const ACQUIRE_MARGIN: Duration = Duration::from_millis(100);
/// Requests that fail together share one search for the primary.
const SEARCH_INTERVAL: Duration = Duration::from_millis(100);

type Result<T> = std::result::Result<T, ConnectError>;
type Search = Shared<BoxFuture<'static, Result<PgConnectOptions>>>;

pub struct Primary {
    servers: Servers,
    timeout: Duration,
    /// The schema that held the tables at the start.
    schema: String,
    address: ArcSwap<String>,
    /// Behind a pooler, nothing outlives a transaction: neither a setting nor a prepared statement.
    is_pooled: AtomicBool,
    search: Mutex<Option<(Instant, Search)>>,
}

/// How a set of connections reaches the server.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Route {
    address: Arc<String>,
    pub is_pooled: bool,
}

impl Primary {
    /// Finds the server and makes sure that its database is usable.
    pub async fn open(
        url: &str,
        timeout: Duration,
        start_timeout: Duration,
        may_create: bool,
    ) -> Result<(Arc<Self>, PgConnectOptions)> {
        let servers = Servers::parse(url)?;
        let options = servers.find_primary(start_timeout, may_create).await?;
        let found = inspect::database(&options, start_timeout).await?;
        let primary = Self {
            servers,
            timeout,
            schema: found.schema,
            address: ArcSwap::from_pointee(address_of(&options)),
            is_pooled: found.is_pooled.into(),
            search: Mutex::default(),
        };
        Ok((Arc::new(primary), options))
    }

    pub fn route(&self) -> Route {
        Route { address: self.address.load_full(), is_pooled: self.is_pooled.load(SeqCst) }
    }

    pub fn note_pooler(&self) {
        if !self.is_pooled.swap(true, SeqCst) {
            tracing::info!("the database is behind a pooler, so each read takes a transaction");
        }
    }

    /// Looks for the primary again. If it has moved, so does the [`Route`] of every pool: one that
    /// stayed behind would miss the changes.
    pub async fn find_again(self: &Arc<Self>) -> Result<PgConnectOptions> {
        let search = {
            let mut last = self.search.lock();
            last.take_if(|(began, it)| it.peek().is_some() && began.elapsed() > SEARCH_INTERVAL);
            let start = || {
                // Spawned, so that it gets past a silent host even when its callers give up.
                let task = tokio::spawn(self.clone().search());
                let found = task.map(|ended| ended.map_err(ConnectError::failed)?);
                let search = found.boxed().shared();
                tokio::spawn(search.clone());
                (Instant::now(), search)
            };
            last.get_or_insert_with(start).1.clone()
        };
        search.await
    }

    async fn search(self: Arc<Self>) -> Result<PgConnectOptions> {
        let options = self.servers.find_primary(self.timeout, false).await?;
        let address = address_of(&options);
        if address != **self.address.load() {
            if inspect::is_pooled(&options, self.timeout).await? {
                self.note_pooler();
            }
            tracing::warn!("the database's primary is now {address}");
            self.address.store(Arc::new(address));
        }
        Ok(options)
    }

    /// The statements with which each transaction begins.
    pub fn transaction_settings(&self, limits: Limits) -> String {
        sql::transaction_settings(limits, &self.schema)
    }

    /// A pool that connects when it is first used.
    pub fn connections(
        &self,
        options: PgConnectOptions,
        size: u32,
        limits: Limits,
    ) -> (DatabaseConnection, Route) {
        let route = Route { address: Arc::new(address_of(&options)), ..self.route() };
        let pool = PgPoolOptions::new()
            .max_connections(size)
            .acquire_timeout(limits.statement + ACQUIRE_MARGIN)
            .idle_timeout(IDLE_CONNECTION_LIFE)
            .test_before_acquire(false)
            .before_acquire(|connection, it| {
                Box::pin(async move {
                    let ping = tokio::time::timeout(PING_TIMEOUT, connection.ping());
                    Ok(it.idle_for < PING_AFTER_IDLE || matches!(ping.await, Ok(Ok(()))))
                })
            });
        if route.is_pooled {
            return (pool.connect_lazy_with(options.statement_cache_capacity(0)).into(), route);
        }
        let settings = sql::session_settings(limits, &self.schema);
        let pool = pool.after_connect(move |connection, _| {
            let settings = sqlx::raw_sql(AssertSqlSafe(settings.clone()));
            Box::pin(async move { connection.execute(settings).await.map(drop) })
        });
        (pool.connect_lazy_with(options).into(), route)
    }
}

fn address_of(options: &PgConnectOptions) -> String {
    let socket = options.get_socket().map(|folder| folder.display().to_string());
    format!("{}:{}", socket.as_deref().unwrap_or(options.get_host()), options.get_port())
}
