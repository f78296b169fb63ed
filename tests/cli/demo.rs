//! `serve --demo`, as a newcomer meets it.

use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Api, Database, Deployment, Server};

/// Sends the printed curl lines, without needing curl, and checks what the newcomer should see.
pub async fn follow_the_demo(server: &Server) {
    let printed = server.stdout();
    let mut answers: Vec<Value> = Vec::new();
    for line in printed.lines().filter(|line| line.starts_with("curl ")) {
        let quoted: Vec<&str> = line.split('\'').skip(1).step_by(2).collect();
        let (url, (name, value)) =
            (line.split(' ').nth(2).unwrap(), quoted[0].split_once(": ").unwrap());
        answers.push(
            Api::new(url).header(name, value).post_raw("", *quoted.last().unwrap()).await.body,
        );
    }
    assert_eq!(answers.len(), 3, "{printed}");
    assert_eq!(answers[0]["allowed"], true);
    assert_eq!(answers[1]["error"]["code"], "insufficient_scope");
    assert!(answers[2]["key"].as_str().unwrap().starts_with("sn_live_"));

    let field = |label: &str| {
        printed.lines().find_map(|line| line.trim().strip_prefix(label)).unwrap().trim()
    };
    let credentials = json!({ "email": field("Email"), "password": field("Password") });
    let session = server.anonymous().post("/v1/sessions", credentials).await.expect(201);
    let me = server.with(session["token"].as_str().unwrap()).get("/v1/me").await.expect(200);
    assert_eq!(me["organizations"].as_array().unwrap().len(), 2);
}

#[tokio::test]
async fn every_run_prints_lines_that_work_with_new_secrets() {
    let folder = TempDir::new().unwrap();
    let database = Database::of_the_suite(folder.path()).await;
    let mut tokens = Vec::new();
    // The third run outgrows the plan that the first chose.
    for _ in 0..3 {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sendry-authz"));
        command.args(["serve", "--demo", "--database-url", &database.url]).current_dir(&folder);
        let server = Server::start(command, "").await;
        follow_the_demo(&server).await;
        assert!(server.log().contains("built-in") && !server.log().contains("sn_"));
        tokens.push(
            server
                .stdout()
                .split_whitespace()
                .find(|word| word.starts_with("sn_live_"))
                .unwrap()
                .to_owned(),
        );
        server.with(&tokens[0]).get("/v1/me").await.expect(200);
    }
    assert!(tokens[0] != tokens[1] && tokens[1] != tokens[2]);
}

#[tokio::test]
async fn a_database_in_real_use_gets_no_demo_data() {
    let deployment = Deployment::new().await;
    let error = deployment.cli_error(&["serve", "--demo", "--listen", "127.0.0.1:0"]).await;
    assert!(error.contains("only an empty database"), "{error}");
    assert_eq!(deployment.cli(&["org", "list"]).await["data"], json!([]));
}
