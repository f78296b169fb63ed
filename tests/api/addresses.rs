//! Keys that are limited by address.

use serde_json::json;

use crate::support::{Deployment, TestKey, start};

#[tokio::test]
async fn a_limited_key_works_only_from_its_addresses() {
    let (deployment, server) = start().await;
    let list = json!(["198.51.100.0/24", " 2001:DB8::/32", "::ffff:192.0.2.7"]);
    let key =
        deployment.key_with(&deployment.org("pro").await, json!({ "allowed_ips": list })).await;
    for (ip, expected) in [
        (json!("198.51.100.255"), "allow"),
        (json!("198.51.101.0"), "ip_not_allowed"),
        (json!("::ffff:198.51.100.1"), "allow"),
        (json!("192.0.2.7"), "allow"),
        (json!("2001:db8:ffff::1"), "allow"),
        (json!("2001:db9::1"), "ip_not_allowed"),
        (json!(null), "ip_not_allowed"),
    ] {
        let question =
            json!({ "token": key.secret, "action": "emails:send", "context": { "ip": ip } });
        assert_eq!(server.outcome(question).await, expected, "{ip}");
    }
    let spoofing = server.with(&key.secret).header("x-forwarded-for", "198.51.100.1");
    for path in ["/v1/me", "/v1/api-keys", &key.path(""), &key.path("/usage")] {
        spoofing.get(path).await.expect_error(403, "ip_not_allowed");
    }
}

#[tokio::test]
async fn only_the_hop_that_a_trusted_proxy_added_is_believed() {
    let deployment = Deployment::new().await;
    let server = deployment.serve(&["--trusted-proxies", "127.0.0.0/8, 192.0.2.1"]).await;
    let fields = json!({ "allowed_ips": ["198.51.100.7"] });
    let key = deployment.key_with(&deployment.org("pro").await, fields).await;
    for (hops, status) in [
        ("198.51.100.7", 200),
        ("203.0.113.1, ::ffff:198.51.100.7, 192.0.2.1", 200),
        ("198.51.100.7, 203.0.113.1", 403),
        ("198.51.100.7, unknown", 403),
    ] {
        let reply = server.with(&key.secret).header("x-forwarded-for", hops).get("/v1/me").await;
        assert_eq!(reply.status, status, "{hops}");
    }
}

#[tokio::test]
async fn a_limited_key_cannot_get_around_its_limit() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let fields = json!({ "scope": "full_access", "allowed_ips": ["127.0.0.0/24"] });
    let (own, free) =
        (deployment.key_with(&org, fields).await, deployment.key(&org, "full_access").await);
    let api = server.with(&own.secret);
    let inside = json!({ "name": "Inside", "allowed_ips": ["127.0.0.0/25"] });
    let child = TestKey::issued(&api.post("/v1/api-keys", inside).await.expect(201));

    for wider in [json!(null), json!([]), json!(["127.0.0.0/23"]), json!(["127.0.0.1", "::/0"])] {
        for reply in [
            api.post("/v1/api-keys", json!({ "name": "Wider", "allowed_ips": wider })).await,
            api.patch(&own.path(""), json!({ "allowed_ips": wider })).await,
            api.patch(&child.path(""), json!({ "allowed_ips": wider })).await,
        ] {
            reply.expect_error(403, "forbidden");
        }
    }
    api.post(&free.path("/rotate"), json!({})).await.expect_error(403, "forbidden");
    let narrow = json!({ "allowed_ips": ["127.0.0.1"] });
    api.patch(&free.path(""), narrow.clone()).await.expect_error(403, "forbidden");
    api.patch(&child.path(""), narrow).await.expect(200);
    api.post(&child.path("/rotate"), json!({})).await.expect(200);
    let rotated = api.post(&own.path("/rotate"), json!({})).await.expect(200);
    assert_eq!(rotated["allowed_ips"], json!(["127.0.0.0/24"]));
}
