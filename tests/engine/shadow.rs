//! Shadow mode.

use serde_json::json;

use crate::support::{Deployment, eventually};

#[tokio::test]
async fn disagreements_are_logged_and_counted_and_change_no_answer() {
    let deployment = Deployment::new().await;
    deployment.copy_policies("next");
    let rule =
        r#"@id("no-sending") forbid (principal, action == Action::"emails:send", resource);"#;
    deployment.write("next/policies/no-sending.cedar", rule);
    deployment.edit(
        "next/entities/routes.tsv",
        "/v1/logs\tlogs:read",
        "/v1/logs\tdlq:read\nGET\t/v1/new\tlogs:read",
    );
    let key = deployment.key(&deployment.org("pro").await, "sending_access").await;
    let logs = json!({ "token": key.secret, "method": "GET", "path": "/v1/logs" });

    // A folder of policies is tried with the live routes, a whole set with its own.
    for (folder, disagreements) in [("next/policies", 3.0), ("next", 5.0)] {
        let server = deployment.serve(&["--shadow-policies", folder]).await;
        for _ in 0..3 {
            assert_eq!(server.may(&key.secret, "emails:send").await, "allow");
        }
        assert_eq!(server.outcome(logs.clone()).await, "allow");
        let added = json!({ "token": key.secret, "method": "GET", "path": "/v1/new" });
        assert_eq!(server.outcome(added).await, "not_found");
        server.with(&key.secret).get("/v1/api-keys").await.expect(200);
        eventually("all six are compared", async || {
            server.metric("sendry_authz_shadow_").await == 6.0
        })
        .await;
        assert_eq!(server.metric("sendry_authz_shadow_disagreements_total").await, disagreements);
        let log = server.log();
        let lines =
            log.lines().filter(|line| line.contains("no-sending") && line.contains(&key.id));
        assert_eq!(lines.count(), 3, "{log}");
    }
}
