//! The routes that the server answers itself. They ask for fixed actions, whatever the table says.

use std::sync::LazyLock;

use super::{Problem, Route, Routes, SourceFile};

const OWN_ROUTES: [(&str, &str, &str); 9] = [
    ("GET", "/v1/api-keys", "api_keys:read"),
    ("POST", "/v1/api-keys", "api_keys:create"),
    ("DELETE", "/v1/api-keys/{id}", "api_keys:revoke"),
    ("GET", "/v1/api-keys/{id}", "api_keys:read"),
    ("PATCH", "/v1/api-keys/{id}", "api_keys:update"),
    ("POST", "/v1/api-keys/{id}/rotate", "api_keys:rotate"),
    ("POST", "/v1/api-keys/{id}/transfer", "api_keys:transfer"),
    ("GET", "/v1/api-keys/{id}/usage", "api_keys:read"),
    ("GET", "/v1/audit-events", "audit_events:read"),
];

/// The server's routes for keys and audit events, as a table.
pub fn own_routes() -> &'static Routes {
    static TABLE: LazyLock<Routes> = LazyLock::new(|| {
        let mut table = Routes::default();
        for (method, path, action) in OWN_ROUTES {
            let added = table.add(method, path, action);
            debug_assert_eq!(added, Ok(()));
        }
        table
    });
    &TABLE
}

/// A problem for each of the server's own routes that `table`, read from `file`, lacks or points at
/// another action. They do not stop a set from loading.
pub fn misstated_routes(file: &SourceFile, table: &Routes) -> Vec<Problem> {
    let problem = |own: &Route, listed: Option<&Route>| {
        let Route { method, path, action } = own;
        let stated = match listed {
            Some(listed) if listed.action == *action => return None,
            Some(listed) => format!("points {method} {} at {}", listed.path, listed.action),
            None => format!("has no line for {method} {path}"),
        };
        let message = format!("{stated}, but the server's own route always asks for {action}");
        let help = format!("keep the line `{method} {path} {action}`, and limit it with a policy");
        Some(Problem::new(file, message).with_help(help))
    };
    let own = own_routes();
    let mut problems = Vec::new();
    for route in own.iter() {
        let listed = table.find(route.method, &route.path).ok().map(|found| found.route);
        // A line with a fixed id takes over a part of the route.
        let parts = table.iter().filter(|line| {
            Some(*line) != listed
                && own.find(line.method, &line.path).is_ok_and(|found| {
                    found.route == route && found.id.is_some_and(|id| id.starts_with("key_"))
                })
        });
        let lines = [listed].into_iter().chain(parts.map(Some));
        problems.extend(lines.filter_map(|line| problem(route, line)));
    }
    problems
}
