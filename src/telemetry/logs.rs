//! The log, on standard error.

use std::{
    error::Error,
    io::{self, IsTerminal, Write},
};

use tracing::{Level, level_filters::LevelFilter};
use tracing_subscriber::{EnvFilter, Layer, filter::filter_fn, prelude::*};

use crate::domain::redact;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum LogFormat {
    /// For a terminal
    #[default]
    Text,
    /// One JSON object a line
    Json,
}

/// `filter` is a level, or directives in the form of `RUST_LOG`.
pub fn start_logs(format: LogFormat, default: Level, filter: &str) -> Result<(), Box<dyn Error>> {
    // The default stays for whatever the directives leave out, or they could silence every error.
    let directives = format!("{default},{filter}");
    let filter = EnvFilter::try_new(directives.trim_end_matches(','))
        .map_err(|why| format!("bad log level: {why}"))?;
    // At their detailed levels, libraries log SQL values and raw headers. No setting unlocks those.
    let ours_or_serious = filter_fn(|metadata| {
        // The SDK takes a sampler's name in capitals for unknown. `sampler` reads it, and warns.
        if metadata.name() == "TracerProvider.Config.InvalidSamplerType" {
            return false;
        }
        metadata.target().starts_with(env!("CARGO_CRATE_NAME")) || *metadata.level() <= Level::WARN
    });
    let lines = tracing_subscriber::fmt::layer().with_writer(|| Redacting).with_target(false);
    let lines = match format {
        LogFormat::Text => {
            let is_colored = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
            lines.with_ansi(is_colored).boxed()
        }
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    let subscriber = tracing_subscriber::registry().with(lines).with(filter).with(ours_or_serious);
    Ok(subscriber.try_init()?)
}

/// Refuses a misspelt level, which would otherwise be read as the name of a module.
pub fn log_filter(text: &str) -> Result<String, &'static str> {
    let is_known = |part: &str| part.contains('=') || part.parse::<LevelFilter>().is_ok();
    let known = text.split(',').all(is_known).then(|| text.to_owned());
    known.ok_or(
        "must be error, warn, info, debug or trace, or directives such as sendry_authz=debug",
    )
}

/// The last guard: masks whatever looks like a credential. Each write is one whole line.
struct Redacting;

impl Write for Redacting {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        // A closed standard error must not stop the server.
        _ = io::stderr().write_all(redact(&String::from_utf8_lossy(line)).as_bytes());
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
