//! Many requests that are never finished, and the memory that they take.

use std::{env, fs, process::Command, time::Duration};

use serde_json::json;
use tokio::{io::AsyncWriteExt, net::TcpStream};

use crate::support::{Deployment, Server, eventually, start};

fn unfinished_body(path: &str) -> String {
    let sent = " ".repeat(60_000);
    format!("POST {path} HTTP/1.1\r\nhost: x\r\ncontent-length: 65536\r\n\r\n{sent}")
}

/// Sends `text` on each of `count` connections, and keeps them open.
async fn flood(server: &Server, count: usize, text: &str) -> Vec<TcpStream> {
    rlimit::increase_nofile_limit(16_384).unwrap();
    let mut held = Vec::new();
    for _ in 0..count {
        let mut stream = TcpStream::connect(server.address()).await.unwrap();
        // The server may have refused it already.
        _ = stream.write_all(text.as_bytes()).await;
        held.push(stream);
    }
    held
}

#[tokio::test]
async fn unfinished_bodies_share_a_budget_that_spares_checks_and_small_calls() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let (key, user) = (deployment.key(&org, "read_only").await, deployment.user(&[]).await);
    let large = |body: serde_json::Value| format!("{body}{}", " ".repeat(60_000));
    for path in ["/v1/sessions", "/authorize"] {
        let before = server.metric("sendry_authz_shed_total").await;
        let held = flood(&server, 400, &unfinished_body(path)).await;
        eventually("bodies are shed", async || {
            server.metric("sendry_authz_shed_total").await > before
        })
        .await;
        let question = large(json!({ "token": key.secret, "action": "emails:read" }));
        let decision = server.service.post_raw("/authorize", question).await.expect(200);
        assert_eq!(decision["allowed"], true);
        server.sign_in(&user).await;

        drop(held);
        eventually("the budget is given back", async || {
            server.anonymous().post_raw("/v1/sessions", large(json!({}))).await.status == 422
        })
        .await;
    }
}

/// A line of `/proc/PID/status`.
fn mebibytes(server: &Server, field: &str) -> u64 {
    let status = fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap() >> 10
}

/// `SENDRY_FLOOD_BINARY` measures another build.
#[tokio::test]
#[ignore = "needs Linux and 5,000 open files"]
async fn memory_stays_bounded() {
    let deployment = Deployment::new().await;
    let binary = env::var("SENDRY_FLOOD_BINARY");
    let binary = binary.as_deref().unwrap_or(env!("CARGO_BIN_EXE_sendry-authz"));
    let unfinished_head = format!("GET / HTTP/1.1\r\nx-padding: {}", "x".repeat(32_000));
    let mut excesses = Vec::new();
    for (name, text, most_growth) in [
        ("silent connections", String::new(), 150),
        ("unfinished bodies", unfinished_body("/authorize"), 250),
        ("unfinished heads", unfinished_head, 400),
    ] {
        let mut command = Command::new(binary);
        command.args(["serve", "--database-url", &deployment.database.url]);
        command.current_dir(deployment.path(""));
        let server = deployment.serve_with(command).await;
        let at_rest = mebibytes(&server, "VmRSS");
        let _held = flood(&server, 4000, &text).await;
        server.anonymous().get("/healthz").await.expect(200);
        tokio::time::sleep(Duration::from_secs(2)).await;
        let (peak, after) = (mebibytes(&server, "VmHWM"), mebibytes(&server, "VmRSS"));
        println!("4,000 {name}: {at_rest} MiB at rest, {peak} at the peak, {after} after 2 s");
        if peak > at_rest + most_growth {
            excesses.push(name);
        }
    }
    assert!(excesses.is_empty(), "too much memory for {excesses:?}");
}
