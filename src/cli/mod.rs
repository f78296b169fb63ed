//! The command line.

mod environment;
mod policy;

use std::{path::PathBuf, process::ExitCode};

use crate::policy::Location;

#[derive(Debug, clap::Parser)]
#[command(version, about)]
struct Cli {
    /// Folder of Cedar policies [default: ./policies, else the built-in copy]
    #[arg(long, global = true, value_name = "DIR")]
    policies: Option<PathBuf>,
    /// Folder of schema, plans and routes [default: ./entities, else the built-in copy]
    #[arg(long, global = true, value_name = "DIR")]
    entities: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Check, test, explain, prove and compare policies
    #[command(subcommand)]
    Policy(policy::Command),
}

pub fn main() -> ExitCode {
    let cli: Cli = environment::parse();
    let Command::Policy(command) = cli.command;
    policy::run(command, &Location::resolve(cli.policies, cli.entities))
}
