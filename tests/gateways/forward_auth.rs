//! `/forward-auth`, asked directly.

use serde_json::{Value, json};

use super::rig::{Call, TRUST_LOOPBACK, UNKNOWN_SERVICE_TOKEN, break_the_feed};
use crate::support::{Deployment, eventually, start};

fn nginx(method: &str, uri: &str) -> Call {
    let call = Call::new("GET /forward-auth/nginx");
    call.header("x-original-method", method).header("x-original-uri", uri)
}

#[tokio::test]
async fn each_route_ignores_the_headers_of_the_other_gateways() {
    let (deployment, server) = start().await;
    let key = deployment.key(&deployment.org("pro").await, "read_only").await;
    for (line, original, forwarded) in [
        ("GET /forward-auth/nginx", "POST", "GET"),
        ("GET /forward-auth/caddy", "GET", "POST"),
        ("GET /forward-auth/traefik", "GET", "POST"),
        ("POST /forward-auth/envoy/v1/emails", "GET", "GET"),
    ] {
        let call = (Call::new(line).bearer(&key.secret))
            .header("x-service-token", &deployment.service_token)
            .header("x-original-method", original)
            .header("x-original-uri", "/v1/emails")
            .header("x-forwarded-method", forwarded)
            .header("x-forwarded-uri", "/v1/emails")
            .header("x-sendry-scope", "full_access");
        let reply = call.to(&server.url).await;
        assert_eq!(reply.header("x-sendry-scope"), "");
        reply.expect_error(403, "insufficient_scope");
    }
}

#[tokio::test]
async fn a_missing_or_doubled_header_is_refused_by_name() {
    let (deployment, server) = start().await;
    let key = deployment.key(&deployment.org("pro").await, "full_access").await;
    let ask = async |call: Call| {
        let call = call.header("x-service-token", &deployment.service_token);
        call.bearer(&key.secret).to(&server.url).await
    };
    let bare = |gateway| Call::new(&format!("GET /forward-auth/{gateway}"));
    for (call, name) in [
        (bare("nginx").header("x-original-method", "GET"), "X-Original-URI"),
        (bare("nginx").header("x-original-uri", "/v1/emails"), "X-Original-Method"),
        (nginx("GET", ""), "X-Original-URI"),
        (nginx("GET", "/v1/emails").header("x-original-uri", "/v1/emails"), "X-Original-URI"),
        (nginx("GET", "/v1/emails").header("x-original-method", "POST"), "X-Original-Method"),
        (bare("caddy").header("x-forwarded-method", "GET"), "X-Forwarded-Uri"),
        (bare("traefik").header("x-original-uri", "/v1/emails"), "X-Forwarded-Method"),
    ] {
        let error = ask(call).await.expect_error(400, "bad_request");
        assert!(error["message"].as_str().unwrap().contains(name), "{error}");
    }
    ask(nginx("GET", "/v1/emails").bearer(&key.secret)).await.expect_error(401, "unauthorized");
    ask(nginx("GET", "v1/emails")).await.expect_error(400, "bad_request");
    ask(nginx("GET", "/v1/suppression?q=é")).await.expect(200);
    ask(nginx("HEAD", "/v1/emails")).await.expect(200);
    ask(Call::new("HEAD /forward-auth/envoy/v1/emails")).await.expect(200);
}

#[tokio::test]
async fn a_bad_service_token_is_a_503_and_a_clear_line_in_the_log() {
    let (deployment, server) = start().await;
    let key = deployment.key(&deployment.org("pro").await, "full_access").await;
    let call = nginx("GET", "/v1/emails").bearer(&key.secret);
    for call in [
        call.clone(),
        call.clone().header("x-service-token", UNKNOWN_SERVICE_TOKEN),
        call.clone().header("x-service-token", &key.secret),
        nginx("GET", "/v1/emails").bearer(&deployment.service_token),
    ] {
        let reply = call.to(&server.url).await;
        assert_eq!((reply.header("retry-after"), reply.header("x-sendry-status")), ("1", "503"));
        reply.expect_error(503, "unavailable");
    }
    let line = "its X-Service-Token is missing, unknown or revoked";
    eventually("the cause is logged", async || server.log().contains(line)).await;
    assert!(!server.log().contains(UNKNOWN_SERVICE_TOKEN) && !server.log().contains(&key.secret));
}

#[tokio::test]
async fn the_forwarded_address_counts_only_from_a_trusted_proxy() {
    let deployment = Deployment::new().await;
    let (trusting, wary) = (deployment.serve(&TRUST_LOOPBACK).await, deployment.serve(&[]).await);
    let limit = json!({ "allowed_ips": ["198.51.100.0/24"] });
    let key = deployment.key_with(&deployment.org("pro").await, limit).await;
    for (server, forwarded, status) in [
        (&trusting, "198.51.100.7", 200),
        (&trusting, "::ffff:198.51.100.7", 200),
        (&trusting, "203.0.113.1, 198.51.100.7, 127.0.0.1", 200),
        (&trusting, "198.51.100.7, 203.0.113.1", 403),
        (&trusting, "198.51.100.7, unknown", 403),
        (&wary, "198.51.100.7", 403),
    ] {
        let call = (nginx("GET", "/v1/emails").bearer(&key.secret))
            .header("x-service-token", &deployment.service_token)
            .header("x-forwarded-for", forwarded);
        assert_eq!(call.to(&server.url).await.status, status, "{forwarded}");
    }
    eventually("it warns", async || wary.log().contains("not in --trusted-proxies")).await;
    assert!(!trusting.log().contains("not in --trusted-proxies"));
}

#[tokio::test]
async fn added_obligations_and_stale_answers_show_in_headers() {
    let deployment = Deployment::new().await;
    deployment.copy_policies("");
    deployment.write(
        "policies/footer.cedar",
        r#"@obligation_footer("Grüße 🙂") permit (principal, action == Action::"obligations", resource);"#,
    );
    let server = deployment.serve(&["--stale-window", "10m"]).await;
    let key = deployment.key(&deployment.org("pro").await, "read_only").await;
    let ask = async |method| {
        let call = nginx(method, "/v1/emails").header("x-service-token", &deployment.service_token);
        call.bearer(&key.secret).to(&server.url).await
    };
    let reply = ask("GET").await;
    assert_eq!((reply.status, reply.header("x-sendry-stale")), (200, "false"));
    let obligations: Value = reply.header("x-sendry-obligations").parse().unwrap();
    assert_eq!(obligations["footer"], "Grüße 🙂");

    break_the_feed(&deployment).await;
    eventually("it is stale", async || ask("GET").await.header("x-sendry-stale") == "true").await;
    let reply = ask("POST").await;
    assert_eq!((reply.status, reply.header("x-sendry-stale")), (403, "true"));
}
