//! More than a replica can take, and what valid callers see meanwhile.

use std::{
    process::Command,
    sync::atomic::{AtomicBool, Ordering::SeqCst},
};

use futures_util::future::join_all;
use sea_orm::{ConnectionTrait, TransactionTrait};
use sendry_authz::domain::random_text;
use serde_json::json;
use tempfile::TempDir;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::support::{Database, Deployment, Server, eventually, postgres_url};

const CACHE_SIZE: usize = 20;

fn guess(prefix: &str) -> String {
    format!("{prefix}{}", random_text(40))
}

/// Runs `flood` while a key is checked without pause, and another is revoked by another process.
async fn unharmed_by<T>(
    deployment: &Deployment,
    server: &Server,
    flood: impl Future<Output = T>,
) -> T {
    let org = deployment.org("pro").await;
    let valid = deployment.key(&org, "sending_access").await;
    let doomed = deployment.key(&org, "sending_access").await;
    for key in [&valid, &doomed] {
        assert_eq!(server.may(&key.secret, "emails:send").await, "allow");
    }
    let is_over = AtomicBool::new(false);
    let flooding = async {
        let outcome = flood.await;
        is_over.store(true, SeqCst);
        outcome
    };
    let checking = async {
        while !is_over.load(SeqCst) {
            assert_eq!(server.may(&valid.secret, "emails:send").await, "allow");
        }
    };
    let revoking = async {
        deployment.cli(&["key", "revoke", &doomed.id]).await;
        assert_eq!(server.may(&doomed.secret, "emails:send").await, "unauthorized");
    };
    tokio::join!(flooding, checking, revoking).0
}

#[tokio::test]
async fn a_flood_of_guesses_evicts_nothing_real_and_stalls_nothing() {
    let deployment = Deployment::new().await;
    let server = deployment.serve(&["--cache-size", &CACHE_SIZE.to_string()]).await;
    let org = deployment.org("enterprise").await;
    let mut hot = vec![server.sign_in(&deployment.user(&[(&org, "admin")]).await).await];
    for _ in 0..CACHE_SIZE / 2 {
        hot.push(deployment.key(&org, "sending_access").await.secret);
    }
    for token in &hot {
        assert_eq!(server.may(token, "emails:send").await, "allow");
    }
    // From here on only the cache knows them, so an eviction would show as a denial.
    deployment.database.execute("DELETE FROM key_secrets; DELETE FROM sessions").await;
    deployment.database.execute("DELETE FROM services").await;

    let guesser = async |_| {
        for _ in 0..CACHE_SIZE {
            for prefix in ["sn_live_", "sn_sess_"] {
                assert_eq!(server.may(&guess(prefix), "emails:send").await, "unauthorized");
            }
            let stranger = server.with(&guess("sn_svc_"));
            stranger.post("/authorize", json!({})).await.expect_error(401, "unauthorized");
        }
    };
    unharmed_by(&deployment, &server, join_all((0..32).map(guesser))).await;
    for token in &hot {
        assert_eq!(server.may(token, "emails:send").await, "allow");
    }
}

