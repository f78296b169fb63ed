//! `allowed_actions`, `allowed_domains` and `disabled`.

use sendry_authz::{accounts::services::ServiceOptions, domain::Digest};
use serde_json::{Value, json};

use crate::support::{Deployment, TestKey, released_files, start};

#[tokio::test]
async fn a_list_of_actions_narrows_the_scope_on_every_replica_until_it_is_lifted() {
    let (deployment, server) = start().await;
    let (other, org) = (deployment.serve(&[]).await, deployment.org("pro").await);
    let api = server.with(&deployment.key(&org, "full_access").await.secret);
    let key = deployment.key(&org, "sending_access").await;
    assert_eq!(other.may(&key.secret, "emails:read").await, "allow");

    let list = json!(["emails:send", "contacts:*"]);
    let changed = api.patch(&key.path(""), json!({ "allowed_actions": list })).await.expect(200);
    assert_eq!(changed["allowed_actions"], list);
    for (action, outcome) in [
        ("emails:send", "allow"),
        ("contacts:read", "allow"),
        ("emails:read", "action_not_allowed"),
        ("contacts:write", "insufficient_scope"),
    ] {
        assert_eq!(other.may(&key.secret, action).await, outcome, "{action}");
    }
    other.with(&key.secret).get("/v1/me").await.expect(200);
    other.with(&key.secret).get("/v1/api-keys").await.expect_error(403, "action_not_allowed");

    for (list, why) in [
        (json!([]), "must not be empty"),
        (json!(["domains:write"]), "outside the scope"),
        (json!(["emails:sned"]), "names no action"),
        (json!(["read_only"]), "names no action"),
        (json!(["*"]), "names no action"),
    ] {
        let body = json!({ "name": "New", "allowed_actions": list });
        for reply in
            [api.patch(&key.path(""), body.clone()).await, api.post("/v1/api-keys", body).await]
        {
            let message = reply.expect_invalid("allowed_actions");
            assert!(message.contains(why), "{message}");
        }
    }
    api.patch(&key.path(""), json!({ "allowed_actions": null })).await.expect(200);
    assert_eq!(other.may(&key.secret, "emails:read").await, "allow");
}

#[tokio::test]
async fn a_list_of_domains_is_checked_here_or_handed_to_a_service_that_said_it_would() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let api = server.with(&deployment.key(&org, "full_access").await.secret);
    let body = json!({ "name": "Shop", "allowed_domains": ["Bücher.Example.", "example.com"] });
    let made = api.post("/v1/api-keys", body).await.expect(201);
    let (key, list) = (TestKey::issued(&made), json!(["xn--bcher-kva.example", "example.com"]));
    assert_eq!(made["allowed_domains"], list);

    let send = |context: Value| json!({ "token": key.secret, "action": "emails:send", "context": context });
    for (domain, outcome) in [
        (json!("EXAMPLE.com."), "allow"),
        (json!("bu\u{308}cher.example"), "allow"),
        (json!("XN--BCHER-KVA.example"), "allow"),
        (json!("mail.example.com"), "domain_not_allowed"),
        (json!(null), "domain_not_allowed"),
    ] {
        assert_eq!(
            server.outcome(send(json!({ "from_domain": domain }))).await,
            outcome,
            "{domain}"
        );
    }
    let address = send(json!({ "from_domain": "me@example.com" }));
    server.service.post("/authorize", address).await.expect_invalid("context.from_domain");
    let allow = server.authorize(send(json!({ "checks_domains": true }))).await;
    assert_eq!(allow["obligations"]["allowed_domains"], list);

    let options = ServiceOptions { admin: false, checks_domains: true };
    let declared = deployment.service_named("gateway", options).await;
    let gateway = server
        .with(&key.secret)
        .header("x-original-method", "POST")
        .header("x-original-uri", "/v1/emails");
    let ask = async |token: &str| {
        gateway.header("x-service-token", token).get("/forward-auth/nginx").await
    };
    ask(&deployment.service_token).await.expect_error(403, "domain_not_allowed");
    let obligations: Value = ask(&declared).await.header("x-sendry-obligations").parse().unwrap();
    assert_eq!(obligations["allowed_domains"], list);

    for body in [
        json!({ "name": "x", "allowed_domains": [] }),
        json!({ "name": "x", "allowed_domains": ["*.example.com"] }),
        json!({ "name": "x", "allowed_domains": ["example.com"], "scope": "full_access" }),
    ] {
        api.post("/v1/api-keys", body).await.expect_invalid("allowed_domains");
    }
}

#[tokio::test]
async fn a_disabled_key_is_refused_keeps_its_slot_and_comes_back() {
    let (deployment, server) = start().await;
    let org = deployment.org("free").await;
    let api = server.with(&deployment.key(&org, "full_access").await.secret);
    let key = deployment.key(&org, "full_access").await;
    assert_eq!(server.may(&key.secret, "emails:send").await, "allow");
    api.patch(&key.path(""), json!({ "disabled": true })).await.expect(200);
    assert_eq!(server.may(&key.secret, "emails:send").await, "key_disabled");
    let (itself, enable) = (server.with(&key.secret), json!({ "disabled": false }));
    itself.patch(&key.path(""), enable).await.expect_error(403, "key_disabled");
    itself.get("/v1/me").await.expect_error(403, "key_disabled");
    api.post("/v1/api-keys", json!({ "name": "Third" }))
        .await
        .expect_error(403, "plan_limit_reached");
    assert_eq!(deployment.cli(&["key", "enable", &key.id]).await["disabled"], false);
    assert_eq!(server.may(&key.secret, "emails:send").await, "allow");
}

