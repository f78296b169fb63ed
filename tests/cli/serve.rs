//! Starting and stopping the server.

use nix::sys::signal::Signal;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::support::{Api, Deployment, PATIENCE, eventually, start};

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

#[tokio::test]
async fn during_the_shutdown_delay_it_is_unready_and_still_serves() {
    let deployment = Deployment::new().await;
    let key = deployment.key(&deployment.org("pro").await, "read_only").await;
    let mut server = deployment.serve(&["--shutdown-delay", "1h"]).await;
    server.anonymous().get("/readyz").await.expect(200);
    server.signal(Signal::SIGTERM);
    eventually("it is unready", async || server.anonymous().get("/readyz").await.status == 503)
        .await;
    let new_client = Api::new(&server.url);
    assert_eq!(new_client.get("/readyz").await.body["status"], "stopping");
    new_client.get("/healthz").await.expect(200);
    assert_eq!(server.may(&key.secret, "emails:read").await, "allow");
    server.signal(Signal::SIGINT);
    assert!(server.stop().await.success());

    let mut server = deployment.serve(&["--shutdown-delay", "200ms"]).await;
    assert!(server.stop().await.success());
}

#[tokio::test]
async fn the_idle_timeout_decides_how_long_a_quiet_connection_is_kept() {
    let deployment = Deployment::new().await;
    let patient = deployment.serve(&["--idle-timeout", "10m"]).await;
    let mut kept = TcpStream::connect(patient.address()).await.unwrap();
    // A later connection that the default has closed shows that the first has outlived it.
    for options in [&["--idle-timeout", "300ms"][..], &[]] {
        let server = deployment.serve(options).await;
        let mut quiet = TcpStream::connect(server.address()).await.unwrap();
        let closed = tokio::time::timeout(PATIENCE, quiet.read_u8()).await.unwrap();
        assert!(closed.is_err());
    }
    kept.write_all(b"GET /healthz HTTP/1.0\r\n\r\n").await.unwrap();
    let mut answer = String::new();
    kept.read_to_string(&mut answer).await.unwrap();
    assert!(answer.contains("200 OK"), "{answer}");
}