#[tokio::test]
async fn a_flood_of_sign_ins_is_shed_with_429() {
    let (deployment, server) = crate::support::start().await;
    let sign_in = async |_| {
        let body = json!({ "email": guess("someone") + "@example.com", "password": "a guess" });
        server.anonymous().post("/v1/sessions", body).await
    };
    let replies = unharmed_by(&deployment, &server, join_all((0..200).map(sign_in))).await;
    let (hashed, shed): (Vec<_>, Vec<_>) = replies.into_iter().partition(|it| it.status == 401);
    assert_eq!(hashed.len(), 50, "the limit for one address");
    assert!(shed.iter().any(|reply| reply.text.contains("Too many passwords")));
    for reply in shed {
        assert!(reply.header("retry-after").parse::<u32>().unwrap() >= 1);
        reply.expect_error(429, "rate_limited");
    }
    assert_eq!(deployment.database.count("sign_in_attempts").await, 51, "a refusal adds no row");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn look_ups_past_the_queue_are_shed_while_the_feed_and_the_cache_go_on() {
    rlimit::increase_nofile_limit(4096).unwrap();
    let database = Database::postgres(&postgres_url()).await;
    let deployment = Deployment::on(database, TempDir::new().unwrap()).await;
    let server = deployment.serve(&["--database-timeout=1m"]).await;
    let key = deployment.key(&deployment.org("pro").await, "sending_access").await;
    assert_eq!(server.may(&key.secret, "emails:send").await, "allow");
    let connection = deployment.database.connect().await;
    let holder = connection.begin().await.unwrap();
    holder.execute_unprepared("LOCK TABLE sessions").await.unwrap();

    let mut guesses = tokio::task::JoinSet::new();
    for _ in 0..512 + 8 {
        let api = server.with(&guess("sn_sess_"));
        guesses.spawn(async move { api.get("/v1/me").await });
    }
    for _ in 0..8 {
        guesses.join_next().await.unwrap().unwrap().expect_error(503, "unavailable");
    }
    deployment.store.outlast_leases().await;
    assert_eq!(server.may(&key.secret, "emails:send").await, "allow");
    server.anonymous().get("/readyz").await.expect(200);

    holder.rollback().await.unwrap();
    assert!(guesses.join_all().await.iter().all(|reply| reply.status == 401));
}

/// Opens connections until one is refused.
async fn takes_no_more_connections_than(limit: usize, deployment: &Deployment, server: &Server) {
    let org = deployment.org("pro").await;
    let cold = deployment.key(&org, "sending_access").await;
    let mut held = Vec::new();
    let refusal = loop {
        let mut stream = TcpStream::connect(server.address()).await.unwrap();
        let answer = exchange(&mut stream, "/healthz", "none").await;
        if !answer.starts_with("HTTP/1.1 200") {
            break answer;
        }
        held.push(stream);
        assert!(held.len() <= limit);
    };
    assert_eq!(held.len(), limit);
    assert!(refusal.starts_with("HTTP/1.1 503") && refusal.contains("retry-after: 1"), "{refusal}");

    // Those who are in are served, and there are descriptors left to open the database with.
    let asking = held.iter_mut().map(|stream| exchange(stream, "/v1/api-keys", &cold.secret));
    assert!(join_all(asking).await.iter().all(|answer| answer.starts_with("HTTP/1.1 200")));
    drop(held);
    eventually("there is room", async || server.anonymous().get("/readyz").await.status == 200)
        .await;
    assert!(!server.log().contains("cannot accept"));
}

async fn exchange(stream: &mut TcpStream, path: &str, token: &str) -> String {
    let request =
        format!("GET {path} HTTP/1.1\r\nhost: test\r\nauthorization: Bearer {token}\r\n\r\n");
    stream.write_all(request.as_bytes()).await.unwrap();
    let mut answer = Vec::new();
    while !answer.ends_with(b"}") && stream.read_buf(&mut answer).await.unwrap() > 0 {}
    String::from_utf8(answer).unwrap()
}

/// `serve`, under these arguments of `ulimit`.
fn limited(deployment: &Deployment, limit: &str, options: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", &format!("ulimit {limit} && exec \"$0\" serve {options}")]);
    command.arg(env!("CARGO_BIN_EXE_sendry-authz")).current_dir(deployment.path(""));
    command.env("SENDRY_AUTHZ_DATABASE_URL", &deployment.database.url).env_remove("RUST_LOG");
    command.env("SENDRY_AUTHZ_LISTEN", "127.0.0.1:0");
    command
}

#[tokio::test]
async fn a_low_soft_limit_on_open_files_is_raised_to_fit_max_connections() {
    let deployment = Deployment::new().await;
    let command = limited(&deployment, "-Sn 40", "--max-connections 60");
    takes_no_more_connections_than(60, &deployment, &deployment.serve_with(command).await).await;
}

#[tokio::test]
async fn a_low_hard_limit_on_open_files_lowers_max_connections() {
    let deployment = Deployment::new().await;
    let server = deployment.serve_with(limited(&deployment, "-n 128", "")).await;
    assert!(server.log().contains("leaves room for 32 connections"));
    takes_no_more_connections_than(32, &deployment, &server).await;

    let output = limited(&deployment, "-n 64", "").output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("64 open files is too low"));
    assert!(!output.status.success());
}
