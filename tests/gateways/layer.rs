//! The layer and its extractor. Each test runs in process and remotely.

use std::net::SocketAddr;

use axum::{
    Json, Router,
    body::Body,
    extract::{ConnectInfo, Path, Request},
    middleware::map_request,
    routing::{get, post},
};
use sendry_authz::{Authorized, AuthzLayer, Engine, EngineOptions, Facts};
use serde_json::{Value, json};
use tower::ServiceExt;

use super::rig::{Call, Hosted, both_layers, break_the_feed, describe, remote_layer};
use crate::support::{Api, Deployment, PATIENCE, eventually, start};

async fn serve_all(layer: AuthzLayer) -> Hosted {
    Hosted::start(Router::new().fallback(describe).layer(layer)).await
}

#[tokio::test]
async fn nested_routers_are_matched_by_their_full_path() {
    let (deployment, server) = start().await;
    let key = deployment.key(&deployment.org("pro").await, "read_only").await;
    for layer in both_layers(&deployment, &server).await {
        let inner = |path| Router::new().route(path, get(describe)).layer(layer.clone());
        let v1 = Router::new().nest("/domains", inner("/{id}"));
        let app = Router::new().nest("/v1", v1).nest("/beta", inner("/v1/emails"));
        let service = Hosted::start(app).await;
        let api = Api::new(&service.url).bearer(&key.secret);

        let seen = api.get("/v1/domains/dom_1").await.expect(200);
        assert_eq!(seen["action"], "domains:read");
        assert_eq!(seen["principal"]["type"], "key");
        assert!(!seen["debug"].as_str().unwrap().contains(&key.secret[12..]));
        api.get("/beta/v1/emails").await.expect_error(404, "not_found");
        let head = Call::new("HEAD /v1/domains/dom_1");
        assert_eq!(head.to(&service.url).await.status, 401);
        assert_eq!(head.bearer(&key.secret).to(&service.url).await.status, 200);
    }
}

#[tokio::test]
async fn a_route_can_name_its_action_and_a_mistake_in_the_setup_is_a_503() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let reader = deployment.key(&org, "read_only").await;
    let sender = deployment.key(&org, "sending_access").await;
    for layer in both_layers(&deployment, &server).await {
        let app = Router::new()
            .route("/resend", get(describe).route_layer(layer.action("emails:send")))
            .route("/misspelt", get(describe).route_layer(layer.action("email:send")))
            .route("/no-layer", get(describe));
        let service = Hosted::start(app).await;
        let api = Api::new(&service.url).bearer(&sender.secret);

        assert_eq!(api.get("/resend").await.expect(200)["action"], "emails:send");
        api.bearer(&reader.secret).get("/resend").await.expect_error(403, "insufficient_scope");
        api.get("/misspelt").await.expect_error(503, "unavailable");
        assert_eq!(api.get("/no-layer").await.expect(503)["error"]["code"], "unavailable");
    }
}

#[tokio::test]
async fn facts_come_from_middleware_and_from_a_handler_that_asks_again() {
    async fn name_the_owner(Path(owner): Path<String>, mut request: Request) -> Request {
        request.extensions_mut().insert(Facts::new().org_id(owner));
        request
    }
    let send = async |caller: Authorized, Json(body): Json<Value>| {
        let facts = Facts::new().context("domain_verified", body["verified"].clone());
        Ok::<_, sendry_authz::ApiError>(describe(caller.ask_again(facts).await?).await)
    };
    let revoke = async |caller: Authorized, Path(id): Path<String>| {
        let caller = caller.ask("api_keys:revoke", Facts::new().key_id(id)).await?;
        Ok::<_, sendry_authz::ApiError>(describe(caller).await)
    };
    let (deployment, server) = start().await;
    let (org, other) = (deployment.org("pro").await, deployment.org("pro").await);
    let key = deployment.key(&org, "full_access").await;
    let foreign = deployment.key(&other, "full_access").await;
    for layer in both_layers(&deployment, &server).await {
        let owned =
            get(describe).route_layer(layer.clone()).route_layer(map_request(name_the_owner));
        let app = Router::new()
            .route("/v1/emails", post(send))
            .route("/v1/events/{id}", get(revoke))
            .route_layer(layer)
            .route("/v1/domains/{id}", owned);
        let service = Hosted::start(app).await;
        let api = Api::new(&service.url).bearer(&key.secret);

        api.get(&format!("/v1/domains/{org}")).await.expect(200);
        api.get(&format!("/v1/domains/{other}")).await.expect_error(404, "not_found");
        let send = async |verified| api.post("/v1/emails", json!({ "verified": verified })).await;
        send(json!(true)).await.expect(200);
        send(json!(false)).await.expect_error(403, "domain_not_verified");
        send(json!("yes")).await.expect_error(503, "unavailable");
        let seen = api.get(&format!("/v1/events/{}", key.id)).await.expect(200);
        assert_eq!(seen["action"], "api_keys:revoke");
        api.get(&format!("/v1/events/{}", foreign.id)).await.expect_error(404, "not_found");
    }
}

