//! Warns of `SENDRY_AUTHZ_*` variables that no command reads, such as misspelt ones.

use std::{collections::BTreeSet, env};

use clap::Command;

use super::environment::{PREFIX, variable_of};

const MAX_TYPING_ERRORS: usize = 3;

/// Values are never shown: a misspelt name may hold a password.
pub fn warn_of_unknown(command: &Command) {
    let known = known_names(command);
    for (name, value) in env::vars_os() {
        let (name, value) = (name.to_string_lossy(), value.to_string_lossy());
        let capitals = name.to_uppercase().replace('-', "_");
        if !capitals.starts_with(PREFIX) || known.contains(&*name) || is_service_link(&name, &value)
        {
            continue;
        }
        let distances = known.iter().map(|it| (strsim::damerau_levenshtein(it, &capitals), it));
        let nearest = distances.min().filter(|(distance, _)| *distance <= MAX_TYPING_ERRORS);
        let hint = nearest.map(|(_, name)| format!("; did you mean {name}?")).unwrap_or_default();
        tracing::warn!("{} is not a setting, and is ignored{hint}", name.escape_debug());
    }
}

fn known_names(command: &Command) -> BTreeSet<String> {
    let own = command.get_arguments().filter_map(|it| it.get_long()).map(variable_of);
    own.chain(command.get_subcommands().flat_map(known_names)).collect()
}

/// Kubernetes sets these for each service whose name starts with `sendry-authz`.
fn is_service_link(name: &str, value: &str) -> bool {
    let words: Vec<&str> = name.split('_').collect();
    match words.as_slice() {
        [.., "SERVICE", "HOST" | "PORT"] => true,
        [.., "PORT", number, "TCP" | "UDP" | "SCTP"]
        | [.., "PORT", number, "TCP" | "UDP" | "SCTP", "PROTO" | "PORT" | "ADDR"] => {
            number.parse::<u16>().is_ok()
        }
        _ if name.contains("_SERVICE_PORT_") => true,
        // A bare number here is someone's attempt to choose the port.
        [.., "PORT"] => ["tcp://", "udp://", "sctp://"].iter().any(|it| value.starts_with(it)),
        _ => false,
    }
}
