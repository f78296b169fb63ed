//! Makes every option an environment variable too.

use std::{cmp::Ordering, path::PathBuf};

use clap::{
    Arg, ArgAction, ArgMatches, Command, Parser, builder::BoolishValueParser, parser::ValueSource,
};

use super::Outcome;
use crate::{domain::redact, secret_file};

pub const PREFIX: &str = "SENDRY_AUTHZ_";
const SCHEMES_WITH_PASSWORDS: [&str; 6] =
    ["postgres://", "postgresql://", "redis://", "rediss://", "valkey://", "valkeys://"];

/// As [`Parser::parse`], with `--some-option` also read from `SENDRY_AUTHZ_SOME_OPTION`.
pub fn parse<T: Parser>() -> (T, ArgMatches) {
    let matches = with_variables(T::command()).try_get_matches();
    matches.and_then(|matches| Ok((T::from_arg_matches(&matches)?, matches))).unwrap_or_else(
        |error| {
            // Clap repeats a bad argument, which may be a pasted secret.
            let text = error.to_string();
            let masked = without_database_urls(redact(&text).into_owned());
            if masked == text {
                error.exit();
            }
            eprint!("{masked}");
            std::process::exit(error.exit_code())
        },
    )
}

/// What the file of `--OPTION-file` holds, if that is how the option was given. As everywhere, an
/// argument wins over a variable.
pub fn value_from_file(matches: &ArgMatches, option: &str) -> Outcome<Option<String>> {
    if let Some((_, inner)) = matches.subcommand() {
        return value_from_file(inner, option);
    }
    let id = option.replace('-', "_");
    let file_id = format!("{id}_file");
    let Some(path) = matches.get_one::<PathBuf>(&file_id) else { return Ok(None) };
    let (source, file_source) = (matches.value_source(&id), matches.value_source(&file_id));
    let (plain, file) = match file_source {
        Some(ValueSource::EnvVariable) => (variable_of(&id), variable_of(&file_id)),
        _ => (format!("--{option}"), format!("--{option}-file")),
    };
    match source.cmp(&file_source) {
        Ordering::Less => Ok(Some(secret_file::read(&file, path)?)),
        Ordering::Equal => Err(format!("set {plain} or {file}, not both").into()),
        Ordering::Greater => Ok(None),
    }
}

pub fn variable_of(option: &str) -> String {
    format!("{PREFIX}{}", option.to_uppercase().replace('-', "_"))
}

fn without_database_urls(text: String) -> String {
    std::env::args_os().fold(text, |text, argument| {
        let argument = argument.to_string_lossy();
        let url = SCHEMES_WITH_PASSWORDS.iter().find_map(|&at| argument.split_once(at));
        match url.filter(|(_, rest)| !rest.is_empty()) {
            Some((_, rest)) => text.replace(&format!("://{rest}"), "://[redacted]"),
            None => text,
        }
    })
}

fn with_variables(command: Command) -> Command {
    command.mut_args(with_variable).mut_subcommands(with_variables)
}

fn with_variable(argument: Arg) -> Arg {
    let Some(long) = argument.get_long() else { return argument };
    let variable = variable_of(long);
    // Container tools pass a variable that was left unset as an empty one.
    if std::env::var_os(&variable).is_some_and(|value| value.is_empty()) {
        return argument;
    }
    // The help must not show values: a database URL can hold a password.
    let argument = argument.env(variable).hide_env_values(true);
    match argument.get_action() {
        ArgAction::SetTrue => argument.value_parser(BoolishValueParser::new()),
        _ => argument,
    }
}
