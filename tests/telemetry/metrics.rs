//! `/metrics`.

use serde_json::json;

use crate::support::start;

#[tokio::test]
async fn the_metrics_count_what_happened_and_callers_cannot_add_labels() {
    let (deployment, server) = start().await;
    let key = deployment.key(&deployment.org("pro").await, "sending_access").await;
    for action in ["emails:send", "emails:send", "domains:write"] {
        server.may(&key.secret, action).await;
    }
    let version = server.anonymous().get("/readyz").await.expect(200)["policy_version"].take();
    for (series, expected) in [
        (r#"sendry_authz_decisions_total{action="emails:send",result="allow"}"#, 2.0),
        (r#"sendry_authz_decisions_total{action="domains:write",result="deny"}"#, 1.0),
        (r#"sendry_authz_cache_lookups_total{cache="decision",result="hit"}"#, 1.0),
        (r#"sendry_authz_cache_lookups_total{cache="credential",result="miss"}"#, 2.0),
        (
            r#"http_server_request_duration_seconds_count{http_request_method="POST",http_response_status_code="200",http_route="/authorize",url_scheme="http"}"#,
            3.0,
        ),
        (&format!(r#"sendry_authz_policy_info{{set="live",version={version}}}"#), 1.0),
    ] {
        assert_eq!(server.metric(series).await, expected, "{series}");
    }
    assert!(server.metric("sendry_authz_feed_lag_seconds").await > 0.0);

    let mut sizes = Vec::new();
    for round in 0..3 {
        let path = format!("/v1/made-up-{round}");
        server.authorize(json!({ "token": key.secret, "method": "GET", "path": path })).await;
        server.anonymous().get(&path).await;
        server.with(&key.secret).get(&format!("/v1/api-keys/key_{round}")).await;
        sizes.push(server.anonymous().get("/metrics").await.text.lines().count());
    }
    assert_eq!(sizes, [sizes[0]; 3]);
}
