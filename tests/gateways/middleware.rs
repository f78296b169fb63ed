//! The Node and Python middleware behaves as the layer does.

use std::{
    collections::HashSet,
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::Duration,
};

use axum::{Json, Router, extract::ConnectInfo};
use http::HeaderMap;
use serde_json::{Value, json};

use super::{
    rate_limits::{LIMITED, asks_again_and_counts_once},
    remote::allow,
    rig::{Away, Call, FRAMEWORKS, Hosted, Middleware, TRACEPARENT, UNKNOWN_SERVICE_TOKEN},
};
use crate::support::{PATIENCE, start};

#[tokio::test]
#[ignore = "needs Node.js, Python and .ci/clients.sh"]
async fn addresses_odd_requests_and_asking_again() {
    let (deployment, server) = start().await;
    let org = deployment.org("enterprise").await;
    let near = deployment.key_with(&org, json!({ "allowed_ips": ["198.51.100.7"] })).await;
    let key = deployment.key(&org, "sending_access").await;
    for way in FRAMEWORKS {
        let service =
            Middleware::start(way, &server.url, &deployment.service_token, PATIENCE).await;
        let (url, call) = (&service.url, || Call::new("GET /v1/emails"));
        for (key, peer, forwarded, status) in [
            (&near, "127.0.0.1", "198.51.100.7", 403),
            (&near, "127.0.0.9", "198.51.100.7", 200),
            (&near, "127.0.0.9", "203.0.113.1, ::ffff:198.51.100.7, 10.1.1.1:443", 200),
            (&near, "127.0.0.9", "198.51.100.7, 203.0.113.1", 403),
            (&near, "127.0.0.9", "198.51.100.7, unknown", 403),
            (&near, "127.0.0.9", "0306.51.100.7", 403),
            (&key, "127.0.0.9", "fe80::1%eth0", 200),
            (&key, "127.0.0.9", "unknown", 200),
        ] {
            let call = call().bearer(&key.secret).source(peer).header("x-forwarded-for", forwarded);
            assert_eq!(call.to(url).await.status, status, "{way}: {peer} for {forwarded}");
        }
        for odd in [
            call().bearer(&key.secret).bearer(&key.secret),
            call().header("authorization", &key.secret),
            call().header("authorization", &format!("Basic {}", key.secret)),
            call().bearer("sn_live_é"),
        ] {
            odd.to(url).await.expect_error(401, "unauthorized");
        }
        let known = || call().header("authorization", "Basic YTpi").bearer(&key.secret);
        for name in ["x-org-id", "x-request-id", "traceparent", "tracestate"] {
            for value in ["\"".repeat(9000), "é".to_owned()] {
                known().header(name, &value).to(url).await.expect(200);
            }
        }
        let long = Call::new(&format!("GET /v1/emails/{}", "a".repeat(9000)));
        long.bearer(&key.secret).to(url).await.expect_error(400, "bad_request");
        known().header("x-facts", r#"{"context": {"ip": "unknown"}}"#).to(url).await.expect(200);
        known()
            .header("x-facts", r#"{"org_id": "org_other"}"#)
            .to(url)
            .await
            .expect_error(404, "not_found");
        known().header("x-action", "no:such").to(url).await.expect_error(503, "unavailable");
        let seen = known().header("x-action", "emails:send").to(url).await.expect(200);
        assert!(
            seen["action"] == "emails:send" && !seen.to_string().contains("sn_"),
            "{way}: {seen}"
        );

        let limited = deployment.key_with(&org, LIMITED.parse().unwrap()).await;
        let send = async |is_verified: bool| {
            let facts = json!({ "context": { "domain_verified": is_verified } }).to_string();
            Call::new("POST /v1/emails")
                .bearer(&limited.secret)
                .header("x-facts", &facts)
                .to(url)
                .await
        };
        asks_again_and_counts_once(&server.with(&key.secret), &limited, send).await;
    }
}

#[tokio::test]
#[ignore = "needs Python and .ci/clients.sh"]
async fn the_fastapi_dependency_and_the_plain_python_client() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let service =
        Middleware::start("fastapi", &server.url, &deployment.service_token, PATIENCE).await;
    let ask = async |scope| {
        let key = deployment.key(&org, scope).await;
        Call::new("GET /v1/emails/plain").bearer(&key.secret).to(&service.url).await
    };
    for (scope, required) in [("read_only", "sending_access"), ("sending_access", "full_access")] {
        assert_eq!(
            ask(scope).await.expect_error(403, "insufficient_scope")["details"]["required"],
            required
        );
    }
    assert_eq!(ask("full_access").await.expect(200)["action"], "domains:write");
}

#[tokio::test]
#[ignore = "needs Node.js, Python and .ci/clients.sh"]
async fn checks_carry_the_trace_and_share_connections_and_no_decision_is_a_503() {
    let (_deployment, server) = start().await;
    let (seen, answer) = (Arc::new(Mutex::new(Vec::new())), Arc::new(Mutex::new(Value::Null)));
    let record = {
        let (seen, answer) = (seen.clone(), answer.clone());
        move |ConnectInfo(peer): ConnectInfo<SocketAddr>, headers: HeaderMap, _: String| {
            seen.lock().unwrap().push((peer, headers));
            std::future::ready(Json(answer.lock().unwrap().clone()))
        }
    };
    let stand_in = Hosted::start(Router::new().fallback(record)).await;
    let (silent, away) =
        (Hosted::start(Router::new().fallback(std::future::pending::<()>)).await, Away::new());
    let call = Call::new("GET /v1/emails").bearer("sn_live_1").header("x-request-id", "mine-1");
    let call = call.header("traceparent", TRACEPARENT).header("cookie", "private=1");
    for way in FRAMEWORKS {
        let service = Middleware::start(way, &stand_in.url, UNKNOWN_SERVICE_TOKEN, PATIENCE).await;
        *answer.lock().unwrap() = allow();
        seen.lock().unwrap().clear();
        for _ in 0..10 {
            assert_eq!(call.to(&service.url).await.expect(200)["request_id"], "mine-1");
        }
        let (peers, headers): (HashSet<_>, Vec<_>) = seen.lock().unwrap().iter().cloned().unzip();
        assert!(peers.len() <= 2 && !headers[0].contains_key("cookie"), "{way}: {peers:?}");
        assert_eq!(
            [&headers[0]["traceparent"], &headers[0]["x-request-id"]],
            [TRACEPARENT, "mine-1"]
        );
        for field in ["allowed", "principal", "obligations"] {
            *answer.lock().unwrap() = allow();
            answer.lock().unwrap()[field] = "true".into();
            call.to(&service.url).await.expect_error(503, "unavailable");
        }
        for url in [&server.url, &away.url, &silent.url] {
            let service =
                Middleware::start(way, url, UNKNOWN_SERVICE_TOKEN, Duration::from_secs(1)).await;
            let reply = call.to(&service.url).await;
            assert_eq!(
                [reply.header("retry-after"), reply.header("x-request-id")],
                ["1", "mine-1"]
            );
            reply.expect_error(503, "unavailable");
        }
    }
}
