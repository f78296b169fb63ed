//! TLS and HTTP/2.

use std::fs;

use reqwest::{Certificate, Client, ClientBuilder, Identity, Version};
use sendry_authz::{AuthzLayer, Remote};
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::support::{Authority, Deployment, PASSWORD, PATIENCE, Reply, Run, Server, eventually};

const TLS: [&str; 4] = ["--tls-cert", "server.crt", "--tls-key", "server.key"];

fn trusting(deployment: &Deployment, authority: &str) -> ClientBuilder {
    let root = Certificate::from_pem(&fs::read(deployment.path(authority)).unwrap()).unwrap();
    Client::builder().no_proxy().tls_built_in_root_certs(false).add_root_certificate(root)
}

async fn connects(client: ClientBuilder, server: &Server) -> bool {
    client.build().unwrap().get(format!("{}/healthz", server.url)).send().await.is_ok()
}

#[tokio::test]
async fn both_versions_work_over_tls_and_in_the_clear() {
    let deployment = Deployment::new().await;
    Authority::new(&deployment, "ca").issue(&deployment, "server", 2100);
    let org = deployment.org("pro").await;
    let (key, user) =
        (deployment.key(&org, "read_only").await, deployment.user(&[(&org, "owner")]).await);
    let (mut secure, mut plain) = (deployment.serve(&TLS).await, deployment.serve(&[]).await);
    let client = || trusting(&deployment, "ca.crt");
    let mut open = Vec::new();
    for (server, client, version) in [
        (&secure, client(), Version::HTTP_2),
        (&secure, client().http1_only(), Version::HTTP_11),
        (&plain, client().http2_prior_knowledge(), Version::HTTP_2),
    ] {
        let client = client.build().unwrap();
        let post = |path: &str| client.post(format!("{}{path}", server.url));
        let check = json!({ "token": key.secret, "action": "emails:read" });
        let ask = || post("/authorize").bearer_auth(&deployment.service_token).json(&check);
        assert_eq!(ask().send().await.unwrap().version(), version);
        // More than one connection takes at a time.
        for reply in futures_util::future::join_all((0..150).map(|_| Reply::to(ask()))).await {
            assert_eq!(reply.expect(200)["allowed"], true);
        }
        let login = json!({ "email": user.email, "password": PASSWORD });
        let session =
            Reply::to(post("/v1/sessions").header("origin", &server.url).json(&login)).await;
        assert_eq!(
            session.header("set-cookie").contains("Secure"),
            server.url.starts_with("https")
        );
        session.expect(201);
        open.push(client);
    }
    for server in [&mut secure, &mut plain] {
        assert!(server.stop().await.success() && !server.log().contains("gave up"));
    }
}

#[tokio::test]
async fn http_2_states_its_limit_on_streams_and_an_idle_connection_is_closed() {
    let deployment = Deployment::new().await;
    let server = deployment.serve(&["--idle-timeout", "1s"]).await;
    let mut stream = TcpStream::connect(server.address()).await.unwrap();
    for part in [&b"PR"[..], b"I * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0"] {
        stream.write_all(part).await.unwrap();
    }
    let mut frames = Vec::new();
    tokio::time::timeout(PATIENCE, stream.read_to_end(&mut frames)).await.unwrap().unwrap();
    let settings = &frames[9..9 + usize::from(frames[2])];
    assert!(settings.chunks(6).any(|setting| setting == [0, 3, 0, 0, 0, 100]), "{settings:?}");
}

