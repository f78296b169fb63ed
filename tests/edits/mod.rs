//! What an edit to the policies would do to real keys: `impact`, `replay`, `explain` and what is live.

mod explain;
mod impact;
mod live;
mod replay;
mod reports;

use serde_json::{Value, json};

use crate::support::{Deployment, Run, Server, TestKey};

const LOG: &str = "decisions.jsonl";
const NO_SENDING: &str = r#"@id("free.no-sending") @code("upgrade")
    forbid (principal is Key, action == Action::"emails:send", resource)
    when { principal.org.plan == Plan::"free" };"#;

/// The shipped files in `old/` and `new/`, and keys whose traffic is in the database and in [`LOG`].
struct Traffic {
    deployment: Deployment,
    free: String,
    /// Of the free organization, with five sends.
    sender: TestKey,
    /// Of the free organization. It could send, and has only read.
    reader: TestKey,
    /// Of a paying organization, with two sends and a refused deletion.
    paying: TestKey,
}

impl Traffic {
    async fn new() -> Self {
        let deployment = Deployment::new().await;
        ["old", "new"].into_iter().for_each(|side| deployment.copy_policies(side));
        let (free, pro) = (deployment.org("free").await, deployment.org("pro").await);
        let name = "<img src=x onerror=alert(1)> | @team";
        let sender = deployment.key_with(&free, json!({ "name": name })).await;
        let reader = deployment.key(&free, "sending_access").await;
        let paying = deployment.key(&pro, "sending_access").await;
        let mut server = deployment.serve(&["--decision-log", LOG]).await;
        for (key, action, times) in [
            (&sender, "emails:send", 5),
            (&reader, "emails:read", 1),
            (&paying, "emails:send", 2),
            (&paying, "domains:delete", 1),
        ] {
            for number in 0..times {
                ask(&server, key, action, &format!("{}-{}-{number}", key.id, &action[..6])).await;
            }
        }
        server.stop().await;
        Self { deployment, free, sender, reader, paying }
    }

    fn add_rule(&self, text: &str) -> &Self {
        self.deployment.write("new/policies/extra.cedar", text);
        self
    }

    /// Runs `sendry-authz policy …` on the files in `new/`.
    fn policy(&self, arguments: &str) -> Run {
        let mut command = self.deployment.command(&["policy"]);
        command.env("SENDRY_AUTHZ_POLICIES", "new/policies");
        Run::of(command.env("SENDRY_AUTHZ_ENTITIES", "new/entities").args(arguments.split(' ')))
    }

    fn impact(&self, code: i32) -> Value {
        self.policy("impact old new --format json").exits(code).json()
    }

    fn replay(&self, file: &str, code: i32) -> Value {
        self.policy(&format!("replay {file} --format json")).exits(code).json()
    }
}

async fn ask(server: &Server, key: &TestKey, action: &str, request_id: &str) {
    let body = json!({ "token": key.secret, "action": action, "context": { "ip": "203.0.113.9" } });
    server.service.header("x-request-id", request_id).post("/authorize", body).await.expect(200);
}

fn column<'a>(rows: &'a Value, field: &str) -> Vec<&'a Value> {
    rows.as_array().unwrap().iter().map(|row| &row[field]).collect()
}
