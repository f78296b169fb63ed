//! The questions and answers of `/authorize`.

use serde_json::json;

use crate::support::start;

#[tokio::test]
async fn an_answer_names_its_principal_obligations_and_policies() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let key = deployment.key_with(&org, json!({ "mode": "test" })).await;
    let version = server.anonymous().get("/readyz").await.expect(200)["policy_version"].take();
    let token = format!("bEaReR {}", key.secret);
    let context = json!({ "ip": "198.51.100.7", "domain_verified": false });
    assert_eq!(
        server
            .authorize(json!({ "token": token, "action": "emails:send", "context": context }))
            .await,
        json!({
            "allowed": true,
            "action": "emails:send",
            "principal": { "type": "key", "id": key.id, "org_id": org, "scope": "sending_access", "mode": "test" },
            "obligations": { "delivery": "capture", "verify_domain": false },
            "policies": ["scope.sending-access"],
            "policy_version": version,
        })
    );

    let live = deployment.key(&org, "sending_access").await;
    let question = json!({ "token": live.secret, "action": "emails:send", "context": context });
    let denial = server.authorize(question).await;
    assert_eq!(
        (&denial["status"], &denial["error"]["code"]),
        (&json!(403), &json!("domain_not_verified"))
    );
    assert_eq!(denial["policies"], json!(["domain.verified-for-live-mail"]));
    assert_eq!((denial.get("principal"), denial.get("obligations")), (None, None));
}

#[tokio::test]
async fn a_bad_customer_token_is_a_denial_and_a_bad_service_token_is_a_401() {
    let (deployment, server) = start().await;
    let key = deployment.key(&deployment.org("pro").await, "full_access").await;
    let other_mode = key.secret.replace("live", "test");
    let service = &deployment.service_token;
    for token in
        [json!(null), json!(""), json!("Bearer "), json!("é"), json!(other_mode), json!(service)]
    {
        let denial = server.authorize(json!({ "token": token, "action": "emails:read" })).await;
        assert_eq!(
            (&denial["status"], &denial["error"]["code"]),
            (&json!(401), &json!("unauthorized"))
        );
    }
    let unlisted = json!({ "token": "sn_live_x", "method": "GET", "path": "/v1/../x" });
    assert_eq!(server.outcome(unlisted).await, "unauthorized");

    let question = json!({ "token": key.secret, "action": "emails:read" });
    for api in [server.anonymous(), server.with("sn_svc_unknown"), server.with(&key.secret)] {
        api.post("/authorize", question.clone()).await.expect_error(401, "unauthorized");
    }
    server.service.get("/v1/api-keys").await.expect_error(401, "unauthorized");
}

#[tokio::test]
async fn a_faulty_question_is_a_422_that_names_the_field() {
    let (deployment, server) = start().await;
    let key = deployment.key(&deployment.org("pro").await, "full_access").await;
    let send_with = |context| json!({ "action": "emails:send", "context": context });
    for (mut question, field) in [
        (json!({}), "action"),
        (json!({ "action": "emails:teleport" }), "action"),
        (json!({ "action": "full_access" }), "action"),
        (json!({ "action": "obligations" }), "action"),
        (json!({ "action": "emails:read", "method": "GET", "path": "/v1/emails" }), "action"),
        (json!({ "method": "GET" }), "path"),
        (json!({ "action": "api_keys:revoke" }), "key_id"),
        (json!({ "action": "emails:read", "orgId": "org_1" }), "orgId"),
        (json!({ "action": 7 }), "action"),
        (send_with(json!([])), "context"),
        (send_with(json!({ "ip": "10.0.0.0/8" })), "context.ip"),
        (send_with(json!({ "ip": 7 })), "context.ip"),
        (send_with(json!({ "domain_verified": "false" })), "context.domain_verified"),
        (send_with(json!({ "domainVerified": false })), "context.domainVerified"),
        (send_with(json!({ "ip_listed": true })), "context.ip_listed"),
        (send_with(json!({ "now": "2020-01-01T00:00:00Z" })), "context.now"),
    ] {
        question["token"] = json!(key.secret);
        server.service.post("/authorize", question).await.expect_invalid(field);
    }
}

#[tokio::test]
async fn an_address_counts_however_its_name_is_spelt_and_is_given_only_once() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let key = deployment.key_with(&org, json!({ "allowed_ips": ["10.0.0.1"] })).await;
    let ask = async |context: &str| {
        let start = format!(r#""token": "{}", "action": "emails:read""#, key.secret);
        server.service.post_raw("/authorize", format!(r#"{{{start}, "context": {context}}}"#)).await
    };
    for (context, is_allowed) in [
        (r#"{"domain_verified": true, "\u0069p": "10.0.0.1"}"#, true),
        (r#"{"ip": null}"#, false),
        ("{}", false),
        ("null", false),
    ] {
        assert_eq!(ask(context).await.expect(200)["allowed"], is_allowed, "{context}");
    }
    for twice in [r#"{"ip": null, "ip": "10.0.0.1"}"#, r#"{"ip": "10.0.0.1", "ip": 3}"#] {
        assert!(ask(twice).await.expect_invalid("context.ip").contains("twice"), "{twice}");
    }
}

#[tokio::test]
async fn another_organization_comes_before_scope_and_looks_like_nothing() {
    let (deployment, server) = start().await;
    let (own, other) = (deployment.org("pro").await, deployment.org("pro").await);
    let (key, theirs) =
        (deployment.key(&own, "read_only").await, deployment.key(&other, "read_only").await);
    let in_org = async |org: &str| {
        server
            .authorize(json!({ "token": key.secret, "action": "domains:delete", "org_id": org }))
            .await
    };
    assert_eq!(in_org(&own).await["error"]["code"], "insufficient_scope");
    let foreign = in_org(&other).await;
    assert_eq!((&foreign["status"], &foreign["error"]["code"]), (&json!(404), &json!("not_found")));
    for org in ["org_none", "", "\" || true || \"", "org_\0"] {
        assert_eq!(in_org(org).await, foreign);
    }
    let on_key = async |id: &str| {
        let path = format!("/v1/api-keys/{id}");
        server.authorize(json!({ "token": key.secret, "method": "DELETE", "path": path })).await
    };
    assert_eq!(on_key(&theirs.id).await["error"], foreign["error"]);
    assert_eq!(on_key("key_none").await, on_key(&theirs.id).await);
}

#[tokio::test]
async fn a_session_has_the_scope_of_its_role_in_the_organization_asked_about() {
    let (deployment, server) = start().await;
    let (first, second) = (deployment.org("pro").await, deployment.org("pro").await);
    let user = deployment.user(&[(&first, "member"), (&second, "admin")]).await;
    let token = server.sign_in(&user).await;
    let denial = server.authorize(json!({ "token": token, "action": "emails:send" })).await;
    assert_eq!(
        denial["error"]["details"],
        json!({ "required": "sending_access", "actual": "read_only" })
    );
    let allow = server
        .authorize(json!({ "token": token, "action": "emails:send", "org_id": second }))
        .await;
    let principal = json!({ "type": "user", "id": user.id, "org_id": second, "scope": "full_access", "mode": "live" });
    assert_eq!(allow["principal"], principal);
    assert_eq!(allow["obligations"], json!({ "delivery": "live", "verify_domain": true }));
    let unchosen = json!({ "token": token, "action": "emails:read", "session_org_id": "" });
    assert_eq!(server.authorize(unchosen).await["principal"]["org_id"], first);
    let outside =
        json!({ "token": token, "action": "emails:read", "org_id": deployment.org("pro").await });
    assert_eq!(server.outcome(outside).await, "not_found");
}
