//! Each way in holds a key to its rate limit, and says so in its headers.

use axum::Router;
use sendry_authz::{AuthzLayer, Engine, EngineOptions};
use serde_json::json;

use super::{
    mail_service,
    rig::{Call, Hosted, Kind, Proxy, echo, remote_layer, through_each_gateway},
};
use crate::support::{Api, Reply, TestKey, eventually, start};

pub const LIMITED: &str = r#"{"rate_limit": {"requests": 3, "window_seconds": 3600}}"#;

fn assert_throttled(reply: Reply) {
    let seconds: u32 = reply.header("retry-after").parse().unwrap();
    assert!((3500..=3600).contains(&seconds), "{reply:?}");
    let names = ["ratelimit-limit", "ratelimit-remaining", "ratelimit-reset"];
    assert_eq!(names.map(|name| reply.header(name)), ["3", "0", &seconds.to_string()]);
    reply.expect_error(429, "rate_limited");
}

/// `send` mails from a verified domain or not, with a key that is [`LIMITED`].
pub async fn asks_again_and_counts_once(
    reader: &Api,
    key: &TestKey,
    send: impl AsyncFn(bool) -> Reply,
) {
    send(false).await.expect_error(403, "domain_not_verified");
    for remaining in ["2", "1", "0"] {
        let reply = send(true).await;
        assert_eq!((reply.status, reply.header("ratelimit-remaining")), (200, remaining));
    }
    assert_throttled(send(true).await);
    let usage = async || reader.get(&key.path("/usage")).await.expect(200);
    let denials = json!({ "domain_not_verified": 1, "rate_limited": 1 });
    eventually("the denials show", async || usage().await["denials"] == denials).await;
    assert_eq!(usage().await["total_allowed"], 3);
}

#[tokio::test]
async fn a_request_counts_once_also_when_the_service_asks_again() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let reader = server.with(&deployment.key(&org, "read_only").await.secret);
    let engine = Engine::start(EngineOptions::new(&deployment.database.url)).await.unwrap();
    for layer in
        [AuthzLayer::in_process(engine), remote_layer(&server.url, &deployment.service_token)]
    {
        let service = Hosted::start(mail_service::router(layer, vec!["example.com".into()])).await;
        let key = deployment.key_with(&org, LIMITED.parse().unwrap()).await;
        // The customer chooses the request id, so it must not decide what counts.
        let api = Api::new(&service.url).bearer(&key.secret).header("x-request-id", "always");
        let send = async |is_verified| {
            let from = if is_verified { "me@example.com" } else { "me@example.org" };
            api.post("/v1/emails", json!({ "from": from, "to": "you@example.net", "subject": "" }))
                .await
        };
        asks_again_and_counts_once(&reader, &key, send).await;
    }
}

async fn the_customer_gets_the_headers(kind: Kind) {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let limited = deployment.key_with(&org, LIMITED.parse().unwrap()).await;
    let service = Hosted::start(Router::new().fallback(echo)).await;
    let proxy = Proxy::start(kind, &server.url, &service.url, &deployment.service_token).await;
    let call = Call::new("GET /v1/emails").header("ratelimit-remaining", "99");
    let remaining = |reply: &Reply| match kind {
        // Traefik can give them only to the service.
        Kind::Traefik => {
            reply.body["headers"]["ratelimit-remaining"].as_str().unwrap_or("").to_owned()
        }
        _ => reply.header("ratelimit-remaining").to_owned(),
    };
    let free = deployment.key(&org, "read_only").await;
    for (key, expected) in [(&free, ""), (&limited, "2"), (&limited, "1"), (&limited, "0")] {
        let reply = call.clone().bearer(&key.secret).to(&proxy.url).await;
        assert_eq!((reply.status, &*remaining(&reply)), (200, expected), "{reply:?}");
    }
    assert_throttled(call.bearer(&limited.secret).to(&proxy.url).await);
}

through_each_gateway!(the_customer_gets_the_headers);
