//! The shipped gateway files behind a load balancer that ends TLS. The tests stand in for it: they
//! connect from its address, and send the headers that it would.

use axum::Router;
use serde_json::json;

use super::rig::{BALANCER, Call, Hosted, Kind, Proxy, Setup, echo, through_each_gateway};
use crate::support::{Deployment, PASSWORD};

const CUSTOMER: &str = "198.51.100.7";

through_each_gateway!(only_the_balancer_is_believed_and_only_on_address_and_scheme);

async fn only_the_balancer_is_believed_and_only_on_address_and_scheme(kind: Kind) {
    let deployment = Deployment::new().await;
    let server = deployment.serve(&["--trusted-proxies", &format!("127.0.0.1,{BALANCER}")]).await;
    let service = Hosted::start(Router::new().fallback(echo)).await;
    let (setup, token) = (Setup::BalancerAndCors, &deployment.service_token);
    let proxy = Proxy::start_with(kind, setup, &server.url, &service.url, token).await;
    let org = deployment.org("pro").await;
    let key = deployment.key_with(&org, json!({ "allowed_ips": [CUSTOMER] })).await;
    let call = |line: &str, source: &str, addresses: &[&str]| {
        let call = Call::new(line).source(source).header("x-forwarded-proto", "https");
        addresses.iter().fold(call, |call, address| call.header("x-forwarded-for", address))
    };

    // A balancer adds to the customer's own header, on the same line or on a new one.
    for line in ["GET /v1/emails", "GET /v1/api-keys"] {
        for (source, addresses, status) in [
            (BALANCER, &[CUSTOMER][..], 200),
            (BALANCER, &["203.0.113.1, 198.51.100.7"], 200),
            (BALANCER, &["203.0.113.1", CUSTOMER], 200),
            (BALANCER, &["198.51.100.7, 203.0.113.1"], 403),
            (BALANCER, &[CUSTOMER, "203.0.113.1"], 403),
            (BALANCER, &[], 403),
            ("127.0.0.2", &[CUSTOMER], 403),
        ] {
            let reply = call(line, source, addresses).bearer(&key.secret).to(&proxy.url).await;
            assert_eq!(reply.status, status, "{line} from {source} for {addresses:?}: {reply:?}");
        }
    }

    let user = deployment.user(&[(&org, "owner")]).await;
    let sign_in = json!({ "email": user.email, "password": PASSWORD }).to_string();
    for (source, is_secure) in [(BALANCER, true), ("127.0.0.2", false)] {
        let call = call("POST /v1/sessions", source, &[CUSTOMER]).body(sign_in.clone());
        let reply = call.header("content-type", "application/json").to(&proxy.url).await;
        assert_eq!(reply.status, 201, "{reply:?}");
        assert_eq!(reply.header("set-cookie").contains("Secure"), is_secure, "from {source}");
    }

    // A balancer passes on the customer's other headers as they came.
    let forge = |line| {
        let names = "x-forwarded-host x-forwarded-port x-forwarded-prefix x-forwarded-server \
                     x-real-ip forwarded";
        let call = call(line, BALANCER, &[CUSTOMER]).bearer(&key.secret);
        let call = names.split_whitespace().fold(call, |call, name| call.header(name, "forged"));
        call.header("x-forwarded-method", "GET").header("x-forwarded-uri", "/v1/emails/forged")
    };
    forge("POST /v1/domains").to(&proxy.url).await.expect_error(403, "insufficient_scope");
    forge("DELETE /v1/domains/a").to(&proxy.url).await.expect_error(403, "insufficient_scope");
    let headers = forge("POST /v1/emails").to(&proxy.url).await.expect(200)["headers"].take();
    assert!(!headers.to_string().contains("forged"), "{headers}");
    assert_eq!(headers["x-forwarded-proto"], "https");
    assert!(headers["x-forwarded-for"].as_str().unwrap().starts_with(CUSTOMER), "{headers}");
}
