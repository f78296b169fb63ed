//! What the shipped nginx, Caddy and Traefik files promise, beyond the table of cases.

use axum::Router;
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use super::rig::{
    Away, Call, Hosted, Kind, Proxy, TRACEPARENT, TRUST_LOOPBACK, UNKNOWN_SERVICE_TOKEN,
    break_the_feed, echo, through_each_gateway,
};
use crate::support::{Api, Deployment, PASSWORD, Server, eventually};

through_each_gateway!(
    the_customers_own_headers_change_nothing,
    the_address_is_the_one_that_connected,
    bodies_of_any_size_go_to_the_service_only,
    only_the_customers_routes_of_the_server_are_exposed,
    the_server_is_told_the_host_scheme_and_trace,
    every_failure_is_a_refusal,
    a_policys_message_and_a_stale_mark_come_through,
);

struct Site {
    proxy: Proxy,
    server: Server,
    service: Hosted,
    org: String,
    deployment: Deployment,
}

impl Site {
    async fn new(kind: Kind) -> Self {
        Self::on(kind, Deployment::new().await, &TRUST_LOOPBACK).await
    }

    async fn on(kind: Kind, deployment: Deployment, arguments: &[&str]) -> Self {
        let server = deployment.serve(arguments).await;
        let service = Hosted::start(Router::new().fallback(echo)).await;
        let proxy = Proxy::start(kind, &server.url, &service.url, &deployment.service_token).await;
        Self { proxy, server, service, org: deployment.org("pro").await, deployment }
    }

    async fn key(&self, scope: &str) -> String {
        self.deployment.key(&self.org, scope).await.secret
    }
}

async fn the_customers_own_headers_change_nothing(kind: Kind) {
    let site = Site::new(kind).await;
    let key = site.deployment.key_with(&site.org, json!({ "mode": "test" })).await;
    let names = "x-sendry-principal-id x-sendry-org-id x-sendry-scope x-sendry-mode x-sendry-stale \
        x-sendry-delivery x-sendry-delivery x-sendry-verify-domain x-sendry-obligations \
        x_sendry_delivery x-sendry_mode x.sendry.scope x-service-token x-original-url forwarded \
        x-forwarded-for x_forwarded_for x-forwarded-host x-forwarded-proto x-forwarded-prefix \
        x-forwarded-protocol x-forwarded-scheme x-forwarded-server x-forwarded-ssl x-original-host \
        x-original-forwarded-for x-real-ip x-http-method-override x_http_method_override \
        x_forwarded_ssl x-rewrite-url";
    let forge = |line| {
        let call = Call::new(line).bearer(&key.secret).header("connection", "x-sendry-delivery");
        let call = names.split_whitespace().fold(call, |call, name| call.header(name, "forged"));
        ["x-original", "x-forwarded"].into_iter().fold(call, |call, prefix| {
            call.header(&format!("{prefix}-method"), "GET")
                .header(&format!("{prefix}-uri"), "/v1/emails/forged")
        })
    };
    forge("POST /v1/domains").to(&site.proxy.url).await.expect_error(403, "insufficient_scope");

    let reply = forge("POST /v1/emails").to(&site.proxy.url).await;
    assert!(!reply.text.contains("forged") && !reply.text.contains("sn_svc_"), "{}", reply.text);
    // Traefik cannot add the id to the service's own response.
    if kind != Kind::Traefik {
        assert_eq!(reply.body["headers"]["x-request-id"], reply.header("x-request-id"));
    }
    let headers = reply.expect(200)["headers"].take();
    assert_eq!(headers["x-sendry-principal-id"], key.id);
    assert_eq!(headers["x-sendry-delivery"], "capture");

    let slip = Call::new("GET /v1/emails").bearer(&key.secret).header("x-request-id", &key.secret);
    let headers = slip.to(&site.proxy.url).await.expect(200)["headers"].take();
    assert!(!headers["x-request-id"].as_str().unwrap().contains("sn_"));

    let twice = Call::new("GET /v1/emails").bearer(&key.secret).bearer(&key.secret);
    let (status, code) = match kind {
        Kind::Nginx => (400, "bad_request"),
        Kind::Caddy | Kind::Traefik => (401, "unauthorized"),
    };
    twice.to(&site.proxy.url).await.expect_error(status, code);
}

async fn the_address_is_the_one_that_connected(kind: Kind) {
    let site = Site::new(kind).await;
    let key = site.deployment.key_with(&site.org, json!({ "allowed_ips": ["127.0.0.2"] })).await;
    for line in ["GET /v1/emails", "GET /v1/api-keys"] {
        let call = Call::new(line).bearer(&key.secret);
        call.clone().source("127.0.0.2").to(&site.proxy.url).await.expect(200);
        for source in ["127.0.0.1", "127.0.0.3"] {
            let call = call.clone().source(source).header("x-forwarded-for", "127.0.0.2");
            call.to(&site.proxy.url).await.expect_error(403, "ip_not_allowed");
        }
    }
}

