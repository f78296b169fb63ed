//! The decision log, and the log as JSON.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::{Deployment, eventually};

fn lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[tokio::test]
async fn the_decision_log_keeps_everything_or_only_denials() {
    let deployment = Deployment::new().await;
    let key = deployment.key(&deployment.org("pro").await, "sending_access").await;
    for (keep, results) in
        [("all", json!(["allow", "deny", "deny"])), ("denials", json!(["deny", "deny"]))]
    {
        let mut server =
            deployment.serve(&["--decision-log", keep, "--decision-log-keep", keep]).await;
        server.may(&key.secret, "emails:send").await;
        server.may("sn_live_unknown", "emails:send").await;
        let context = json!({ "ip": "198.51.100.7", "domain_verified": false });
        let question = json!({ "token": key.secret, "action": "emails:send", "context": context });
        let answer = server
            .service
            .header("x-request-id", "a\"b")
            .post("/authorize", question)
            .await
            .expect(200);
        assert!(server.stop().await.success());

        let lines = lines(&fs::read_to_string(deployment.path(keep)).unwrap());
        assert_eq!(lines.iter().map(|line| line["result"].clone()).collect::<Value>(), results);
        let last = lines.last().unwrap();
        assert_eq!(
            [&last["request_id"], &last["ip"], &last["code"]],
            ["a\"b", "198.51.100.7", "domain_not_verified"]
        );
        assert_eq!(last["principal"]["id"], key.id);
        for field in ["action", "policies", "policy_version"] {
            assert_eq!(last[field], answer[field]);
        }
    }
}

#[tokio::test]
async fn the_decision_log_follows_its_rotation() {
    let deployment = Deployment::new().await;
    let server = deployment.serve(&["--decision-log", "log"]).await;
    fs::rename(deployment.path("log"), deployment.path("log.1")).unwrap();
    server.signal(Signal::SIGHUP);
    eventually("the new file is used", async || {
        server.may("", "emails:send").await;
        fs::read_to_string(deployment.path("log")).is_ok_and(|text| text.contains("unauthorized"))
    })
    .await;
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn lines_that_cannot_be_written_are_counted_and_cost_no_answer() {
    let deployment = Deployment::new().await;
    let server = deployment.serve(&["--decision-log", "/dev/full"]).await;
    let key = deployment.key(&deployment.org("pro").await, "sending_access").await;
    for _ in 0..5 {
        assert_eq!(server.may(&key.secret, "emails:send").await, "allow");
    }
    let dropped = async || server.metric("sendry_authz_decision_log_dropped_total").await;
    eventually("all are counted", async || dropped().await == 5.0).await;
}

#[tokio::test]
async fn the_log_is_json_on_request() {
    let deployment = Deployment::new().await;
    let mut server = deployment.serve(&["--log-format", "json"]).await;
    server.stop().await;
    let last = lines(&server.log()).pop().unwrap();
    assert_eq!([&last["level"], &last["message"]], ["INFO", "stopped"]);
}
