//! The remote layer's side of the wire, against stand-ins for the server.

use std::{
    collections::HashSet,
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::Duration,
};

use axum::{Json, Router, extract::ConnectInfo, routing::post};
use http::{HeaderMap, StatusCode};
use sendry_authz::{AuthzLayer, Remote, RemoteError};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpListener,
};
use tracing::instrument::WithSubscriber;

use super::rig::{Away, Call, Hosted, TRACEPARENT, UNKNOWN_SERVICE_TOKEN, describe, remote_layer};
use crate::support::{Reply, start};

const TOKEN: &str = UNKNOWN_SERVICE_TOKEN;

pub fn allow() -> Value {
    json!({
        "allowed": true, "action": "emails:read", "a_newer_field": 1,
        "principal":
            { "type": "key", "id": "key_1", "org_id": "org_1", "scope": "read_only", "mode": "live" },
        "obligations": { "delivery": "live", "verify_domain": true, "region": "eu" },
    })
}

async fn one_request(layer: AuthzLayer) -> Reply {
    let service = Hosted::start(Router::new().fallback(describe).layer(layer)).await;
    Call::new("GET /v1/emails").bearer("sn_live_1").to(&service.url).await
}

#[tokio::test]
async fn questions_carry_the_trace_and_request_id_and_share_connections() {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let record = {
        let seen = seen.clone();
        move |ConnectInfo(peer): ConnectInfo<SocketAddr>, headers: HeaderMap, Json(body)| {
            seen.lock().unwrap().push((peer, headers, body));
            async { Json(allow()) }
        }
    };
    let stand_in = Hosted::start(Router::new().route("/prefix/authorize", post(record))).await;
    let layer = remote_layer(&format!("{}/prefix", stand_in.url), TOKEN);
    let service = Hosted::start(Router::new().fallback(describe).layer(layer)).await;
    let plain = Call::new("GET /v1/emails?to=a@example.com").bearer("sn_live_1");
    let traced = (plain.clone().header("traceparent", TRACEPARENT))
        .header("tracestate", "a=1")
        .header("tracestate", "b=2")
        .header("x-request-id", "mine-1")
        .header("cookie", "private=1");
    for _ in 0..10 {
        assert_eq!(traced.to(&service.url).await.expect(200)["obligations"]["region"], "eu");
    }
    let new_id = plain.to(&service.url).await.expect(200)["request_id"].take();

    let seen: Vec<(SocketAddr, HeaderMap, Value)> = seen.lock().unwrap().clone();
    let (_, headers, body) = &seen[0];
    assert_eq!(headers["traceparent"], TRACEPARENT);
    assert_eq!(headers.get_all("tracestate").iter().collect::<Vec<_>>(), ["a=1", "b=2"]);
    assert_eq!(headers["x-request-id"], "mine-1");
    assert_eq!(headers["authorization"], format!("Bearer {TOKEN}"));
    assert!(!headers.contains_key("cookie"));
    let context = json!({ "ip": "127.0.0.1" });
    let question =
        json!({ "token": "sn_live_1", "method": "GET", "path": "/v1/emails", "context": context });
    assert_eq!(*body, question);
    assert_eq!(new_id, seen[10].1["x-request-id"].to_str().unwrap());
    assert!(!seen[10].1.contains_key("traceparent"));
    let connections: HashSet<_> = seen.iter().map(|(peer, ..)| peer).collect();
    assert!(connections.len() <= 2, "{connections:?}");
}

