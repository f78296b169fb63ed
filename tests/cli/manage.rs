//! The commands that manage data.

use std::fs;

use serde_json::{Value, json};

use crate::support::{Deployment, start};

fn id(value: &Value) -> &str {
    value["id"].as_str().unwrap()
}

#[tokio::test]
async fn an_operator_sets_up_a_customer() {
    let (deployment, server) = start().await;
    let org =
        deployment.cli(&["org", "create", "--name", "Müller & Söhne", "--plan", "free"]).await;
    assert_eq!([&org["name"], &org["plan"]], ["Müller & Söhne", "free"]);
    let create_user = ["user", "create", "--email", "Ann@Example.com", "--password-stdin"];
    let user = deployment.run(&create_user, "\u{feff} cafe\u{301} au lait \r\n").await;
    let user: Value = serde_json::from_slice(&user.stdout).unwrap();
    assert_eq!(user["email"], "ann@example.com");
    let member = deployment
        .cli(&["member", "add", "--org", id(&org), "--user", id(&user), "--role", "owner"])
        .await;
    assert_eq!(
        deployment.cli(&["member", "list", "--org", id(&org)]).await["data"],
        json!([member])
    );

    let typed = json!({ "email": "ann@example.com", "password": " caf\u{e9} au lait " });
    let session = server.anonymous().post("/v1/sessions", typed).await.expect(201);
    let create_key = [
        "key",
        "create",
        "--org",
        id(&org),
        "--name",
        "CI",
        "--scope",
        "read_only",
        "--mode",
        "test",
    ];
    let key = deployment.cli(&create_key).await;
    assert_eq!(server.may(key["key"].as_str().unwrap(), "emails:read").await, "allow");
    deployment.cli(&create_key).await;
    assert!(deployment.cli_error(&create_key).await.contains("plan_limit_reached"));

    let api = server.with(session["token"].as_str().unwrap());
    let listed = deployment.cli(&["key", "list", "--org", id(&org)]).await;
    let shown = api.get("/v1/api-keys").await.expect(200)["data"][0].take();
    for (field, value) in shown.as_object().unwrap() {
        assert_eq!(listed["data"][0][field], *value, "{field}");
    }
    assert_eq!(listed["data"][0]["org_id"], org["id"]);
    let events = api.get("/v1/audit-events").await.expect(200)["data"].take();
    assert_eq!(
        json!([events[0]["actor"]["type"], events[3]["action"]]),
        json!(["operator", "orgs:create"])
    );
    let again = deployment.run(&create_user, "another password").await;
    assert!(String::from_utf8_lossy(&again.stderr).contains("has this email"), "{again:?}");
}

#[tokio::test]
async fn a_mistake_is_named() {
    let deployment = Deployment::new().await;
    let org = deployment.org("pro").await;
    for (command, cause) in [
        (
            &["org", "create", "--name", "A", "--plan", "gold"][..],
            "business, enterprise, free, pro",
        ),
        (&["org", "set-plan", "org_none", "pro"], "no org_none"),
        (&["member", "add", "--org", &org, "--user", "usr_none", "--role", "admin"], "no usr_none"),
        (
            &["member", "add", "--org", &org, "--user", "usr_none", "--role", "boss"],
            "member, admin, owner",
        ),
        (&["key", "create", "--org", "org_none", "--name", "A"], "no org_none"),
        (&["key", "revoke", "key_none"], "no key_none"),
        (&["service", "revoke", "svc_none"], "no svc_none"),
        (
            &["user", "create", "--email", "a@example.com", "--password-stdin"],
            "8 to 1024 characters",
        ),
        (&["org", "list", "--database-url", "mysql://x"], "sqlite://PATH or postgres://"),
        (&["serve", "--log-level", "warning"], "error, warn, info"),
        (&["serve", "--stale-window", "soon"], "span of time"),
    ] {
        let error = deployment.cli_error(command).await;
        assert!(error.contains(cause), "{command:?}: {error}");
    }
}

#[tokio::test]
async fn init_overwrites_nothing() {
    let deployment = Deployment::new().await;
    deployment.write("new/policies/scopes.cedar", "// Mine\n");
    let report = deployment.cli(&["init", "new"]).await;
    assert_eq!(report["kept"], json!(["new/policies/scopes.cedar"]));
    assert_eq!(
        fs::read_to_string(deployment.path("new/policies/scopes.cedar")).unwrap(),
        "// Mine\n"
    );
    assert!(deployment.path("new/entities/schema.cedarschema").is_file());
}
