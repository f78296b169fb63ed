//! A mail service behind the layer. It keeps mail in memory and delivers none.
//!
//! With `--authz-url` it asks a running server. Without, it runs the engine itself, on the
//! database that `sendry-authz serve --demo` fills. See `docs/integration.md`.

mod app;

use std::{error::Error, net::SocketAddr, process::ExitCode};

use clap::Parser;
use sendry_authz::{AuthzLayer, DatabaseOptions, Engine, EngineOptions, Remote, TrustedProxies};

/// A mail service behind sendry-authz. It delivers nothing.
#[derive(Parser)]
struct Options {
    /// Address and port to listen on
    #[arg(long, default_value = "127.0.0.1:3000")]
    listen: SocketAddr,
    /// A domain that counts as verified for every organization; may be repeated
    #[arg(long, value_name = "DOMAIN", default_value = "example.com")]
    verified_domain: Vec<String>,
    /// Ask this server, instead of running the engine in process
    #[arg(long, requires = "service_token")]
    authz_url: Option<String>,
    /// The token for --authz-url
    #[arg(long, env = "SENDRY_SERVICE_TOKEN", hide_env_values = true)]
    service_token: Option<String>,
    /// The database of the engine in process
    #[arg(long, env = "SENDRY_AUTHZ_DATABASE_URL", hide_env_values = true)]
    #[arg(default_value = DatabaseOptions::DEFAULT_URL)]
    database_url: String,
    /// The proxies whose X-Forwarded-For is believed, separated by commas
    #[arg(long, value_name = "LIST")]
    trusted_proxies: Option<TrustedProxies>,
}

#[tokio::main]
async fn main() -> ExitCode {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    let Err(error) = serve(Options::parse()).await else { return ExitCode::SUCCESS };
    eprintln!("error: {error}");
    ExitCode::FAILURE
}

async fn serve(options: Options) -> Result<(), Box<dyn Error>> {
    let (authz, engine) = match options.authz_url.zip(options.service_token) {
        Some((url, token)) => (AuthzLayer::remote(Remote::new(&url, &token)?), None),
        None => {
            let engine = Engine::start(EngineOptions::new(options.database_url)).await?;
            (AuthzLayer::in_process(engine.clone()), Some(engine))
        }
    };
    let authz = authz.trusted_proxies(options.trusted_proxies.unwrap_or_default());
    let app = app::router(authz, options.verified_domain);

    let listener = tokio::net::TcpListener::bind(options.listen).await?;
    tracing::info!("listening on http://{}", listener.local_addr()?);
    axum::serve(listener, app.into_make_service_with_connect_info::<SocketAddr>())
        .with_graceful_shutdown(async { _ = tokio::signal::ctrl_c().await })
        .await?;
    if let Some(engine) = engine {
        engine.shutdown().await;
    }
    Ok(())
}
