use serde_json::json;

use super::{EVALUATION, EVALUATIONS, SEARCH, question, with};
use crate::support::{Reply, start};

const DISCOVERY: &str = "/.well-known/authzen-configuration";

#[track_caller]
fn expect_message(reply: Reply, status: u16, message: &str) {
    assert_eq!(reply.status, status, "{}", reply.text);
    assert_eq!(reply.header("content-type"), "text/plain; charset=utf-8");
    assert!(reply.text.contains(message), "{}", reply.text);
}

#[tokio::test]
async fn a_malformed_request_gets_a_400_with_a_message() {
    let (_deployment, server) = start().await;
    let good = question("key_a", "emails:read", "org_a");
    let typed = server.service.header("content-type", "Application/JSON; charset=utf-8");
    for path in [EVALUATION, EVALUATIONS, SEARCH] {
        for (field, value, message) in [
            ("subject", json!(null), "`subject`"),
            ("subject", json!("alice"), "`subject` must be an object"),
            ("subject", json!(["key", "key_a", null]), "`subject` must be an object"),
            ("subject", json!({ "id": "key_a" }), "`subject.type` is required"),
            ("resource", json!({ "type": "org" }), "`resource.id` is required"),
            ("resource.id", json!(7), "`resource.id` must be a string"),
            ("resource.properties", json!(7), "`resource.properties` must be an object"),
            ("context", json!([]), "`context` must be an object"),
        ] {
            expect_message(
                server.service.post(path, with(&good, field, value)).await,
                400,
                message,
            );
        }
        typed.post_raw(path, good.to_string()).await.expect(200);
        expect_message(server.service.post_raw(path, good.to_string()).await, 400, "Content-Type");
        for (body, message) in [("", "not JSON"), ("{", "not JSON"), ("[]", "JSON object")] {
            expect_message(typed.post_raw(path, body).await, 400, message);
        }
        let too_large = typed.post_raw(path, " ".repeat((1 << 20) + 1)).await;
        assert_eq!(too_large.header("connection"), "close");
        expect_message(too_large, 413, "1048576");
    }
    let nameless = server.service.post(EVALUATION, with(&good, "action", json!({}))).await;
    expect_message(nameless, 400, "`action.name` is required");
}

#[tokio::test]
async fn only_a_service_token_may_ask() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let key = deployment.key(&org, "full_access").await;
    for api in [server.anonymous(), server.with(&key.secret), server.with("sn_svc_unknown")] {
        for path in [EVALUATION, EVALUATIONS, SEARCH] {
            let reply = api.post(path, question(&key.id, "emails:read", &org)).await;
            assert_eq!(reply.header("www-authenticate"), "Bearer");
            expect_message(reply, 401, "service token");
        }
    }
}

#[tokio::test]
async fn any_request_id_comes_back() {
    let (_deployment, server) = start().await;
    let body = question("key_a", "emails:read", "org_a");
    for id in ["bfe9eb29-ab87-4ca3-be83-a1d5d8305716", &"x".repeat(500), "an id with spaces"] {
        for api in [server.service.clone(), server.anonymous()] {
            let reply = api.header("x-request-id", id).post(EVALUATION, body.clone()).await;
            assert_eq!(reply.header("x-request-id"), id);
        }
    }
    assert!(server.service.post(EVALUATION, body).await.header("x-request-id").starts_with("req_"));
}

#[tokio::test]
async fn discovery_uses_the_public_url_or_else_the_host() {
    let (deployment, server) = start().await;
    let metadata = |base: &str| {
        json!({
            "policy_decision_point": base,
            "access_evaluation_endpoint": format!("{base}{EVALUATION}"),
            "access_evaluations_endpoint": format!("{base}{EVALUATIONS}"),
            "search_action_endpoint": format!("{base}{SEARCH}"),
        })
    };
    assert_eq!(server.anonymous().get(DISCOVERY).await.expect(200), metadata(&server.url));
    let proxied = server.anonymous().header("x-forwarded-proto", "https");
    let reply = proxied.header("host", "pdp.example.com").get(DISCOVERY).await;
    assert_eq!(reply.header("cache-control"), "no-store");
    assert_eq!(reply.expect(200), metadata("https://pdp.example.com"));
    expect_message(proxied.header("host", "a/b").get(DISCOVERY).await, 400, "Host");

    let server = deployment.serve(&["--public-url", "https://authz.example.com/"]).await;
    let reply = server.anonymous().get(DISCOVERY).await;
    assert_eq!(reply.expect(200), metadata("https://authz.example.com"));
    for bad in ["authz.example.com", "https://example.com/?a=1", "https://me@example.com"] {
        assert!(
            deployment.cli_error(&["serve", "--public-url", bad]).await.contains("must be a URL")
        );
    }
}
