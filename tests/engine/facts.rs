//! Lists, the services' own resources, who asks, and what is known of a credential.

use axum::{Router, body::Body, http::Request, routing::any};
use sendry_authz::{
    Authorized, AuthzLayer, Engine, EngineOptions, Facts, Remote, policy::Location,
};
use serde_json::{Value, json};
use tower::ServiceExt;

use crate::support::{TestKey, eventually, start_with_examples};

#[tokio::test]
async fn a_list_is_reloaded_and_is_part_of_the_version() {
    let (deployment, server) = start_with_examples(&["embargo"]).await;
    let key = deployment.key(&deployment.org("pro").await, "sending_access").await;
    let send = |country| json!({ "token": key.secret, "action": "emails:send", "context": { "country": country } });
    assert_eq!(server.outcome(send("KP")).await, "country_embargoed");
    let before = server.authorize(send("AQ")).await;
    assert_eq!(before["allowed"], true);
    deployment.edit("entities/data/embargo.json", "\"KP\"", "\"AQ\"");
    eventually("the list is live", async || server.outcome(send("AQ")).await != "allow").await;
    assert_ne!(server.authorize(send("KP")).await["policy_version"], before["policy_version"]);
}

#[tokio::test]
async fn every_entry_point_passes_a_resource_and_names_the_service() {
    let (deployment, server) = start_with_examples(&["locked-domain", "billing-service"]).await;
    let (org, stranger) = (deployment.org("pro").await, deployment.org("pro").await);
    let key = deployment.key(&org, "full_access").await;
    let billing = deployment.service_named("billing", Default::default()).await;
    let mut options = EngineOptions::new(&deployment.database.url);
    options.location = Location::under(deployment.path(""));
    let engine = Engine::start(options).await.unwrap();
    let layers = |token: &str, name: &str| {
        let remote = AuthzLayer::remote(Remote::new(&server.url, token).unwrap());
        [remote, AuthzLayer::in_process_as(engine.clone(), name)]
    };
    let through = async |layer: AuthzLayer, action: &'static str, facts: Facts| {
        let handler = async move |caller: Authorized| {
            caller
                .ask(action, facts)
                .await
                .map_or_else(|error| error.code.to_string(), |_| "allow".into())
        };
        let app = Router::new().route("/", any(handler)).layer(layer.action("emails:read"));
        let request = Request::get("/").header("authorization", format!("Bearer {}", key.secret));
        let body = app.oneshot(request.body(Body::empty()).unwrap()).await.unwrap().into_body();
        String::from_utf8(axum::body::to_bytes(body, 1000).await.unwrap().to_vec()).unwrap()
    };
    let authzen = async |token: &str, action: &str, resource: Value, context: Value| {
        let subject = json!({ "type": "key", "id": key.id });
        let body = json!({ "subject": subject, "action": { "name": action }, "resource": resource, "context": context });
        let answer = server.with(token).post("/access/v1/evaluation", body).await.expect(200);
        answer["context"]["error"]["code"].as_str().unwrap_or("allow").to_owned()
    };

    let delete = |owner: &str, attributes: Value| {
        let resource = json!({ "type": "Domain", "id": "dom_1", "attributes": attributes });
        json!({ "token": key.secret, "action": "domains:delete", "org_id": owner, "resource": resource })
    };
    for (owner, locked, outcome) in
        [(&org, false, "allow"), (&org, true, "domain_locked"), (&stranger, false, "not_found")]
    {
        assert_eq!(server.outcome(delete(owner, json!({ "locked": locked }))).await, outcome);
        let resource = json!({ "type": "Domain", "id": "dom_1", "properties": { "org_id": owner, "locked": locked } });
        assert_eq!(authzen(&billing, "domains:delete", resource, json!({})).await, outcome);
        for layer in layers(&billing, "billing") {
            let facts =
                Facts::new().org_id(owner).resource("Domain", "dom_1", [("locked", locked)]);
            assert_eq!(through(layer, "domains:delete", facts).await, outcome);
        }
    }
    for (attributes, field) in [
        (json!({}), "locked"),
        (json!({ "locked": 1 }), "locked"),
        (json!({ "lockd": true }), "lockd"),
    ] {
        let reply = server.service.post("/authorize", delete(&org, attributes)).await;
        reply.expect_invalid(&format!("resource.attributes.{field}"));
    }

    let own = json!({ "type": "org", "id": org });
    for (token, name, outcome) in
        [(&billing, "billing", "allow"), (&deployment.service_token, "mailer", "forbidden")]
    {
        let check = json!({ "token": key.secret, "action": "billing:write" });
        let answer = server.with(token).post("/authorize", check).await.expect(200);
        assert_eq!(answer["allowed"], outcome == "allow");
        assert_eq!(authzen(token, "billing:write", own.clone(), json!({})).await, outcome);
        let gateway = server.with(&key.secret).header("x-service-token", token);
        let reply = gateway.post("/forward-auth/envoy/v1/billing/checkout", json!({})).await;
        assert_eq!(reply.status, if outcome == "allow" { 200 } else { 403 });
        for layer in layers(token, name) {
            assert_eq!(through(layer, "billing:write", Facts::new()).await, outcome);
        }
    }
    let claim = json!({ "asked_by": "billing" });
    let check = json!({ "token": key.secret, "action": "billing:write", "context": claim });
    server.service.post("/authorize", check).await.expect_invalid("context.asked_by");
    assert_eq!(authzen(&billing, "billing:write", own, claim).await, "validation_error");
    engine.shutdown().await;
}

