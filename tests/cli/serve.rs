//! Starting and stopping the server.

use nix::sys::signal::Signal;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::support::{Deployment, eventually, start};

#[tokio::test]
async fn sigterm_lets_a_request_under_way_finish() {
    let (deployment, mut server) = start().await;
    let key = deployment.key(&deployment.org("pro").await, "full_access").await;
    let body = r#"{"name": "Just in time"}"#;
    let head = format!(
        "POST /v1/api-keys HTTP/1.1\r\nhost: x\r\nauthorization: Bearer {}\r\n\
         expect: 100-continue\r\ncontent-length: {}\r\n\r\n",
        key.secret,
        body.len()
    );
    let mut stream = TcpStream::connect(server.address()).await.unwrap();
    stream.write_all(head.as_bytes()).await.unwrap();
    stream.read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()]).await.unwrap();

    server.signal(Signal::SIGTERM);
    eventually("it drains", async || server.log().contains("draining")).await;
    stream.write_all(body.as_bytes()).await.unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).await.unwrap();
    assert!(answer.starts_with("HTTP/1.1 201"), "{answer}");
    assert!(server.stop().await.success());
    assert_eq!(server.stdout(), "");
}

#[tokio::test]
async fn it_listens_on_loopback_unless_told_and_says_when_it_cannot() {
    let (deployment, server) = start().await;
    let help = String::from_utf8(deployment.run(&["serve", "--help"], "").await.stdout).unwrap();
    assert!(help.contains("127.0.0.1:8080") && help.contains("SENDRY_AUTHZ_LISTEN"), "{help}");
    let error = deployment.cli_error(&["serve", "--listen", server.address()]).await;
    assert!(error.contains(&format!("cannot listen on {}", server.address())), "{error}");
}

#[tokio::test]
async fn empty_variables_and_another_programs_log_filter_change_nothing() {
    let deployment = Deployment::new().await;
    let mut command = deployment.command(&["serve"]);
    command.env("SENDRY_AUTHZ_DEMO", "").env("SENDRY_AUTHZ_POLICIES", "");
    command.env("RUST_LOG", "other=debug");
    let server = deployment.serve_with(command).await;
    assert!(server.log().contains("policies from the built-in copy"));
}
