//! `serve`: puts the engine and the HTTP server together, and handles signals.

use std::{
    io,
    net::SocketAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use clap::ArgMatches;
use tokio::net::{TcpListener, TcpSocket};
use tokio_util::sync::CancellationToken;

use super::{
    Outcome, Settings, demo, duration, environment, open_files::room_for_connections, signals,
};
use crate::{
    domain::{InvalidValue, TrustedProxies},
    engine::{Engine, EngineOptions, RateLimitStore},
    http::{self, App, BodyBudget, Links, PublicUrl, Scanning, ScanningOptions, Tls, TlsOptions},
    policy::{candidate_location, ignored_nearby, loose_policies},
    store::DatabaseIdentity,
    telemetry::{DecisionLog, Keep, Telemetry},
};

const LISTEN_BACKLOG: u32 = 4096;

#[derive(clap::Args)]
pub struct Options {
    /// Address and port to listen on
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
    listen: String,
    /// Fill an empty database with sample data, and print its secrets and calls to try
    #[arg(long)]
    demo: bool,
    /// Addresses and CIDR ranges of the proxies whose X-Forwarded-For is believed, separated by commas
    #[arg(long, value_name = "LIST")]
    trusted_proxies: Option<TrustedProxies>,
    /// The URL at which clients reach this server, for sign-in links and AuthZEN discovery [default: the request's Host]
    #[arg(long, value_name = "URL")]
    public_url: Option<PublicUrl>,
    /// A candidate set to try on real traffic: a folder of policies, or one that holds policies/, entities/ or both. It may be empty at first
    #[arg(long, value_name = "DIR")]
    shadow_policies: Option<PathBuf>,
    /// How long a session lasts
    #[arg(long, value_name = "TIME", default_value = "12h", value_parser = duration::positive)]
    session_lifetime: Duration,
    /// Answer from the cache for this long while the database is away, revocations unseen
    #[arg(long, value_name = "TIME", default_value = "0", value_parser = duration::at_most_an_hour)]
    stale_window: Duration,
    /// How long usage counts are kept
    #[arg(long, value_name = "TIME", default_value = "90d", value_parser = duration::positive)]
    usage_retention: Duration,
    /// Most keys to hold in memory; 0 turns every cache off
    #[arg(long, value_name = "N", default_value_t = 250_000)]
    cache_size: u64,
    /// Most open connections; more get a 503
    #[arg(long, value_name = "N", default_value_t = 4096)]
    max_connections: usize,
    /// Close a connection with no request under way for this long; set it above a balancer's own
    #[arg(long, value_name = "TIME", default_value = "15s", value_parser = duration::positive)]
    idle_timeout: Duration,
    /// After SIGTERM, go on serving for this long while /readyz answers 503
    #[arg(long, value_name = "TIME", default_value = "0", value_parser = duration::at_most_an_hour)]
    shutdown_delay: Duration,
    /// Append a JSON line for each verdict to this file, or with - to standard output
    #[arg(long, value_name = "FILE")]
    decision_log: Option<PathBuf>,
    /// Which verdicts the decision log keeps
    #[arg(long, value_enum, value_name = "WHICH", default_value_t)]
    decision_log_keep: Keep,
    /// Leave names, emails, attributes and context out of the decision log, which then cannot be replayed
    #[arg(long)]
    decision_log_no_facts: bool,
    /// A Redis or Valkey server through which replicas share rate limits: redis://… or rediss://…
    #[arg(long, value_name = "URL")]
    rate_limit_store: Option<String>,
    /// A file that holds that URL
    #[arg(long, value_name = "FILE")]
    rate_limit_store_file: Option<PathBuf>,
    /// How long that store may take before each replica counts alone
    #[arg(long, value_name = "TIME", default_value = "100ms", value_parser = duration::positive)]
    rate_limit_store_timeout: Duration,
    #[command(flatten)]
    tls: TlsOptions,
    #[command(flatten)]
    scanning: ScanningOptions,
    #[command(flatten)]
    links: Links,
}

pub(super) fn run(mut options: Options, settings: &Settings, matches: &ArgMatches) -> Outcome {
    if let Some(url) = environment::value_from_file(matches, "rate-limit-store")? {
        options.rate_limit_store = Some(url);
    }
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(serve(options, settings));
    // An export to a dead collector may still be waiting; it must not keep the process alive.
    runtime.shutdown_background();
    outcome
}

async fn serve(options: Options, settings: &Settings) -> Outcome {
    let tls = Tls::start(options.tls)?;
    let rate_limit_store = options.rate_limit_store.map(|url| url.parse::<RateLimitStore>());
    let rate_limit_store = (rate_limit_store.transpose())
        .map_err(|why: InvalidValue| format!("--rate-limit-store {why}"))?
        .map(|store| store.timeout(options.rate_limit_store_timeout));
    let decision_log = options.decision_log.map(|path| {
        let log =
            DecisionLog::open(&path, options.decision_log_keep, !options.decision_log_no_facts);
        log.map_err(|why| format!("cannot open the decision log {}: {why}", path.display()))
    });
    let telemetry = Telemetry::start(decision_log.transpose()?)
        .map_err(|why| format!("cannot start telemetry: {why}"))?;
    let max_connections =
        room_for_connections(options.max_connections, settings.database_pool_size)?;
    let scanning = Scanning::start(options.scanning).await?;
    let location = settings.location();
    let shadow =
        options.shadow_policies.as_deref().and_then(|it| candidate_location(it, &location));
    let mut ignored = ignored_nearby(Path::new("."), &location, shadow.as_ref());
    if let Some((folder, shadow)) = options.shadow_policies.as_ref().zip(shadow.as_ref()) {
        ignored.extend(loose_policies(folder, shadow));
    }
    ignored.iter().for_each(|warning| tracing::warn!("{}", warning.on_one_line()));
    let starting = Engine::start(EngineOptions {
        database: settings.database(),
        shadow: None,
        shadow_folder: options.shadow_policies,
        location,
        watch_working_folder: true,
        cache_size: options.cache_size,
        stale_window: options.stale_window,
        usage_retention: options.usage_retention,
        rate_limit_store,
        observer: telemetry.observer(),
    });
    let engine = settings.report_creation(starting).await?;
    tracing::info!("using {}", DatabaseIdentity::of(&settings.database()));
    telemetry.measure(&engine);
    let stopping = CancellationToken::new();
    let stop = signals::handle(options.shutdown_delay, stopping.clone(), || {
        engine.reload();
        telemetry.decision_log.iter().for_each(DecisionLog::reopen);
    })?;
    let listener = listen(&options.listen).await;
    let listener = listener.map_err(|why| format!("cannot listen on {}: {why}", options.listen))?;
    let address = listener.local_addr()?;
    let scheme = if tls.is_some() { "https" } else { "http" };
    if options.demo {
        demo::run(&engine, scheme, address).await?;
    }
    tracing::info!("listening on {scheme}://{address}");
    let app = App {
        engine: engine.clone(),
        telemetry: telemetry.clone(),
        trusted_proxies: options.trusted_proxies.unwrap_or_default(),
        public_url: options.public_url,
        links: options.links,
        scanning,
        tls,
        session_lifetime: options.session_lifetime,
        max_connections,
        idle_timeout: options.idle_timeout,
        body_budget: BodyBudget::default(),
        stopping,
    };
    http::serve(listener, app, stop).await;
    engine.shutdown().await;
    telemetry.shutdown().await;
    tracing::info!("stopped");
    Ok(())
}

async fn listen(address: &str) -> io::Result<TcpListener> {
    let mut addresses = tokio::net::lookup_host(address).await?;
    let address: SocketAddr = addresses.next().ok_or(io::ErrorKind::AddrNotAvailable)?;
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(LISTEN_BACKLOG)
}
