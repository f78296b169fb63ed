//! Replicas that count in Redis.

use std::{
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use futures_util::future::join_all;
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use tokio::net::TcpStream;

use super::{HOUR, allowed, rate, sending};
use crate::support::{Authority, Deployment, Run, Server, eventually};

const PASSWORD: &str = "p@ss word";
const IS_SHARED: &str = "sendry_authz_rate_limit_shared";

/// Over TLS, with a password. Killed when dropped.
struct Redis {
    child: Child,
    port: u16,
}

impl Redis {
    async fn new(deployment: &Deployment) -> Self {
        Authority::new(deployment, "ca").issue(deployment, "redis", 2100);
        let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        Self::on(deployment, port).await
    }

    async fn on(deployment: &Deployment, port: u16) -> Self {
        let settings = format!(
            "--bind 127.0.0.1 --port 0 --tls-port {port} --tls-cert-file redis.crt --tls-key-file redis.key --tls-auth-clients no"
        );
        let mut command = Command::new("redis-server");
        command.args(settings.split(' ')).args(["--save", "", "--requirepass", PASSWORD]);
        let child = command.current_dir(deployment.path("")).stdout(Stdio::null()).spawn();
        let redis = Self { child: child.expect("needs redis-server on PATH"), port };
        eventually("Redis listens", async || TcpStream::connect(("127.0.0.1", port)).await.is_ok())
            .await;
        redis
    }

    fn command(&self, deployment: &Deployment, password: &str, timeout: &str) -> Command {
        deployment.write("url", format!("rediss://:{password}@127.0.0.1:{}\n", self.port));
        let mut command = deployment.command(&["serve", "--rate-limit-store-file", "url"]);
        command.args(["--rate-limit-store-timeout", timeout]).env("SSL_CERT_FILE", "ca.crt");
        command
    }

    async fn replica(&self, deployment: &Deployment, timeout: &str) -> Server {
        let server =
            deployment.serve_with(self.command(deployment, "p%40ss%20word", timeout)).await;
        eventually("it shares", async || server.metric(IS_SHARED).await == 1.0).await;
        server
    }

    async fn three_replicas(&self, deployment: &Deployment) -> [Server; 3] {
        let replica = async || self.replica(deployment, "30s").await;
        [replica().await, replica().await, replica().await]
    }

    fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id().cast_signed()), signal).unwrap();
    }
}

impl Drop for Redis {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn three_replicas_allow_no_more_than_the_limit_and_at_most_5_percent_less() {
    let deployment = Deployment::new().await;
    let (redis, org) = (Redis::new(&deployment).await, deployment.org("pro").await);
    let replicas = redis.three_replicas(&deployment).await;
    for limit in [100, 4000] {
        for percents in [[50, 50, 50], [140, 9, 1], [148, 1, 1]] {
            let key = deployment.key_with(&org, rate(limit as i64, HOUR)).await;
            let each = replicas.iter().zip(percents).flat_map(|(server, percent)| {
                let mut left = limit * percent / 100;
                std::iter::from_fn(move || {
                    let sends = left.min(limit / 40);
                    left -= sends;
                    (sends > 0).then_some((server, sends))
                })
            });
            let total: usize = join_all(each.map(|(server, sends)| allowed(server, &key, sends)))
                .await
                .into_iter()
                .sum();
            println!("{total} of {limit} with {percents:?}");
            assert!(
                (limit * 95 / 100..=limit).contains(&total),
                "{total} of {limit}, {percents:?}"
            );
        }
    }

