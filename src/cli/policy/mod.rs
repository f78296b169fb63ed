//! The `policy` commands. None of them needs a database.

use std::process::ExitCode;

use crate::policy::{Location, Rulebook};

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Parse the policy files and validate them strictly
    Check,
}

pub fn run(command: Command, location: &Location) -> ExitCode {
    let Command::Check = command;
    match Rulebook::load(location) {
        Ok(rules) => {
            println!("{} policies are valid", rules.policies().len());
            ExitCode::SUCCESS
        }
        Err(problems) => {
            eprintln!("{problems}");
            ExitCode::FAILURE
        }
    }
}
