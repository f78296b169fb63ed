//! No secret is stored or logged.

use std::fs;

use serde_json::json;
use tempfile::TempDir;

use crate::support::{Database, Deployment, PASSWORD, TestKey};

#[tokio::test]
async fn no_secret_reaches_the_database_the_logs_the_metrics_or_an_error() {
    let folder = TempDir::new().unwrap();
    let deployment = Deployment::on(Database::sqlite(folder.path()), folder).await;
    let mut server = deployment.serve(&["--log-level", "trace", "--decision-log", "-"]).await;
    let (org, target) = (deployment.org("pro").await, deployment.org("pro").await);
    let user = deployment.user(&[(&org, "owner"), (&target, "owner")]).await;
    let session = server.sign_in(&user).await;
    let api = server.with(&session);
    let made = TestKey::issued(&api.post("/v1/api-keys", json!({ "name": "A" })).await.expect(201));
    let rotated = api.post(&made.path("/rotate"), json!({ "grace_seconds": 60 })).await.expect(200);
    server.may(&made.secret, "emails:send").await;
    let moved =
        api.post(&made.path("/transfer"), json!({ "target_org_id": target })).await.expect(200);

    // People paste secrets into the wrong places.
    let secret = &made.secret;
    let replies = [
        api.post("/v1/api-keys", json!({ "name": secret })).await,
        api.post("/v1/api-keys", json!({ "name": "A", "scope": secret })).await,
        api.post("/v1/api-keys", json!({ secret: true })).await,
        api.header("x-request-id", secret).get(&format!("/v1/api-keys/{secret}")).await,
        api.header("x-org-id", secret).get("/v1/api-keys").await,
        api.get(&format!("/v1/api-keys?{secret}")).await,
        api.get(&format!("/{secret}")).await,
        api.post("/v1/sessions", json!({ "email": PASSWORD, "password": [PASSWORD] })).await,
        api.post("/v1/sessions", json!({ "email": PASSWORD, "password": secret })).await,
        server.service.post("/authorize", json!({ "token": session, "action": secret })).await,
        server
            .service
            .post(
                "/authorize",
                json!({ "token": session, "action": "emails:read", "org_id": secret }),
            )
            .await,
        api.get("/v1/audit-events").await,
        api.get("/metrics").await,
    ];
    let mut seen: Vec<String> = replies.iter().map(|reply| format!("{reply:?}")).collect();
    seen.push(deployment.cli_error(&["key", "revoke", secret]).await);
    assert!(server.stop().await.success());
    assert!(server.stdout().contains(&made.id) && server.log().contains("DEBUG"));
    seen.extend([server.log(), server.stdout()]);
    for file in fs::read_dir(deployment.path(".")).unwrap() {
        seen.push(String::from_utf8_lossy(&fs::read(file.unwrap().path()).unwrap()).into_owned());
    }
    assert!(seen.iter().any(|text| text.contains("$argon2id$")));

    let issued = [&rotated, &moved].map(|key| key["key"].as_str().unwrap());
    for secret in [secret, &session, &deployment.service_token, PASSWORD].into_iter().chain(issued)
    {
        assert!(seen.iter().all(|text| !text.contains(&secret[12..])), "{secret} leaked");
    }
}
