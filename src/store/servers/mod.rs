//! The PostgreSQL servers that a URL names, read as libpq reads it, and which is the primary.

mod host;
mod parameters;
mod passfile;
mod probe;
mod settings;
mod tls;
pub(crate) mod url;

use std::{fmt, sync::Arc, time::Duration};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sea_orm::sqlx::{
    ConnectOptions,
    postgres::{PgConnectOptions, PgSslMode},
};
use tokio::time::{Instant, timeout};

use super::ConnectError;
use host::Host;
use probe::Primary;
use settings::Settings;

#[derive(Clone)]
pub struct Servers {
    settings: Arc<Settings>,
    hosts: Vec<Host>,
    connect_timeout: Duration,
}

impl Servers {
    /// Reads the URL, the service file and the `PG*` variables. No error repeats a part of the URL
    /// that could belong to the password.
    pub fn parse(url: &str) -> Result<Self, ConnectError> {
        let settings = Settings::gather(url)?;
        let hosts = Host::list(&settings)?;
        tls::mode(&settings)?;
        let seconds = settings.get("connect_timeout").and_then(|text| text.trim().parse().ok());
        let seconds = seconds.filter(|&seconds| seconds > 0);
        let connect_timeout = seconds.map_or(Duration::MAX, Duration::from_secs);
        Ok(Self { settings: Arc::new(settings), hosts, connect_timeout })
    }

    /// Options for the first writable primary, else for the first that is read-only for now, else,
    /// if it `may_create`, for the first on which the database can be created. Each call reads the
    /// certificate and password files again. The error names each host with its cause.
    pub async fn find_primary(
        &self,
        timeout: Duration,
        may_create: bool,
    ) -> Result<PgConnectOptions, ConnectError> {
        let mut search = Search {
            began: Instant::now(),
            timeout,
            read_only: None,
            without_database: Vec::new(),
            causes: Vec::new(),
        };
        for (index, named) in self.hosts.iter().enumerate() {
            let later = self.hosts.len() - index - 1;
            let limit = search.share(later).min(self.connect_timeout);
            let resolving = async { named.resolve().await.map_err(ConnectError::failed) };
            let addresses = search.attempt(named, limit, resolving).await.unwrap_or_default();
            for (index, host) in addresses.iter().enumerate() {
                let limit = search.share(later + addresses.len() - index - 1);
                if let Some(writable) = self.try_host(host, limit, &mut search).await {
                    return Ok(writable);
                }
            }
        }
        if let Some(options) = search.read_only {
            return Ok(options);
        }
        // Last, so that a new, empty database never hides the real one on a later host.
        while !search.without_database.is_empty() {
            let (host, options) = search.without_database.remove(0);
            if !may_create {
                search.causes.push(format!("{host}: the database does not exist"));
                continue;
            }
            let (limit, creating) = (search.share(0), probe::create_and_probe(&options));
            if let Some(primary) = search.attempt(&host, limit, creating).await {
                return Ok(primary.options);
            }
        }
        Err(ConnectError::Failed(search.causes.join("; ")))
    }

    /// Returns the options if the host is writable, and otherwise notes what it is.
    async fn try_host(
        &self,
        host: &Host,
        limit: Duration,
        search: &mut Search,
    ) -> Option<PgConnectOptions> {
        let mut without_database = None;
        let probing = async {
            let (servers, host) = (self.clone(), host.clone());
            let options = tokio::task::spawn_blocking(move || servers.options_for(&host)).await;
            let options = options.map_err(ConnectError::failed)??;
            match probe::probe(&options).await {
                Err(ConnectError::NoDatabase(_)) => {
                    without_database = Some(options);
                    Ok(None)
                }
                probed => probed.map(Some),
            }
        };
        let found = search.attempt(host, limit.min(self.connect_timeout), probing).await;
        search.without_database.extend(without_database.map(|options| (host.clone(), options)));
        let Primary { options, read_only } = found.flatten()?;
        if read_only {
            search.read_only.get_or_insert(options);
            return None;
        }
        Some(options)
    }

    /// Reads files, and so may block.
    fn options_for(&self, host: &Host) -> Result<PgConnectOptions, ConnectError> {
        let settings = &*self.settings;
        // The driver takes raw `options` only from a URL, and puts PGOPTIONS before them itself.
        // The empty password keeps it out of the password file.
        let mut url = "postgres://localhost?password=".to_owned();
        if let Some(raw) = settings.get("options")
            && !settings.is_from_environment("options")
        {
            url += &format!("&options={}", utf8_percent_encode(raw, NON_ALPHANUMERIC));
        }
        let defaults: PgConnectOptions =
            url.parse().map_err(|_| ConnectError::Config("its options cannot be read".into()))?;
        let user = settings.get("user").unwrap_or(defaults.get_username()).to_owned();
        let database = settings.get("dbname").unwrap_or(&user);
        let password = (settings.get("password").map(str::to_owned))
            .or_else(|| passfile::password(settings.get("passfile"), host, database, &user));
        let name = settings.get("application_name").or(settings.get("fallback_application_name"));
        let options = (host.apply(defaults).username(&user).database(database))
            .password(&password.unwrap_or_default())
            .application_name(name.unwrap_or("sendry-authz"))
            // PgBouncer refuses this start-up parameter unless it is told to ignore it.
            .extra_float_digits(None)
            .disable_statement_logging();
        match host.is_socket() {
            // As in libpq: PostgreSQL has no TLS on a socket.
            true => Ok(options.ssl_mode(PgSslMode::Disable)),
            false => tls::apply(settings, options),
        }
    }
}

/// Leaves out the settings, which can hold a password.
impl fmt::Debug for Servers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.hosts.iter().map(Host::to_string)).finish()
    }
}

/// What one call of [`Servers::find_primary`] has found so far.
struct Search {
    began: Instant,
    timeout: Duration,
    read_only: Option<PgConnectOptions>,
    without_database: Vec<(Host, PgConnectOptions)>,
    causes: Vec<String>,
}

impl Search {
    /// An equal part of the time that is left, so that a silent host leaves some for the `later`
    /// ones and for creating the database.
    fn share(&self, later: usize) -> Duration {
        let parts = u32::try_from(1 + later + self.without_database.len()).unwrap_or(u32::MAX);
        self.timeout.saturating_sub(self.began.elapsed()) / parts
    }

    async fn attempt<T>(
        &mut self,
        host: &Host,
        limit: Duration,
        work: impl Future<Output = Result<T, ConnectError>>,
    ) -> Option<T> {
        self.causes.push(match timeout(limit, work).await {
            Ok(Ok(outcome)) => return Some(outcome),
            Ok(Err(why)) => format!("{host}: {why}"),
            Err(_) => format!("{host} does not answer"),
        });
        None
    }
}