#[tokio::test]
async fn the_login_service_starts_a_session_and_its_link_works_once() {
    let (deployment, server) = start_with_examples(&["fresh-sign-in"]).await;
    let (org, target) = (deployment.org("pro").await, deployment.org("pro").await);
    let owner = deployment.user(&[(&org, "owner"), (&target, "owner")]).await;
    let (admin, path) = (
        server.with(&deployment.service(true).await),
        format!("/admin/v1/users/{}/sessions", owner.id),
    );
    server.service.post(&path, json!({})).await.expect_error(403, "forbidden");
    let transfer = async |token: &str| {
        let key = deployment.key(&org, "read_only").await;
        server.with(token).post(&key.path("/transfer"), json!({ "target_org_id": target })).await
    };
    let plain = admin.post_raw(&path, "").await.expect(201);
    for token in [plain["token"].as_str().unwrap(), &server.sign_in(&owner).await] {
        transfer(token).await.expect_error(403, "reauthentication_required");
    }
    let strong = admin.post(&path, json!({ "mfa": true })).await.expect(201);
    let event = &admin.get("/admin/v1/audit-events").await.expect(200)["data"][0];
    assert_eq!(
        (&event["actor"]["type"], &event["details"]["mfa"]),
        (&json!("service"), &json!(true))
    );
    transfer(strong["token"].as_str().unwrap()).await.expect(200);

    let link = |session: &Value| {
        session["link"].as_str().unwrap().strip_prefix(&server.url).unwrap().to_owned()
    };
    let (strong_link, browser) = (link(&strong), server.anonymous());
    let code = strong_link.split_once('=').unwrap().1;
    assert_eq!(server.may(code, "emails:read").await, "unauthorized");
    browser.request(reqwest::Method::HEAD, &strong_link).send().await.unwrap();
    let opened = browser.get(&strong_link).await;
    assert_eq!(opened.header("location"), "/dashboard");
    transfer(opened.header("set-cookie").split(['=', ';']).nth(1).unwrap()).await.expect(200);

    let late = link(&admin.post_raw(&path, "").await.expect(201));
    deployment
        .database
        .execute("UPDATE sign_in_links SET expires_at = expires_at - 60000000")
        .await;
    let pending = link(&admin.post_raw(&path, "").await.expect(201));
    let is_dead = async |link: &str| browser.get(link).await.header("set-cookie").is_empty();
    assert!(is_dead(&strong_link).await && is_dead(&late).await);
    deployment.cli(&["user", "disable", &owner.id]).await;
    assert!(is_dead(&pending).await && !server.log().contains(code));
    admin.post_raw(&path, "").await.expect_error(409, "conflict");
}

#[tokio::test]
async fn policies_know_of_people_who_left_and_of_old_secrets() {
    let (deployment, server) = start_with_examples(&["people-who-left", "old-secret"]).await;
    let org = deployment.org("pro").await;
    let (person, by_operator) =
        (deployment.user(&[(&org, "admin")]).await, deployment.key(&org, "full_access").await);
    let make = async |token: &str| {
        let body = json!({ "name": "x", "scope": "full_access" });
        TestKey::issued(&server.with(token).post("/v1/api-keys", body).await.expect(201))
    };
    let key = make(&server.sign_in(&person).await).await;
    let child = make(&key.secret).await;
    let rotate = async |secret: &str| {
        server.with(secret).post(&key.path("/rotate"), json!({ "grace_seconds": 600 })).await
    };
    let rotated = TestKey::issued(&rotate(&key.secret).await.expect(200));
    rotate(&key.secret).await.expect_error(403, "old_secret");

    let outcomes = async || {
        let mut outcomes = Vec::new();
        for key in [&rotated, &child, &by_operator] {
            outcomes.push(server.may(&key.secret, "emails:send").await);
        }
        outcomes
    };
    assert_eq!(outcomes().await, ["allow"; 3]);
    deployment.cli(&["member", "remove", "--org", &org, "--user", &person.id]).await;
    assert_eq!(outcomes().await, ["key_owner_left", "key_owner_left", "allow"]);
    deployment.set_role(&org, &person, "member").await;
    assert_eq!(outcomes().await, ["allow"; 3]);
}
