//! `policy matrix`: who may do what, in an ordinary request.

use serde_json::{Map, Value, json};

use super::{
    Format, Workspace,
    scenario::{Defaults, Description, Facts, Scenario},
    text::table,
};
use crate::{
    domain::{Mode, Role, Scope},
    policy::Action,
};

const LEGEND: &str = "Each cell is an ordinary request in the caller's own organization, on a key \
of the caller's own mode, and for a transfer with the same role in the target.";

/// One row for each action, or for each route. `context` is added to every request.
pub fn matrix(
    workspace: &Workspace,
    by_route: bool,
    context: &Facts,
    format: Format,
) -> Result<String, String> {
    let policy_set = &workspace.policy_set;
    let catalog = policy_set.catalog();
    let subjects: Vec<(String, &Action)> = match by_route {
        true => (policy_set.routes().iter())
            .filter_map(|route| {
                Some((format!("{} {}", route.method, route.path), catalog.action(&route.action)?))
            })
            .collect(),
        false => catalog.actions().map(|action| (action.name.to_string(), action)).collect(),
    };
    let callers = callers(context);
    let defaults = Defaults::of(catalog);
    let kind = if by_route { "route" } else { "action" };
    let mut rows = vec![
        [kind]
            .into_iter()
            .chain(callers.iter().map(|(name, _)| name.as_str()))
            .map(String::from)
            .collect(),
    ];
    let mut objects = Vec::new();
    for (label, action) in subjects {
        let (mut row, mut allowed) = (vec![label.clone()], Map::new());
        for (name, description) in &callers {
            let scenario = Scenario::new(policy_set, action, description, &defaults)?;
            let is_allowed = scenario.with_known_plans()?.decide().outcome.is_ok();
            row.push(if is_allowed { "yes" } else { "-" }.to_owned());
            allowed.insert(name.clone(), is_allowed.into());
        }
        rows.push(row);
        objects.push(json!({ kind: label, "allowed": allowed }));
    }
    Ok(match format {
        Format::Json => format!("{:#}", Value::from(objects)),
        _ => format!("{}\n\n{LEGEND}", table(&rows, format)),
    })
}

fn callers(context: &Facts) -> Vec<(String, Description)> {
    let facts = |pairs: &[(&str, &str)]| -> Facts {
        pairs.iter().map(|&(name, value)| (name.to_owned(), value.into())).collect()
    };
    let key = |scope: Scope, mode: Mode| Description {
        principal: facts(&[("scope", scope.as_str()), ("mode", mode.as_str())]),
        resource: facts(&[("mode", mode.as_str())]),
        context: context.clone(),
    };
    let user = |role: Role| Description {
        principal: facts(&[("role", role.as_str())]),
        resource: Facts::new(),
        context: facts(&[("target_role", role.as_str())])
            .into_iter()
            .chain(context.clone())
            .collect(),
    };
    (Scope::ALL.iter().map(|&scope| (scope.to_string(), key(scope, Mode::Live))))
        .chain([(format!("test {}", Scope::FullAccess), key(Scope::FullAccess, Mode::Test))])
        .chain(Role::ALL.iter().map(|&role| (role.to_string(), user(role))))
        .collect()
}