#[tokio::test]
async fn a_bad_certificate_stops_the_start_and_a_bad_replacement_stops_nothing() {
    let deployment = Deployment::new().await;
    let [first, second] = ["first", "second"].map(|name| Authority::new(&deployment, name));
    first.issue(&deployment, "server", 2100);
    second.issue(&deployment, "other", 2100);
    second.issue(&deployment, "old", 2020);
    let faults = [
        ("old.crt", "old.key", "--tls-cert expired at 2020-01-01"),
        ("other.crt", "old.key", "--tls-key does not match"),
        ("other.key", "other.crt", "--tls-cert must hold certificates"),
    ];
    let server = deployment.serve(&TLS).await;
    let install = |certificate, key| {
        for (from, to) in [(certificate, "server.crt"), (key, "server.key")] {
            fs::copy(deployment.path(from), deployment.path(to)).unwrap();
        }
    };
    for (certificate, key, fault) in faults {
        install(certificate, key);
        let refusal =
            deployment.cli_error(&[&["serve", "--listen", "127.0.0.1:0"][..], &TLS].concat()).await;
        assert!(refusal.contains(fault), "{refusal}");
        eventually(fault, async || server.log().contains(fault)).await;
        assert!(connects(trusting(&deployment, "first.crt"), &server).await);
    }
    install("other.crt", "other.key");
    eventually("it is replaced", async || {
        connects(trusting(&deployment, "second.crt"), &server).await
    })
    .await;
    assert!(!connects(trusting(&deployment, "first.crt"), &server).await);
}

#[tokio::test]
async fn with_a_client_ca_only_its_clients_get_in() {
    let deployment = Deployment::new().await;
    let [ours, theirs] = ["ca", "theirs"].map(|name| Authority::new(&deployment, name));
    ours.issue(&deployment, "server", 2100);
    let server = deployment.serve(&[&TLS[..], &["--tls-client-ca", "ca.crt"]].concat()).await;
    assert!(!connects(trusting(&deployment, "ca.crt"), &server).await);
    for (authority, year, gets_in) in
        [(&ours, 2100, true), (&ours, 2020, false), (&theirs, 2100, false)]
    {
        authority.issue(&deployment, "client", year);
        let pem = ["client.crt", "client.key"].map(|name| fs::read(deployment.path(name)).unwrap());
        let client =
            trusting(&deployment, "ca.crt").identity(Identity::from_pem(&pem.concat()).unwrap());
        assert_eq!(connects(client, &server).await, gets_in);
    }
}

/// Runs itself again as the service, since a process takes its authorities from its environment.
#[tokio::test]
async fn the_remote_layer_shows_its_certificate() {
    if let Ok(given) = std::env::var("SENDRY_TEST_REMOTE") {
        let [url, token, key] = given.split(' ').collect::<Vec<_>>().try_into().unwrap();
        let [chain, own_key] = ["client.crt", "client.key"].map(|name| fs::read(name).unwrap());
        let plain = Remote::new(url, token).unwrap().timeout(PATIENCE);
        for (remote, status) in
            [(plain.clone(), 503), (plain.client_certificate(&chain, &own_key).unwrap(), 200)]
        {
            let app = axum::Router::new().fallback(async || ()).layer(AuthzLayer::remote(remote));
            let request =
                http::Request::get("/v1/emails").header("authorization", format!("Bearer {key}"));
            let response =
                tower::ServiceExt::oneshot(app, request.body(String::new()).unwrap()).await;
            assert_eq!(response.unwrap().status(), status);
        }
        return;
    }
    let deployment = Deployment::new().await;
    let authority = Authority::new(&deployment, "ca");
    ["server", "client"].into_iter().for_each(|name| authority.issue(&deployment, name, 2100));
    let server = deployment.serve(&[&TLS[..], &["--tls-client-ca", "ca.crt"]].concat()).await;
    let key = deployment.key(&deployment.org("pro").await, "read_only").await;
    let mut service = std::process::Command::new(std::env::current_exe().unwrap());
    service.arg("the_remote_layer_shows_its_certificate").current_dir(deployment.path(""));
    service.env(
        "SENDRY_TEST_REMOTE",
        format!("{} {} {}", server.url, deployment.service_token, key.secret),
    );
    Run::of(service.env("SSL_CERT_FILE", "ca.crt")).exits(0).says("1 passed");
}
