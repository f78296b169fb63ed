//! The command line.

mod accounts;
mod attributes;
mod database;
mod demo;
mod duration;
mod environment;
mod init;
mod init_diff;
mod key_limits;
mod key_list;
mod keys;
mod open_files;
mod output;
mod policy;
mod progress;
mod serve;
mod signals;
mod variable_names;

use std::{
    path::{Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

use clap::{ArgMatches, CommandFactory};
use tracing::Level;

use crate::{
    domain::redact,
    policy::{Location, PolicySet, Sources, empty_files, ignored_nearby, unread_files},
    store::{DatabaseIdentity, DatabaseOptions, Db, Store},
    telemetry::{LogFormat, log_filter, start_logs},
};

const LONG_READ: Duration = Duration::from_secs(60);

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

#[derive(clap::Parser)]
#[command(version, about)]
struct Cli {
    #[command(flatten)]
    settings: Settings,
    #[command(subcommand)]
    command: Command,
}

/// The options that every command takes.
#[derive(clap::Args)]
#[command(next_help_heading = "Common options")]
struct Settings {
    /// sqlite://PATH or postgres://USER:PASSWORD@HOST/NAME
    #[arg(long, global = true, value_name = "URL", default_value = DatabaseOptions::DEFAULT_URL)]
    database_url: String,
    /// A file that holds the database URL, which keeps its password out of the environment
    #[arg(long, global = true, value_name = "FILE")]
    database_url_file: Option<PathBuf>,
    /// Most connections for reading, and on PostgreSQL as many again for writing
    #[arg(long, global = true, value_name = "N", default_value_t = 8, value_parser = clap::value_parser!(u32).range(1..=1000))]
    database_pool_size: u32,
    /// Longest wait for a read; a write may take four times as long
    #[arg(long, global = true, value_name = "TIME", default_value = "2s", value_parser = duration::positive)]
    database_timeout: Duration,
    /// Folder of Cedar policies [default: ./policies, else the built-in copy]
    #[arg(long, global = true, value_name = "DIR")]
    policies: Option<PathBuf>,
    /// Folder of schema, plans and routes [default: ./entities, else the built-in copy]
    #[arg(long, global = true, value_name = "DIR")]
    entities: Option<PathBuf>,
    /// error, warn, info, debug or trace [default: RUST_LOG, else info for serve and warn otherwise]
    #[arg(long, global = true, value_name = "LEVEL", value_parser = log_filter)]
    log_level: Option<String>,
    /// How log lines are written
    #[arg(long, global = true, value_enum, value_name = "FORMAT", default_value_t)]
    log_format: LogFormat,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Run the server
    Serve(Box<serve::Options>),
    /// Write the built-in policies/ and entities/ into a folder, overwriting nothing
    Init {
        /// The folder, which is created if need be
        dir: PathBuf,
        /// Write nothing, and show how the folder differs from the built-in files
        #[arg(long)]
        diff: bool,
    },
    /// Manage organizations
    #[command(subcommand)]
    Org(accounts::OrgCommand),
    /// Manage users
    #[command(subcommand)]
    User(accounts::UserCommand),
    /// Manage who belongs to an organization
    #[command(subcommand)]
    Member(accounts::MemberCommand),
    /// Manage API keys
    #[command(subcommand)]
    Key(keys::KeyCommand),
    /// Manage the tokens of Sendry's services
    #[command(subcommand)]
    Service(accounts::ServiceCommand),
    /// Move a deployment to another database
    #[command(subcommand)]
    Database(database::Command),
    /// Check, test, explain, prove and compare policies, and see whom an edit would break
    #[command(subcommand)]
    Policy(policy::Command),
}

pub fn main() -> ExitCode {
    let (cli, matches) = environment::parse::<Cli>();
    let failed =
        if let Command::Policy(command) = &cli.command { command.failure_code() } else { 1 };
    run(cli, &matches).unwrap_or_else(|error| {
        eprintln!("error: {}", redact(&error.to_string()));
        failed.into()
    })
}

fn run(Cli { mut settings, command }: Cli, matches: &ArgMatches) -> Outcome<ExitCode> {
    let default_level =
        if matches!(command, Command::Serve(_)) { Level::INFO } else { Level::WARN };
    let level = settings.log_level.clone().or_else(|| std::env::var("RUST_LOG").ok());
    start_logs(settings.log_format, default_level, &level.unwrap_or_default())?;
    variable_names::warn_of_unknown(&Cli::command());
    let has_database = match &command {
        Command::Policy(command) => command.reads_database(),
        other => !matches!(other, Command::Init { .. }),
    };
    if has_database && let Some(url) = environment::value_from_file(matches, "database-url")? {
        settings.database_url = url;
    }
    let needs = command.needs();
    match command {
        Command::Policy(command) => return Ok(policy::run(command, &settings)),
        Command::Init { dir, diff: false } => init::run(&dir),
        Command::Init { dir, diff: true } => init_diff::run(&dir),
        Command::Database(command) => database::run(command, &settings, matches),
        Command::Serve(options) => serve::run(*options, &settings, matches),
        Command::Org(command) => {
            settings.manage(needs, async |store| command.run(store, &settings).await)
        }
        Command::User(command) => {
            settings.manage(needs, async |store| command.run(store, &settings).await)
        }
        Command::Member(command) => settings.manage(needs, async |store| command.run(store).await),
        Command::Key(command) => {
            settings.manage(needs, async |store| command.run(store, &settings).await)
        }
        Command::Service(command) => settings.manage(needs, async |store| command.run(store).await),
    }
    .map(|()| ExitCode::SUCCESS)
}

/// What a command that manages data needs of its database.
#[derive(Clone, Copy, PartialEq)]
enum Needs {
    /// A new one will do.
    Nothing,
    /// It names something stored, so it can only fail on a new one.
    StoredData,
}

impl Command {
    fn needs(&self) -> Needs {
        use accounts::{OrgCommand, ServiceCommand, UserCommand};
        match self {
            Self::Org(OrgCommand::Create { .. } | OrgCommand::List(_))
            | Self::User(UserCommand::Create { .. } | UserCommand::List(_))
            | Self::Service(ServiceCommand::Create { .. } | ServiceCommand::List(_)) => {
                Needs::Nothing
            }
            _ => Needs::StoredData,
        }
    }
}

impl Settings {
    fn given_folders(&self) -> Location {
        Location { policies: self.policies.clone(), entities: self.entities.clone() }
    }

    fn location(&self) -> Location {
        Location::resolve(self.policies.clone(), self.entities.clone())
    }

    fn policy_set(&self) -> Outcome<PolicySet> {
        let location = self.location();
        tracing::info!("loading the {location}");
        let sources = Sources::read(&location)?;
        let nearby = ignored_nearby(Path::new("."), &location, None);
        for warning in [nearby, unread_files(&location), empty_files(&sources.policies)].concat() {
            tracing::warn!("{}", warning.on_one_line());
        }
        Ok(PolicySet::compile(&sources)?)
    }

    fn database(&self) -> DatabaseOptions {
        DatabaseOptions {
            pool_size: self.database_pool_size,
            timeout: self.database_timeout,
            ..DatabaseOptions::new(&self.database_url)
        }
    }

    /// Says so if `opening` makes a new file, which in the wrong folder would pass unnoticed.
    async fn report_creation<T>(&self, opening: impl Future<Output = T>) -> T {
        let database = DatabaseIdentity::of(&self.database());
        let was_missing = database.is_missing_file();
        let outcome = opening.await;
        if was_missing && !database.is_missing_file() {
            tracing::warn!("created {database}");
        }
        outcome
    }

    /// Runs a command that only reads, and may take its time.
    fn read<T>(&self, command: impl AsyncFnOnce(Db) -> Outcome<T>) -> Outcome<T> {
        let options =
            DatabaseOptions { timeout: self.database_timeout.max(LONG_READ), ..self.database() };
        let database = DatabaseIdentity::of(&options);
        require_file(&database)?;
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let outcome =
            runtime.block_on(async { command(Store::open_to_read(&options).await?).await });
        outcome.map_err(|error| format!("{error}\nnote: this is {database}").into())
    }

    /// Runs a command that manages data.
    fn manage(&self, needs: Needs, command: impl AsyncFnOnce(&Store) -> Outcome) -> Outcome {
        let options = self.database();
        let database = DatabaseIdentity::of(&options);
        if needs == Needs::StoredData {
            require_file(&database)?;
        }
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let store = self.report_creation(Store::open(&options)).await?;
            let outcome = command(&store).await;
            store.close().await;
            outcome.map_err(|error| match needs {
                Needs::StoredData => format!("{error}\nnote: this is {database}").into(),
                Needs::Nothing => error,
            })
        })
    }
}

fn require_file(database: &DatabaseIdentity) -> Outcome {
    let advice = "Run this in the server's folder, or set --database-url";
    match database.is_missing_file() {
        true => Err(format!("not found: {database} does not exist. {advice}").into()),
        false => Ok(()),
    }
}
