//! The `policy` commands. None writes to the database, and few read it.

mod explain;
mod folders;
mod impact;
mod output;
mod replay;
mod report;
mod verify;

use std::{
    path::{Path, PathBuf},
    process::ExitCode,
};

use tracing::{Dispatch, dispatcher};

use self::output::{Failure, say, warn};
use super::Settings;
use crate::{
    policy::{Location, with_deep_stack},
    workbench::{
        Format, Solver, SolverSettings, count,
        diff::{Diff, Direction, Safeguards, diff},
        format,
        matrix::matrix,
        scenario::{Facts, parse_facts},
    },
};

const CANNOT_TELL: u8 = 2;

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Parse the policy files, validate them strictly and find policies that can never apply
    Check(SolverSettings),
    /// Format the policies and invariants with Cedar's formatter
    Fmt {
        /// Change nothing, and fail if a file is not formatted
        #[arg(long)]
        check: bool,
    },
    /// Run the suites in policies/tests
    Test {
        /// Also fail if there is a policy that no test exercises
        #[arg(long)]
        require_coverage: bool,
    },
    /// Show the decision on a described, stored or logged request, and the policies that made it
    Explain(Box<explain::Options>),
    /// Print who may do what
    Matrix {
        /// A row for each route, not for each action
        #[arg(long)]
        by_route: bool,
        /// Context fields to add to every request, as for `explain`
        #[arg(long, value_name = "FACTS", value_parser = parse_facts)]
        context: Option<Facts>,
        #[command(flatten)]
        output: Output,
    },
    /// Prove that no request described in policies/invariants is ever allowed
    Prove(SolverSettings),
    /// Show who gains and loses access; exit 0 if nothing widens, 1 if something does, 2 if unknown
    Diff {
        /// A folder that holds the old policies/ and entities/
        old_dir: PathBuf,
        /// A folder that holds the new ones
        new_dir: PathBuf,
        /// Also exit 1 if an invariant is dropped or weakened, and 2 if that is unknown
        #[arg(long)]
        keep_invariants: bool,
        #[command(flatten)]
        output: Output,
        #[command(flatten)]
        solver: SolverSettings,
    },
    /// Show the real keys that an edit would break; exit 0 if none in use does, 1 if one does or may, 2 if unknown
    Impact(impact::Options),
    /// Show the decisions of a log that these files would change; exit 0 if no allow breaks, 1 if one does, 2 if unknown
    Replay(replay::Options),
}

impl Command {
    pub fn reads_database(&self) -> bool {
        match self {
            Self::Explain(options) => options.reads_database(),
            other => matches!(other, Self::Impact(_)),
        }
    }

    /// Where 1 is a finding, a failure must not pass for one.
    pub fn failure_code(&self) -> u8 {
        if matches!(self, Self::Diff { .. } | Self::Impact(_) | Self::Replay(_)) {
            CANNOT_TELL
        } else {
            1
        }
    }
}

#[derive(Debug, clap::Args)]
pub struct Output {
    /// How to write the report
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    format: Format,
}

pub(super) fn run(command: Command, settings: &Settings) -> ExitCode {
    let failed = command.failure_code();
    // The evaluator logs for a server's operator. Here its requests are made up, often by the hundred.
    let unlogged = || dispatcher::with_default(&Dispatch::none(), || dispatch(command, settings));
    let outcome = with_deep_stack(unlogged).map_err(Failure::from);
    outcome.flatten().unwrap_or_else(|failure| {
        warn(failure.0);
        failed.into()
    })
}

fn dispatch(command: Command, settings: &Settings) -> Result<ExitCode, Failure> {
    let given = &settings.given_folders();
    let load = || folders::load(&folders::find(given)?);
    match command {
        Command::Check(solver) => {
            verify::check(&folders::load_for_check(&folders::find(given)?)?, solver)?
        }
        Command::Fmt { check } => fmt(&folders::find(given)?, check)?,
        Command::Test { require_coverage } => verify::test(&load()?, require_coverage)?,
        Command::Prove(solver) => verify::prove(&load()?, solver)?,
        Command::Explain(options) => explain::run(*options, &load()?, settings)?,
        Command::Impact(options) => return impact::run(options, settings),
        Command::Replay(options) => return replay::run(options, &load()?),
        Command::Matrix { by_route, context, output } => {
            let workspace = load()?;
            say(matrix(&workspace, by_route, &context.unwrap_or_default(), output.format)?);
        }
        Command::Diff { old_dir, new_dir, keep_invariants, output, solver } => {
            return compare(&old_dir, &new_dir, keep_invariants, output.format, solver);
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn fmt(location: &Location, only_check: bool) -> Result<(), Failure> {
    if !only_check && location.policies.is_none() {
        return Err(
            "the built-in policies cannot be changed: give --policies DIR, or run `init` first"
                .into(),
        );
    }
    let changes = format::changes(location)?;
    for change in &changes {
        match location.policies.as_ref().filter(|_| !only_check) {
            Some(folder) => {
                change.write(folder)?;
                say(format!("formatted {}", change.file.path));
            }
            None => say(format!("not formatted: {}", change.file.path)),
        }
    }
    match changes.len() {
        0 => say("every file is formatted"),
        files if only_check => {
            return Err(format!("`policy fmt` would change {}", count(files, "file")).into());
        }
        _ => {}
    }
    Ok(())
}

fn compare(
    old: &Path,
    new: &Path,
    keep_invariants: bool,
    format: Format,
    solver: SolverSettings,
) -> Result<ExitCode, Failure> {
    let [old, new] = [old, new].map(folders::load_from);
    let (old, new, solver) = (old?, new?, &mut Solver::new(solver));
    let access = diff(&old, &new, solver)?;
    let safeguards = Safeguards::compare(&old, &new, solver);
    let lost = if keep_invariants { safeguards.lost() } else { 0 };
    let is_in_doubt = keep_invariants && safeguards.is_in_doubt();
    let diff = Diff { safeguards: Some(safeguards), ..access };
    say(diff.render(format));
    if lost > 0 {
        warn(format!("the new set drops or weakens {}", count(lost, "invariant")));
    }
    match diff.result {
        Direction::Wider => {
            warn("the new set widens access");
            Ok(ExitCode::FAILURE)
        }
        _ if lost > 0 => Ok(ExitCode::FAILURE),
        Direction::Unknown => Err("cannot tell whether access widens".into()),
        _ if is_in_doubt => Err("cannot tell whether the invariants are kept".into()),
        Direction::Equal | Direction::Narrower => Ok(ExitCode::SUCCESS),
    }
}