#[tokio::test]
async fn asking_again_keeps_a_session_in_its_organization() {
    let show = async |caller: Authorized, Path(owner): Path<String>| {
        caller.ask_again(Facts::new().org_id(owner)).await.map(drop)
    };
    let (deployment, server) = start().await;
    let (first, second) = (deployment.org("pro").await, deployment.org("pro").await);
    let user = deployment.user(&[(&first, "owner"), (&second, "member")]).await;
    let session = server.sign_in(&user).await;
    for layer in both_layers(&deployment, &server).await {
        let app = Router::new().route("/v1/emails/{id}", get(show)).layer(layer);
        let service = Hosted::start(app).await;
        let (api, path) = (Api::new(&service.url).bearer(&session), format!("/v1/emails/{second}"));
        api.get(&path).await.expect_error(404, "not_found");
        api.header("x-org-id", &second).get(&path).await.expect(200);
    }
}

#[tokio::test]
async fn the_address_is_the_peer_or_what_a_trusted_proxy_says_and_unknown_is_refused() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let limited = deployment.key_with(&org, json!({ "allowed_ips": ["198.51.100.7"] })).await;
    let unlimited = deployment.key(&org, "read_only").await;
    for layer in both_layers(&deployment, &server).await {
        let layer = layer.trusted_proxies("10.0.0.0/8".parse().unwrap());
        let app = Router::new().fallback(describe).layer(layer);
        for (key, peer, forwarded, status) in [
            (&limited, "198.51.100.7:1", "203.0.113.1", 200),
            (&limited, "[::ffff:198.51.100.7]:1", "", 200),
            (&limited, "203.0.113.1:1", "198.51.100.7", 403),
            (&limited, "10.0.0.1:1", "198.51.100.7", 200),
            (&limited, "[::ffff:10.0.0.1]:1", "::ffff:198.51.100.7", 200),
            (&limited, "10.0.0.1:1", "198.51.100.7, 203.0.113.1", 403),
            (&limited, "10.0.0.1:1", "198.51.100.7, unknown", 403),
            (&limited, "no peer", "198.51.100.7", 403),
            (&unlimited, "no peer", "", 200),
        ] {
            let mut request = Request::get("/v1/emails")
                .header("authorization", format!("Bearer {}", key.secret))
                .header("x-forwarded-for", forwarded);
            if let Ok(peer) = peer.parse::<SocketAddr>() {
                request = request.extension(ConnectInfo(peer));
            }
            let response = app.clone().oneshot(request.body(Body::empty()).unwrap()).await.unwrap();
            assert_eq!(response.status(), status, "from {peer}, forwarded for {forwarded}");
        }
    }
}

#[tokio::test]
async fn odd_requests_are_the_customers_fault_and_never_a_503() {
    let (deployment, server) = start().await;
    let key = deployment.key(&deployment.org("pro").await, "read_only").await;
    let (call, long) = (Call::new("GET /v1/emails"), "\"".repeat(40_000));
    for layer in both_layers(&deployment, &server).await {
        let service = serve_all(layer).await;
        for call in [
            call.clone().bearer(&key.secret).bearer(&key.secret),
            call.clone().header("authorization", &key.secret),
            call.clone().header("authorization", &format!("Basic {}", key.secret)),
            call.clone().bearer(&long),
            call.clone().bearer("sn_live_é"),
        ] {
            call.to(&service.url).await.expect_error(401, "unauthorized");
        }
        for length in [5000, 60_000] {
            let call = Call::new(&format!("GET /v1/emails/{}", "a".repeat(length)));
            call.bearer(&key.secret).to(&service.url).await.expect_error(400, "bad_request");
        }
        for name in ["x-org-id", "x-request-id", "traceparent", "tracestate"] {
            call.clone().bearer(&key.secret).header(name, &long).to(&service.url).await.expect(200);
        }
        let refused = call.clone().header("x-request-id", "mine-1").to(&service.url).await;
        assert_eq!(refused.header("x-request-id"), "mine-1");
    }
}

#[tokio::test]
async fn a_revocation_holds_from_the_next_request() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    for layer in both_layers(&deployment, &server).await {
        let (service, key) = (serve_all(layer).await, deployment.key(&org, "full_access").await);
        let api = Api::new(&service.url).bearer(&key.secret);
        api.get("/v1/emails").await.expect(200);
        server.with(&key.secret).delete(&key.path("")).await.expect(200);
        api.get("/v1/emails").await.expect_error(401, "unauthorized");
    }
}

#[tokio::test]
async fn without_the_database_a_known_key_is_marked_stale_and_any_other_gets_a_503() {
    let deployment = Deployment::new().await;
    let server = deployment.serve(&["--stale-window", "10m"]).await;
    let org = deployment.org("pro").await;
    let known = deployment.key(&org, "read_only").await;
    let unseen = deployment.key(&org, "read_only").await;
    let mut options = EngineOptions::new(&deployment.database.url);
    options.stale_window = 10 * PATIENCE;
    let services = [
        serve_all(AuthzLayer::in_process(Engine::start(options).await.unwrap())).await,
        serve_all(remote_layer(&server.url, &deployment.service_token)).await,
    ];
    let apis = services.each_ref().map(|service| Api::new(&service.url).bearer(&known.secret));
    for api in &apis {
        assert_eq!(api.get("/v1/emails").await.expect(200)["stale"], false);
    }
    break_the_feed(&deployment).await;
    for api in &apis {
        let is_stale = async || api.get("/v1/emails").await.expect(200)["stale"] == true;
        eventually("the answer is stale", is_stale).await;
        let reply = api.bearer(&unseen.secret).get("/v1/emails").await;
        assert_eq!(reply.header("retry-after"), "1");
        reply.expect_error(503, "unavailable");
    }
}
