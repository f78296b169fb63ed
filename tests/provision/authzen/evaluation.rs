use serde_json::json;

use super::{EVALUATION, code, outcome, question, with};
use crate::support::start;

#[tokio::test]
async fn answers_equal_those_of_authorize() {
    let (deployment, server) = start().await;
    let (org, other) = (deployment.org("pro").await, deployment.org("pro").await);
    let member = deployment.user(&[(&org, "member")]).await;
    let mut subjects = vec![(member.id.clone(), server.sign_in(&member).await)];
    for fields in [
        json!({ "scope": "read_only" }),
        json!({ "scope": "full_access" }),
        json!({ "mode": "test" }),
        json!({ "allowed_ips": ["198.51.100.0/24"] }),
    ] {
        let key = deployment.key_with(&org, fields).await;
        subjects.push((key.id, key.secret));
    }
    let mut codes = std::collections::BTreeSet::new();
    for (id, token) in &subjects {
        for action in ["emails:read", "emails:send", "domains:delete", "api_keys:create"] {
            for (owner, context) in [
                (&org, json!({ "ip": "198.51.100.7" })),
                (&org, json!({ "domain_verified": false })),
                (&other, json!({})),
            ] {
                let asked = json!({ "token": token, "action": action, "org_id": owner, "context": context });
                let mut expected = server.authorize(asked).await;
                let fields = expected.as_object_mut().unwrap();
                let (allowed, _) = (fields.remove("allowed"), fields.remove("action"));
                let body = with(&question(id, action, owner), "context", context);
                let decision = server.service.post(EVALUATION, body).await.expect(200);
                assert_eq!(decision, json!({ "decision": allowed, "context": expected }));
                codes.insert(code(&decision).to_owned());
            }
        }
    }
    let all = ["allow", "domain_not_verified", "insufficient_scope", "ip_not_allowed", "not_found"];
    assert_eq!(Vec::from_iter(codes), all);
}

#[tokio::test]
async fn dead_subjects_are_denied() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let (expired, revoked) =
        (deployment.key(&org, "read_only").await, deployment.key(&org, "read_only").await);
    let user = deployment.user(&[(&org, "owner")]).await;
    let expire = format!("UPDATE api_keys SET expires_at = 1 WHERE id = '{}'", expired.id);
    deployment.database.execute(&expire).await;
    let reads = async |id: &str| outcome(&server, question(id, "emails:read", &org)).await;
    assert_eq!([reads(&revoked.id).await, reads(&user.id).await], ["allow", "allow"]);

    deployment.cli(&["key", "revoke", &revoked.id]).await;
    deployment.cli(&["user", "disable", &user.id]).await;
    assert_eq!(reads(&expired.id).await, "expired_key");
    for id in [&revoked.id, &user.id, "key_missing", "usr_\0"] {
        assert_eq!(reads(id).await, "unauthorized", "{id}");
    }
}

#[tokio::test]
async fn a_key_is_a_resource_only_for_actions_on_keys() {
    let (deployment, server) = start().await;
    let (first, second) = (deployment.org("pro").await, deployment.org("pro").await);
    let user = deployment.user(&[(&first, "owner"), (&second, "admin")]).await;
    let (near, far) =
        (deployment.key(&first, "full_access").await, deployment.key(&second, "read_only").await);
    let revoke = question(&user.id, "api_keys:revoke", &far.id);
    let transfer = question(&user.id, "api_keys:transfer", &far.id);
    for (body, expected) in [
        (question(&near.id, "api_keys:revoke", &near.id), "allow"),
        (question(&near.id, "api_keys:revoke", &far.id), "not_found"),
        (question(&near.id, "api_keys:revoke", "key_missing"), "not_found"),
        (question(&near.id, "api_keys:revoke", &first), "validation_error"),
        (question(&near.id, "emails:send", &far.id), "validation_error"),
        (question(&user.id, "api_keys:revoke", "key_missing"), "not_found"),
        (with(&revoke, "subject.properties.org_id", json!(first)), "not_found"),
        (revoke, "allow"),
        (with(&transfer, "action.properties.target_org_id", json!(first)), "allow"),
        (transfer, "forbidden"),
    ] {
        assert_eq!(outcome(&server, body.clone()).await, expected, "{body}");
    }
}

#[tokio::test]
async fn unknown_fields_are_ignored_and_unknown_values_denied() {
    let (deployment, server) = start().await;
    let org = deployment.org("free").await;
    let key = deployment.key(&org, "sending_access").await;
    let send = question(&key.id, "emails:send", &org);
    for path in [
        "future",
        "evaluations",
        "subject.future",
        "subject.properties.role",
        "action.properties.method",
        "resource.properties.plan",
        "context.time",
        "context.now",
    ] {
        assert_eq!(outcome(&server, with(&send, path, json!({ "a": 1 }))).await, "allow", "{path}");
    }
    let raised = with(&send, "subject.properties.scope", json!("full_access"));
    let raised = with(&raised, "action.name", json!("domains:write"));
    assert_eq!(outcome(&server, raised).await, "insufficient_scope");

    for path in ["subject.type", "resource.type", "action.name", "context.ip"] {
        let body = with(&send, path, json!("obligations"));
        let decision = server.service.post(EVALUATION, body).await.expect(200);
        assert_eq!(code(&decision), "validation_error");
        let field = &decision["context"]["error"]["details"]["field"];
        assert_eq!(field, path.trim_end_matches(".name"));
    }
}
