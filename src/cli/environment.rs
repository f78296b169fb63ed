//! Makes every option an environment variable too.

use clap::{Arg, ArgAction, Command, Parser, builder::BoolishValueParser};

use crate::domain::redact;

const PREFIX: &str = "SENDRY_AUTHZ_";

/// As [`Parser::parse`], with `--some-option` also read from `SENDRY_AUTHZ_SOME_OPTION`.
pub fn parse<T: Parser>() -> T {
    let matches = with_variables(T::command()).try_get_matches();
    matches.and_then(|matches| T::from_arg_matches(&matches)).unwrap_or_else(|error| {
        // Clap repeats a bad argument, which may be a pasted secret.
        let text = error.to_string();
        let masked = without_database_urls(redact(&text).into_owned());
        if masked == text {
            error.exit();
        }
        eprint!("{masked}");
        std::process::exit(error.exit_code())
    })
}

fn without_database_urls(text: String) -> String {
    std::env::args_os().fold(text, |text, argument| {
        let argument = argument.to_string_lossy();
        let url = ["postgres://", "postgresql://"].iter().find_map(|&at| argument.split_once(at));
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
    let variable = format!("{PREFIX}{}", long.to_uppercase().replace('-', "_"));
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
