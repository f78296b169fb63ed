//! Service tokens that are rotated and revoked.

use serde_json::{Value, json};

use crate::support::{eventually, start};

#[tokio::test]
async fn a_token_is_rotated_with_a_grace_period_and_a_dead_one_is_logged() {
    let (deployment, server) = start().await;
    let first = deployment.cli(&["service", "create", "--name", "mail"]).await;
    let (id, token) =
        (first["id"].as_str().unwrap(), |it: &Value| it["token"].as_str().unwrap().to_owned());
    let status = async |service: &Value| {
        server
            .with(&token(service))
            .post("/authorize", json!({ "action": "emails:send" }))
            .await
            .status
    };
    let listed = async || deployment.cli(&["service", "list"]).await["data"][0].take();
    assert_eq!(
        (&first["token_prefix"], &first["last_used_at"]),
        (&json!(token(&first)[..12]), &Value::Null)
    );
    assert_eq!(status(&first).await, 200);
    eventually("the use is saved", async || listed().await["last_used_at"].is_string()).await;

    let second = deployment.cli(&["service", "rotate", id, "--grace", "1h"]).await;
    assert_eq!([status(&first).await, status(&second).await], [200, 200]);
    assert_eq!(listed().await["token_prefix"], token(&second)[..12]);
    assert!(!server.log().contains(id));
    let third = deployment.cli(&["service", "rotate", id]).await;
    assert_eq!(
        [status(&first).await, status(&second).await, status(&third).await],
        [401, 401, 200]
    );
    deployment.cli(&["service", "revoke", id]).await;
    for _ in 0..20 {
        assert_eq!(status(&third).await, 401);
    }
    let log = server.log();
    assert!((3..20).contains(&log.matches(id).count()) && !log.contains(&token(&third)), "{log}");
    assert!(deployment.cli_error(&["service", "rotate", id]).await.contains("There is no"));
}
