//! The `database` commands.

use std::path::PathBuf;

use clap::ArgMatches;
use serde_json::json;

use super::{Outcome, Settings, environment::value_from_file, output::print};
use crate::store::{DatabaseOptions, copy_database};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Copy a SQLite deployment, whole, into an empty PostgreSQL database. Stop its servers first
    Copy {
        /// sqlite://PATH, or just the path [default: --database-url]
        #[arg(long, value_name = "URL")]
        from: Option<String>,
        /// postgres://USER:PASSWORD@HOST/NAME
        #[arg(long, value_name = "URL", required_unless_present = "to_file")]
        to: Option<String>,
        /// A file that holds the URL for --to
        #[arg(long, value_name = "FILE")]
        to_file: Option<PathBuf>,
    },
}

pub(super) fn run(
    Command::Copy { from, to, .. }: Command,
    settings: &Settings,
    matches: &ArgMatches,
) -> Outcome {
    let to = value_from_file(matches, "to")?.or(to).ok_or("--to is required")?;
    let source = match from {
        Some(path) if !path.contains([':', '=']) => format!("sqlite://{path}"),
        from => from.unwrap_or_else(|| settings.database_url.clone()),
    };
    let target = DatabaseOptions { url: to, ..settings.database() };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let tables = runtime.block_on(copy_database(&source, &target))?;
    print(json!({ "rows": tables.values().sum::<u64>(), "tables": tables }))
}
