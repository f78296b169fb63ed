//! The CORS blocks of the shipped gateway files.

use axum::{Router, routing::get};

use super::rig::{Away, CORS_ORIGIN, Call, Hosted, Kind, Proxy, Setup, echo, through_each_gateway};
use crate::support::{Reply, start};

const ALLOW_ORIGIN: &str = "access-control-allow-origin";

through_each_gateway!(only_listed_sites_may_call_and_they_can_read_refusals);

async fn only_listed_sites_may_call_and_they_can_read_refusals(kind: Kind) {
    let (deployment, server) = start().await;
    let with_own_cors = get(async || [(ALLOW_ORIGIN, CORS_ORIGIN)]);
    let service =
        Hosted::start(Router::new().route("/v1/domains", with_own_cors).fallback(echo)).await;
    let (setup, token) = (Setup::BalancerAndCors, &deployment.service_token);
    let proxy = Proxy::start_with(kind, setup, &server.url, &service.url, token).await;
    let key = deployment.key(&deployment.org("pro").await, "read_only").await.secret;
    let preflight = |path: &str, origin: &str| {
        (Call::new(&format!("OPTIONS {path}")).header("origin", origin))
            .header("access-control-request-method", "DELETE")
            .header("access-control-request-headers", "authorization,content-type")
    };

    for path in ["/v1/emails", "/v1/api-keys"] {
        let reply = preflight(path, CORS_ORIGIN).to(&proxy.url).await;
        assert!(matches!(reply.status, 200 | 204) && reply.text.is_empty(), "{reply:?}");
        assert_eq!(all(&reply, ALLOW_ORIGIN), CORS_ORIGIN);
        assert!(all(&reply, "access-control-allow-methods").contains("delete"));
        assert!(all(&reply, "access-control-allow-headers").contains("authorization"));
        assert_eq!(all(&reply, "access-control-allow-credentials"), "");
        for origin in ["https://app.example.com.example.net", "https://app.example.co", "null"] {
            let reply = preflight(path, origin).to(&proxy.url).await;
            assert_eq!((all(&reply, ALLOW_ORIGIN), reply.body.get("line")), (String::new(), None));
        }
    }
    let no_preflight = Call::new("OPTIONS /v1/emails").header("origin", CORS_ORIGIN);
    no_preflight.to(&proxy.url).await.expect_error(401, "unauthorized");

    for (line, status) in [
        ("GET /v1/emails", 200),
        ("GET /v1/domains", 200),
        ("GET /v1/me", 200),
        ("POST /v1/emails", 403),
        ("GET /v1/nothing", 404),
    ] {
        let reply = Call::new(line).bearer(&key).header("origin", CORS_ORIGIN).to(&proxy.url).await;
        assert_eq!((reply.status, &*all(&reply, ALLOW_ORIGIN)), (status, CORS_ORIGIN), "{line}");
        assert!(all(&reply, "access-control-expose-headers").contains("retry-after"), "{reply:?}");
        assert!(all(&reply, "vary").contains("origin"), "{reply:?}");
    }
    let other = Call::new("GET /v1/emails").bearer(&key).header("origin", "https://example.net");
    assert_eq!(all(&other.to(&proxy.url).await, ALLOW_ORIGIN), "");

    let away = Away::new();
    let proxy = Proxy::start_with(kind, setup, &away.url, &service.url, token).await;
    let reply = Call::new("GET /v1/emails").header("origin", CORS_ORIGIN).to(&proxy.url).await;
    assert!(reply.status >= 500 && all(&reply, ALLOW_ORIGIN) == CORS_ORIGIN, "{reply:?}");

    let proxy = Proxy::start(kind, &server.url, &service.url, token).await;
    let reply = preflight("/v1/emails", CORS_ORIGIN).to(&proxy.url).await;
    assert_eq!(all(&reply, ALLOW_ORIGIN), "", "no site is listed as shipped");
}

/// Every line of a header, in lower case.
fn all(reply: &Reply, name: &str) -> String {
    let lines = reply.headers.get_all(name).iter().map(|value| value.to_str().unwrap());
    lines.collect::<Vec<_>>().join(", ").to_lowercase()
}