async fn bodies_of_any_size_go_to_the_service_only(kind: Kind) {
    let site = Site::new(kind).await;
    let (key, url) = (site.key("sending_access").await, &site.proxy.url);
    let send = Call::new("POST /v1/emails").bearer(&key);
    for size in [1, 8 << 20] {
        let call = send.clone().body(vec![b'x'; size]);
        assert_eq!(call.to(url).await.expect(200)["body_bytes"], size);
        let chunked = call.header("transfer-encoding", "chunked");
        assert_eq!(chunked.to(url).await.expect(200)["body_bytes"], size);
    }
    let refused = Call::new("POST /v1/domains").bearer(&key).body(vec![b'x'; 32 << 10]);
    refused.to(url).await.expect_error(403, "insufficient_scope");
    assert_eq!(Call::new("HEAD /v1/emails").bearer(&key).to(url).await.status, 200);
    assert_eq!(Call::new("HEAD /v1/emails").to(url).await.status, 401);
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn what_nginx_refuses_by_itself_is_json_too() {
    let site = Site::new(Kind::Nginx).await;
    let long = "a".repeat(9000);
    for (line, header, status, code) in [
        ("POST /v1/emails", "content-length: 60000000", 413, "payload_too_large"),
        ("POST /v1/api-keys", "content-length: 60000000", 413, "payload_too_large"),
        ("GET /../v1/emails", "accept: */*", 400, "bad_request"),
        ("GET /v1/emails/%00", "accept: */*", 400, "bad_request"),
        ("TRACE /v1/emails", "accept: */*", 400, "bad_request"),
        (&format!("GET /v1/emails/{long}"), "accept: */*", 400, "bad_request"),
        ("GET /v1/emails", &format!("accept: {long}"), 400, "bad_request"),
    ] {
        let address = site.proxy.url.trim_start_matches("http://");
        let mut stream = TcpStream::connect(address).await.unwrap();
        let request =
            format!("{line} HTTP/1.1\r\nhost: a\r\nconnection: close\r\n{header}\r\n\r\n");
        stream.write_all(request.as_bytes()).await.unwrap();
        let mut response = Vec::new();
        while !response.ends_with(b"}}") && stream.read_buf(&mut response).await.unwrap() > 0 {}
        let response = String::from_utf8(response).unwrap();
        assert!(response.starts_with(&format!("HTTP/1.1 {status}")), "{line:.30}: {response}");
        assert!(response.contains(&format!(r#"{{"error":{{"code":"{code}""#)), "{response}");
    }
}

async fn only_the_customers_routes_of_the_server_are_exposed(kind: Kind) {
    let site = Site::new(kind).await;
    let (key, admin) = (site.key("full_access").await, site.deployment.service(true).await);
    let api = Api::new(&site.proxy.url);
    let user = site.deployment.user(&[(&site.org, "owner")]).await;
    let sign_in = json!({ "email": user.email, "password": PASSWORD });
    let session = api.post("/v1/sessions", sign_in).await.expect(201);
    let session = session["token"].as_str().unwrap();
    let browser = api.header("cookie", &format!("sendry_session={session}"));
    let browser = browser.header("origin", &site.proxy.url);
    browser.post("/v1/api-keys", json!({ "name": "Made in a browser" })).await.expect(201);
    for path in ["/v1/me", "/v1/audit-events?limit=1", "/v1/api-keys/"] {
        let direct = site.server.with(session).get(path).await.expect(200);
        assert_eq!(browser.get(path).await.expect(200), direct);
    }

    for line in [
        "POST /authorize",
        "GET /admin/v1/orgs",
        "POST /access/v1/evaluation",
        "GET /metrics",
        "GET /readyz",
        "GET /forward-auth/nginx",
        "GET /forward-auth/envoy/v1/me",
        "GET /v1/members",
    ] {
        let call = Call::new(line).header("x-service-token", &admin);
        call.clone().bearer(&admin).to(&site.proxy.url).await.expect_error(401, "unauthorized");
        call.bearer(&key).to(&site.proxy.url).await.expect_error(404, "not_found");
    }
    let internal = Call::new("GET /_sendry/check").bearer(&key);
    internal.to(&site.proxy.url).await.expect_error(404, "not_found");
}

/// The server is an echo here, so that a request which reaches it shows.
async fn the_server_is_told_the_host_scheme_and_trace(kind: Kind) {
    let tell = async |request: axum::extract::Request| {
        let (status, seen) = (http::StatusCode::FORBIDDEN, echo(request).await);
        (
            status,
            [("x-sendry-status", "403".to_owned()), ("x-sendry-error", seen.to_string())],
            seen,
        )
    };
    let (server, service) = (Hosted::start(Router::new().fallback(tell)).await, Away::new());
    let proxy = Proxy::start(kind, &server.url, &service.url, UNKNOWN_SERVICE_TOKEN).await;

    for line in ["GET /dashboard", "POST /dashboard/keys?a=1", "DELETE /v1/sessions/current"] {
        let call = Call::new(line).source("127.0.0.2").header("x-forwarded-proto", "https");
        let seen = call.to(&proxy.url).await.body;
        assert_eq!(seen["line"], line);
        assert_eq!(seen["headers"]["host"], proxy.url.trim_start_matches("http://"));
        assert_eq!(seen["headers"]["x-forwarded-for"], "127.0.0.2");
        assert_eq!(seen["headers"]["x-forwarded-proto"], "http");
        assert_eq!(seen["headers"].get("x-service-token"), None);
    }

    let traced = (Call::new("POST /v1/emails?a=1").body("private"))
        .header("traceparent", TRACEPARENT)
        .header("tracestate", "a=1")
        .header("x-request-id", "mine-1")
        .header("cookie", "private=1");
    let seen = traced.to(&proxy.url).await.body;
    assert!(seen["line"].as_str().unwrap().starts_with("GET /forward-auth/"), "{seen}");
    assert_eq!((&seen["body_bytes"], seen["headers"].get("cookie")), (&json!(0), None));
    assert_eq!(seen["headers"]["traceparent"], TRACEPARENT);
    assert_eq!(seen["headers"]["tracestate"], "a=1");
    assert_eq!(seen["headers"]["x-request-id"], "mine-1");

    // Normalized, each of these is /v1/me. As written, each is a private route of the server.
    for line in ["GET /admin/v1/orgs/..%2F..%2F..%2Fv1%2Fme", "GET /forward-auth/envoy/../../v1/me"]
    {
        let reply = Call::new(line).to(&proxy.url).await;
        assert!(reply.status >= 400 && reply.body["line"] != line, "{reply:?}");
    }
}

async fn every_failure_is_a_refusal(kind: Kind) {
    let site = Site::new(kind).await;
    let (key, away) = (site.key("full_access").await, Away::new());
    let silent = Hosted::start(Router::new().fallback(std::future::pending::<()>)).await;
    let (authz, service) = (&site.server.url, &site.service.url);
    let token = site.deployment.service_token.as_str();
    for (authz, service, token, line, status_of_traefik) in [
        (authz, service, UNKNOWN_SERVICE_TOKEN, "POST /v1/emails", 503),
        (&away.url, service, token, "POST /v1/emails", 500),
        (&away.url, service, token, "POST /v1/api-keys", 502),
        (&silent.url, service, token, "GET /v1/emails", 500),
        (authz, &away.url, token, "POST /v1/emails", 502),
    ] {
        let proxy = Proxy::start(kind, authz, service, token).await;
        let reply = Call::new(line).bearer(&key).body("{}").to(&proxy.url).await;
        // Traefik's own errors cannot be reworded without a server for error pages.
        if kind == Kind::Traefik && status_of_traefik != 503 {
            assert_eq!(reply.status, status_of_traefik, "{line}: {reply:?}");
        } else {
            assert_eq!(reply.header("retry-after"), "1", "{reply:?}");
            assert_eq!(reply.header("content-type"), "application/json");
            reply.expect_error(503, "unavailable");
        }
        assert!(!proxy.log().contains(&key) && !proxy.log().contains(token), "{}", proxy.log());
    }
}

async fn a_policys_message_and_a_stale_mark_come_through(kind: Kind) {
    let message = format!("Grüße 🙂 'a' $host {{http.request.host}} {}", "ü".repeat(200));
    let deployment = Deployment::new().await;
    deployment.copy_policies("");
    let policy = r#"forbid (principal, action == Action::"emails:send", resource);"#;
    deployment
        .write("policies/a.cedar", format!(r#"@code("paused") @message("{message}") {policy}"#));
    let site = Site::on(kind, deployment, &["--stale-window", "10m"]).await;
    let api = Api::new(&site.proxy.url).bearer(&site.key("full_access").await);
    let error = api.post("/v1/emails", json!({})).await.expect_error(403, "paused");
    assert_eq!(error["message"], message);

    break_the_feed(&site.deployment).await;
    eventually("the service is told", async || {
        api.get("/v1/emails").await.expect(200)["headers"]["x-sendry-stale"] == "true"
    })
    .await;
    assert_eq!(api.post("/v1/emails", json!({})).await.header("x-sendry-stale"), "true");
}
