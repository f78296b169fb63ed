//! cedar-agent and Cerbos, each with the scope ladder as three rules, no key to check and no logging.

use std::{env, fs, process::Command, time::Duration};

use fastrand::Rng;
use serde_json::{Value, json};

use crate::{
    Result,
    load::{Connection, Load, Sample},
    process::{Server, free_address, on_the_server_core},
    traffic::{ACTIONS, Question, SCOPES, scope},
};

/// Each rung's actions, with the scopes that may do them.
fn ladder() -> impl Iterator<Item = (&'static [&'static str], Vec<&'static str>)> {
    (0..).zip(ACTIONS).map(|(rung, actions)| (actions, SCOPES.into_iter().skip(rung).collect()))
}

fn program(variable: &str) -> Result<Command> {
    let path = env::var(variable).map_err(|_| format!("{variable} is not set: use benches/run"))?;
    Ok(on_the_server_core(path))
}

pub async fn cedar_agent(span: Duration) -> Result<Sample> {
    let address = free_address()?;
    let (host, port) = address.split_once(':').ok_or("no port")?;
    let mut command = program("BENCH_CEDAR_AGENT")?;
    command.args(["--addr", host, "--port", port, "--log-level", "error"]);
    let server = Server::start(&mut command, address)?;
    let policies = ladder().map(|(actions, scopes)| {
        let actions: Vec<String> = actions.iter().map(|name| format!("Action::{name:?}")).collect();
        let content = format!(
            "permit (principal, action in [{}], resource) when {{ {scopes:?}.contains(principal.scope) }};",
            actions.join(", ")
        );
        json!({ "id": scopes.first(), "content": content })
    });
    let keys = SCOPES.map(|scope| {
        json!({ "uid": { "type": "Key", "id": scope }, "attrs": { "scope": scope }, "parents": [] })
    });
    for (path, body) in [("/v1/policies", policies.collect::<Value>()), ("/v1/data", json!(keys))] {
        Connection::open(&server, "PUT", path, "").await?.exchange(&body.to_string(), "").await?;
    }
    let rng = &mut Rng::with_seed(1);
    let next = || {
        let Question { key, action, is_allowed } = Question::of(rng.usize(..SCOPES.len()), rng);
        let body = format!(
            r#"{{"principal":"Key::\"{}\"","action":"Action::\"{action}\"","resource":"Org::\"1\""}}"#,
            scope(key)
        );
        (body, if is_allowed { r#""decision":"Allow""# } else { r#""decision":"Deny""# }.into())
    };
    Load::connect(&server, "/v1/is_authorized", "").await?.warm_up_and_run(span, next).await
}

pub async fn cerbos(span: Duration) -> Result<Sample> {
    let (folder, address) = (tempfile::tempdir()?, free_address()?);
    let rules = ladder().map(
        |(actions, roles)| json!({ "actions": actions, "effect": "EFFECT_ALLOW", "roles": roles }),
    );
    let policy = json!({
        "apiVersion": "api.cerbos.dev/v1",
        "resourcePolicy": { "version": "default", "resource": "org", "rules": rules.collect::<Value>() },
    });
    let policies = folder.path().join("policies");
    fs::create_dir(&policies)?;
    fs::write(policies.join("org.json"), policy.to_string())?;
    let settings = json!({
        "server": { "httpListenAddr": address, "grpcListenAddr": free_address()? },
        "storage": { "driver": "disk", "disk": { "directory": policies } },
        "telemetry": { "disabled": true },
    });
    fs::write(folder.path().join("config.yaml"), settings.to_string())?;
    let mut command = program("BENCH_CERBOS")?;
    command.args(["server", "--config=config.yaml", "--log-level=error"]).current_dir(&folder);
    let server = Server::start(command.env("CERBOS_NO_TELEMETRY", "1"), address)?;
    let rng = &mut Rng::with_seed(1);
    let next = || {
        let Question { key, action, is_allowed } = Question::of(rng.usize(..SCOPES.len()), rng);
        let body = format!(
            r#"{{"principal":{{"id":"key","roles":["{}"]}},"resources":[{{"actions":["{action}"],"resource":{{"kind":"org","id":"1"}}}}]}}"#,
            scope(key)
        );
        (body, if is_allowed { "EFFECT_ALLOW" } else { "EFFECT_DENY" }.into())
    };
    Load::connect(&server, "/api/check/resources", "").await?.warm_up_and_run(span, next).await
}
