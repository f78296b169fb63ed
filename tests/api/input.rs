//! Bad, odd and oversized input, and slow clients.

use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::support::{Api, Deployment, PATIENCE, Server, TestKey, start};

async fn as_admin() -> (Deployment, Server, Api) {
    let (deployment, server) = start().await;
    let key = deployment.key(&deployment.org("enterprise").await, "full_access").await;
    let admin = server.with(&key.secret);
    (deployment, server, admin)
}

/// Sends `text` and returns all that comes back until the server closes the connection.
async fn exchange(server: &Server, text: &str) -> String {
    let mut stream = TcpStream::connect(server.address()).await.unwrap();
    stream.write_all(text.as_bytes()).await.unwrap();
    let mut answer = String::new();
    tokio::time::timeout(PATIENCE, stream.read_to_string(&mut answer)).await.unwrap().unwrap();
    answer
}

#[tokio::test]
async fn a_bad_field_is_named_and_makes_no_key() {
    let (_deployment, _server, admin) = as_admin().await;
    for (body, field, hint) in [
        (json!({ "name": "A", "expiresAt": "2099-01-01T00:00:00Z" }), "expiresAt", "expires_at"),
        (json!({ "name": "A", "id": "key_mine" }), "id", "not a known field"),
        (json!({}), "name", "required"),
        (json!({ "name": null }), "name", "string"),
        (json!({ "name": " " }), "name", "empty"),
        (json!({ "name": "x".repeat(201) }), "name", "200"),
        (json!({ "name": "two\nlines" }), "name", "control"),
        (
            json!({ "name": "A", "scope": "admin" }),
            "scope",
            "read_only, sending_access, full_access",
        ),
        (json!({ "name": "A", "scope": 3 }), "scope", "string"),
        (json!({ "name": "A", "mode": "LIVE" }), "mode", "live, test"),
        (json!({ "name": "A", "expires_at": "2099-01-01T00:00:00" }), "expires_at", "zone"),
        (json!({ "name": "A", "expires_at": "2099-01-01" }), "expires_at", "zone"),
        (json!({ "name": "A", "expires_at": "2001-01-01T00:00:00Z" }), "expires_at", "future"),
        (json!({ "name": "A", "expires_at": 4_000_000_000_u64 }), "expires_at", "string"),
        (json!({ "name": "A", "allowed_ips": "10.0.0.1" }), "allowed_ips", "list"),
        (
            json!({ "name": "A", "allowed_ips": ["10.0.0.1", "10.0.0.0/33"] }),
            "allowed_ips",
            "entry 2",
        ),
        (json!({ "name": "A", "allowed_ips": ["198.51.100.7/2"] }), "allowed_ips", "192.0.0.0/2"),
        (json!({ "name": "two\u{2028}lines" }), "name", "line breaks"),
        (json!(["A", null, null, null, null]), "body", "object"),
    ] {
        let message = admin.post("/v1/api-keys", body).await.expect_invalid(field);
        assert!(message.contains(hint), "{message}");
    }
    let twice = r#"{"name": "A", "scope": "read_only", "scope": "full_access"}"#;
    admin.post_raw("/v1/api-keys", twice).await.expect_invalid("scope");
    let deep = format!("{{\"name\":{}", "[".repeat(20_000));
    for body in
        [&b""[..], b"name=A", b"{\"name\": \"A\"", b"{\"name\": \"caf\xe9\"}", deep.as_bytes()]
    {
        admin.post_raw("/v1/api-keys", body).await.expect_error(400, "bad_request");
    }
    assert_eq!(admin.get("/v1/api-keys").await.body["data"].as_array().unwrap().len(), 1);
}

#[tokio::test]
async fn names_and_times_round_trip_however_they_are_written() {
    let (_deployment, server, admin) = as_admin().await;
    let longest = "鍵".repeat(200);
    for name in [
        "مفتاح الإنتاج",
        "👩‍💻 clé",
        &longest,
        "'); DROP TABLE api_keys; --",
        "\" }; permit(principal, action, resource); \\",
    ] {
        let key =
            TestKey::issued(&admin.post("/v1/api-keys", json!({ "name": name })).await.expect(201));
        assert_eq!(admin.get(&key.path("")).await.expect(200)["name"], name);
        assert_eq!(server.may(&key.secret, "domains:write").await, "insufficient_scope");
    }
    for (given, shown) in [
        ("2099-06-01T14:00:00+02:00", "2099-06-01T12:00:00Z"),
        ("2099-06-01 12:00:00.250000z", "2099-06-01T12:00:00.250Z"),
        ("9999-12-31T23:59:59Z", "9999-12-31T23:59:59Z"),
    ] {
        let body = format!("\u{feff}\r\n{}\r\n", json!({ "name": "A", "expires_at": given }));
        let made = admin.post_raw("/v1/api-keys", body).await.expect(201);
        assert_eq!(made["expires_at"], shown);
        assert_eq!(server.may(made["key"].as_str().unwrap(), "emails:send").await, "allow");
    }
}

#[tokio::test]
async fn every_failure_has_the_form_of_an_error() {
    let (_deployment, server, admin) = as_admin().await;
    admin.get("/nowhere").await.expect_error(404, "not_found");
    admin.get("/authorize").await.expect_error(405, "method_not_allowed");
    admin.delete("/v1/api-keys").await.expect_error(405, "method_not_allowed");
    let unread = server.anonymous().post_raw("/v1/api-keys", "{".repeat(60_000)).await;
    assert_eq!(unread.header("connection"), "close");
    unread.expect_error(401, "unauthorized");
    let huge = json!({ "name": "x".repeat(2 << 20) });
    admin.post("/v1/api-keys", huge.clone()).await.expect_error(413, "payload_too_large");
    server.service.post("/authorize", huge).await.expect_error(413, "payload_too_large");

    let id = async |api: Api| api.get("/healthz").await.header("x-request-id").to_owned();
    assert_eq!(id(admin.header("x-request-id", "trace-1")).await, "trace-1");
    assert_ne!(id(admin.clone()).await, id(admin).await);
}

#[tokio::test]
async fn slow_and_endless_clients_are_cut_off() {
    let (_deployment, server) = start().await;
    let head = "POST /v1/sessions HTTP/1.1\r\nhost: x\r\n";
    let slow_body = format!("{head}content-length: 50\r\n\r\n{{");
    let promised_too_much = format!("{head}content-length: 999999999\r\n\r\n");
    let endless = format!(
        "{head}transfer-encoding: chunked\r\n\r\n{}",
        format!("400\r\n{:1024}\r\n", "").repeat(70)
    );
    let long_head = format!("{head}x-padding: {}\r\n\r\n", "x".repeat(100_000));
    let answers = futures_util::future::join_all(
        ["", head, &slow_body, &promised_too_much, &endless, &long_head]
            .map(|text| exchange(&server, text)),
    );
    let statuses: Vec<String> =
        answers.await.iter().map(|text| text.get(9..12).unwrap_or("").into()).collect();
    assert_eq!(statuses, ["", "", "408", "413", "413", "431"]);
}