    let (key, server) = (deployment.key_with(&org, rate(1_000_000, HOUR)).await, &replicas[0]);
    let trips = async || server.metric("sendry_authz_rate_limit_round_trips_total").await;
    let before = trips().await;
    assert_eq!(allowed(server, &key, 100).await, 100);
    assert!(trips().await - before < 10.0);
    // What one replica took and did not use comes back for the others.
    eventually("it is given back", async || {
        replicas[1].authorize(sending(&key)).await["rate_limit"]["remaining"].as_u64()
            > Some(995_000)
    })
    .await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_window_slides_over_replicas_and_a_refusal_spends_from_neither_limit() {
    let deployment = Deployment::new().await;
    let (redis, org) = (Redis::new(&deployment).await, deployment.org("pro").await);
    let replicas = redis.three_replicas(&deployment).await;
    deployment.cli(&["org", "set-rate-limit", &org, "15/h"]).await;
    let key = deployment.key_with(&org, rate(5, 1)).await;
    let mut spans = Vec::new();
    let mut servers = replicas.iter().cycle();
    eventually("the hour's are used up", async || {
        let sent = Instant::now();
        let verdict = servers.next().unwrap().authorize(sending(&key)).await;
        spans.extend((verdict["allowed"] == true).then(|| (sent, Instant::now())));
        verdict["status"] == 429 && verdict["rate_limit"]["limit"] == 15
    })
    .await;
    assert_eq!(spans.len(), 15);
    assert!(spans.windows(6).all(|six| six[5].1 - six[0].0 >= Duration::from_secs(1)));

    let mut refused = sending(&key);
    (refused["again"], refused["context"]["domain_verified"]) = ("instead".into(), false.into());
    // A request that no longer counts frees nothing.
    refused["age_ms"] = (2 * HOUR * 1000).into();
    replicas[0].authorize(refused.clone()).await;
    assert_eq!(allowed(&replicas[0], &key, 1).await, 0);
    refused["age_ms"] = (spans[14].0.elapsed().as_millis() as u64).into();
    replicas[0].authorize(refused).await;
    eventually("that one is given back", async || allowed(&replicas[1], &key, 1).await == 1).await;
    deployment.cli(&["org", "set-rate-limit", &org, "15/2h"]).await;
    assert_eq!(allowed(&replicas[2], &key, 1).await, 0);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn while_the_store_is_silent_or_gone_each_counts_alone_and_then_they_share_again() {
    let deployment = Deployment::new().await;
    let (mut redis, org) = (Redis::new(&deployment).await, deployment.org("pro").await);
    let replicas = [redis.replica(&deployment, "2s").await, redis.replica(&deployment, "2s").await];
    let [first, second] = &replicas;
    for signal in [Signal::SIGSTOP, Signal::SIGKILL] {
        let key = deployment.key_with(&org, rate(10, HOUR)).await;
        assert_eq!(allowed(first, &key, 4).await, 4);
        redis.signal(signal);
        assert_eq!([allowed(first, &key, 20).await, allowed(second, &key, 20).await], [6, 10]);
        assert_eq!(first.metric(IS_SHARED).await, 0.0);
        match signal {
            Signal::SIGSTOP => redis.signal(Signal::SIGCONT),
            _ => redis = Redis::on(&deployment, redis.port).await,
        }
        for server in &replicas {
            eventually("it shares again", async || server.metric(IS_SHARED).await == 1.0).await;
        }
        let key = deployment.key_with(&org, rate(10, HOUR)).await;
        assert_eq!([allowed(first, &key, 6).await, allowed(second, &key, 6).await], [6, 4]);
    }
    assert_eq!(first.metric("sendry_authz_rate_limit_fallbacks_total").await, 40.0);
    let log = first.log();
    assert_eq!(
        ["counts alone", "shared again", "p@ss", "p%40ss"].map(|it| log.matches(it).count()),
        [2, 2, 0, 0]
    );

    let mut wrong = redis.command(&deployment, "hunter2", "2s");
    Run::of(wrong.args(["--listen", "127.0.0.1:0"])).exits(1).says("refuses").never_says("hunter2");
}

#[tokio::test]
async fn a_store_that_is_away_at_the_start_is_logged_and_a_bad_url_is_not_repeated() {
    let deployment = Deployment::new().await;
    let closed = tokio::net::TcpSocket::new_v4().unwrap();
    closed.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let url = format!("redis://{}", closed.local_addr().unwrap());
    let server = deployment.serve(&["--rate-limit-store", &url]).await;
    let key = deployment.key_with(&deployment.org("pro").await, rate(3, HOUR)).await;
    assert_eq!(allowed(&server, &key, 5).await, 3);
    assert!(server.log().contains("each replica counts alone"));
    let refusal = deployment.cli_error(&["serve", "--rate-limit-store", "hunter2@127.0.0.1"]).await;
    assert!(
        refusal.contains("must look like redis://") && !refusal.contains("hunter2"),
        "{refusal}"
    );
}