#[tokio::test]
async fn the_command_line_and_an_import_set_the_limits() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let limits = ["--allowed-actions", "emails:send, logs:*", "--allowed-domains", "A.example"];
    let made = deployment
        .cli(&[&["key", "create", "--org", &org, "--name", "x"], &limits[..]].concat())
        .await;
    assert_eq!(made["allowed_actions"], json!(["emails:send", "logs:*"]));
    let key = TestKey::issued(&made);
    let changed = deployment.cli(&["key", "update", &key.id, "--allowed-actions", "any"]).await;
    assert_eq!(
        (&changed["allowed_actions"], &changed["allowed_domains"]),
        (&json!(null), &json!(["a.example"]))
    );

    let row = |secret: &str, rest: &str| {
        format!(
            "{org},x,sending_access,live,{},sn_live_,{rest}\n",
            hex::encode(Digest::of(secret).0)
        )
    };
    let header =
        "org_id,name,scope,mode,sha256,key_prefix,Allowed Actions,allowed_domains,disabled\n";
    let rows =
        [("sn_live_a", "\"{emails:send,logs:read}\",a.example,f"), ("sn_live_b", ",NULL,TRUE")];
    let file: String = rows.map(|(secret, rest)| row(secret, rest)).concat();
    deployment.write("keys.csv", format!("{header}{file}{}", row("sn_live_c", "domains:write,,")));
    let message = deployment.cli_error(&["key", "import", "keys.csv"]).await;
    assert!(message.contains("line 4: `allowed_actions` has domains:write"), "{message}");
    deployment.write("keys.csv", format!("{header}{file}"));
    deployment.cli(&["key", "import", "keys.csv"]).await;
    assert_eq!(server.may("sn_live_a", "logs:read").await, "allow");
    assert_eq!(server.may("sn_live_a", "emails:read").await, "action_not_allowed");
    assert_eq!(server.may("sn_live_a", "emails:send").await, "domain_not_allowed");
    assert_eq!(server.may("sn_live_b", "emails:read").await, "key_disabled");
}

#[tokio::test]
async fn files_that_would_not_enforce_a_limit_neither_take_it_nor_serve_a_key_that_has_it() {
    for is_released in [true, false] {
        let deployment = Deployment::new().await;
        if is_released {
            released_files().into_iter().for_each(|(name, bytes)| deployment.write(name, bytes));
        } else {
            deployment.copy_policies(".");
            std::fs::remove_file(deployment.path("policies/narrow-keys.cedar")).unwrap();
        }
        let (server, org) = (deployment.serve(&[]).await, deployment.org("pro").await);
        let api = server.with(&deployment.key(&org, "full_access").await.secret);
        for (field, value) in [
            ("allowed_actions", json!(["emails:read"])),
            ("allowed_domains", json!(["example.com"])),
            ("disabled", json!(true)),
        ] {
            let reply = api.post("/v1/api-keys", json!({ "name": "x", field: value })).await;
            assert!(reply.expect_invalid(field).contains("policies/narrow-keys.cedar"));
            let key = deployment.key_with(&org, json!({ field: value })).await;
            assert_eq!(server.may(&key.secret, "emails:read").await, "forbidden", "{field}");
            api.patch(&key.path(""), json!({ field: null })).await.expect(200);
            assert_eq!(server.may(&key.secret, "emails:read").await, "allow", "{field}");
        }
    }
}

#[tokio::test]
async fn a_released_schema_keeps_its_own_fields_of_the_new_names() {
    let deployment = Deployment::new().await;
    released_files().into_iter().for_each(|(name, bytes)| deployment.write(name, bytes));
    let own = "domain_verified?: Bool, asked_by?: String, from_domain?: String, session?: Long,";
    deployment.edit("entities/schema.cedarschema", "domain_verified?: Bool,", own);
    deployment.write(
        "policies/own.cedar",
        r#"forbid (principal, action == Action::"emails:send", resource) when {
             context has asked_by || (context has session && context.session == 7) ||
             (context has from_domain && context.from_domain == "Not A Domain") };"#,
    );
    let (server, org) = (deployment.serve(&[]).await, deployment.org("pro").await);
    let key = deployment.key(&org, "sending_access").await;
    for (context, outcome) in [
        (json!({ "session": 1 }), "allow"),
        (json!({ "session": 7 }), "forbidden"),
        (json!({ "asked_by": "anyone" }), "forbidden"),
        (json!({ "from_domain": "Not A Domain" }), "forbidden"),
    ] {
        let check = json!({ "token": key.secret, "action": "emails:send", "context": context });
        assert_eq!(server.outcome(check).await, outcome, "{context}");
    }
}
