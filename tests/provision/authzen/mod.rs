mod batch;
mod evaluation;
mod search;
mod transport;

use serde_json::{Value, json};

use crate::support::Server;

const EVALUATION: &str = "/access/v1/evaluation";
const EVALUATIONS: &str = "/access/v1/evaluations";
const SEARCH: &str = "/access/v1/search/action";

/// The subject or resource with this id, whose prefix gives its type.
fn entity(id: &str) -> Value {
    json!({ "type": id[..3].replace("usr", "user"), "id": id })
}

fn question(subject: &str, action: &str, resource: &str) -> Value {
    json!({ "subject": entity(subject), "action": { "name": action }, "resource": entity(resource) })
}

/// `body` with the value at this dotted path set.
fn with(body: &Value, path: &str, value: Value) -> Value {
    let mut body = body.clone();
    *path.split('.').fold(&mut body, |at, name| &mut at[name]) = value;
    body
}

/// `allow`, or the code of the denial.
fn code(decision: &Value) -> &str {
    let code = decision["context"]["error"]["code"].as_str();
    assert_eq!(decision["decision"], code.is_none(), "{decision}");
    code.unwrap_or("allow")
}

async fn outcome(server: &Server, body: Value) -> String {
    code(&server.service.post(EVALUATION, body).await.expect(200)).to_owned()
}