#[tokio::test]
async fn anything_but_a_whole_decision_is_a_503() {
    let without = |field: &str| {
        let mut answer = allow();
        answer.as_object_mut().unwrap().remove(field);
        answer.to_string()
    };
    let error = json!({ "code": "forbidden", "message": "No." });
    for (status, body) in [
        (200, String::new()),
        (200, "<html>".to_owned()),
        (200, without("allowed")),
        (200, without("principal")),
        (200, without("obligations")),
        (200, allow().to_string().replace("\"delivery\":\"live\"", "\"delivery\":\"later\"")),
        (200, json!({ "allowed": false, "status": 200, "error": error }).to_string()),
        (200, format!("{}{}", allow(), " ".repeat(2 << 20))),
        (302, allow().to_string()),
        (401, json!({ "error": error }).to_string()),
        (500, allow().to_string()),
    ] {
        let answer = (StatusCode::from_u16(status).unwrap(), body);
        let stand_in = Hosted::start(Router::new().fallback(answer)).await;
        one_request(remote_layer(&stand_in.url, TOKEN)).await.expect_error(503, "unavailable");
    }
}

#[tokio::test]
async fn a_server_that_is_away_or_silent_is_a_503() {
    let away = Away::new();
    let reply = one_request(remote_layer(&away.url, TOKEN)).await;
    assert_eq!(reply.header("retry-after"), "1");
    reply.expect_error(503, "unavailable");

    let silent = Hosted::start(Router::new().fallback(std::future::pending::<()>)).await;
    let remote = Remote::new(&silent.url, TOKEN).unwrap().timeout(Duration::from_millis(50));
    one_request(AuthzLayer::remote(remote)).await.expect_error(503, "unavailable");
}

#[tokio::test]
async fn a_connection_that_closes_before_the_answer_is_tried_once_more() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        let (mut first, _) = listener.accept().await.unwrap();
        first.read_u8().await.unwrap();
        first.shutdown().await.unwrap();
        axum::serve(listener, Router::new().fallback(Json(allow()))).await.unwrap();
    });
    one_request(remote_layer(&url, TOKEN)).await.expect(200);
}

#[tokio::test]
async fn a_bad_service_token_is_a_503_for_the_customer_and_a_clear_line_in_the_log() {
    let (deployment, server) = start().await;
    let key = deployment.key(&deployment.org("pro").await, "read_only").await;
    let app = Router::new().fallback(describe).layer(remote_layer(&server.url, TOKEN));
    let request = http::Request::get("/v1/emails")
        .header("authorization", format!("Bearer {}", key.secret))
        .body(axum::body::Body::empty());
    let log_file = std::fs::File::create(deployment.path("layer.log")).unwrap();
    let logger = tracing_subscriber::fmt().with_writer(Arc::new(log_file)).finish();
    // With one subscriber only, tracing lets another test's thread switch the log line off.
    let _second = tracing::Dispatch::new(tracing_subscriber::registry());
    let response = tower::ServiceExt::oneshot(app, request.unwrap()).with_subscriber(logger).await;
    assert_eq!(response.unwrap().status(), 503);

    let log = std::fs::read_to_string(deployment.path("layer.log")).unwrap();
    assert!(log.contains("the service token is unknown or revoked"), "{log}");
    assert!(!log.contains(TOKEN) && !log.contains(&key.secret), "{log}");
}

#[tokio::test]
async fn the_url_and_token_are_taken_as_people_paste_them_or_refused_at_once() {
    let stand_in = Hosted::start(Router::new().route("/authorize", post(Json(allow())))).await;
    for ending in ["", "/", "/authorize", "/authorize/", "\r\n"] {
        let layer = remote_layer(&format!("{}{ending}", stand_in.url), &format!(" {TOKEN}\r\n"));
        assert!(!format!("{layer:?}").contains(TOKEN));
        one_request(layer).await.expect(200);
    }
    for url in [
        "",
        "127.0.0.1:1",
        "ftp://127.0.0.1",
        "http://",
        "http://127.0.0.1:99999",
        "http://user:password@127.0.0.1",
        "http://127.0.0.1?a=1",
        "http://127.0.0.1#a",
    ] {
        assert!(matches!(Remote::new(url, TOKEN), Err(RemoteError::Url)), "{url}");
    }
    for token in ["", "svc_1", "sn_live_1", "sn_svc_a\nb"] {
        let refused = Remote::new(&stand_in.url, token);
        assert!(matches!(refused, Err(RemoteError::ServiceToken)), "{token}");
    }
}
