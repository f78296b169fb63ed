use futures_util::future::join_all;
use serde_json::json;

use super::{column, start_as_admin};

const ORGS: &str = "/admin/v1/orgs";

#[tokio::test]
async fn retries_make_one_organization_and_one_event() {
    let (_deployment, _server, admin) = start_as_admin().await;
    let new = json!({ "id": "org_acme", "name": " Acmé ", "plan": "pro" });
    let replies = join_all((0..8).map(|_| admin.post(ORGS, new.clone()))).await;
    let mut statuses: Vec<u16> = replies.iter().map(|reply| reply.status).collect();
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 200, 200, 200, 200, 200, 200, 201]);
    let org = admin.get("/admin/v1/orgs/org_acme").await.expect(200);
    assert_eq!([&org["name"], &org["plan"]], ["Acmé", "pro"]);
    assert!(replies.iter().all(|reply| reply.body == org));

    let other = json!({ "id": "org_acme", "name": "Other", "plan": "pro" });
    admin.post(ORGS, other).await.expect_error(409, "conflict");
    for _ in 0..2 {
        admin.patch("/admin/v1/orgs/org_acme", json!({ "plan": "free" })).await.expect(200);
    }
    let log = admin.get("/admin/v1/audit-events?org_id=org_acme").await.expect(200);
    assert_eq!(column(&log, "action"), ["orgs:update", "orgs:create"]);
    let event = &log["data"][0];
    assert_eq!(event["details"]["changed"], json!({ "plan": { "from": "pro", "to": "free" } }));
    assert_eq!([&event["actor"]["type"], &event["ip"]], ["service", "127.0.0.1"]);

    let made = admin.post(ORGS, json!({ "name": "Acmé", "plan": "pro" })).await.expect(201);
    assert!(made["id"].as_str().unwrap().starts_with("org_") && made["id"] != "org_acme");
}

#[tokio::test]
async fn a_plan_and_a_suspension_hold_on_another_replica_from_the_next_request() {
    let (deployment, _server, admin) = start_as_admin().await;
    let replica = deployment.serve(&[]).await;
    let org = deployment.org("pro").await;
    let key = deployment.key(&org, "full_access").await;
    deployment.key(&org, "read_only").await;
    for (patch, create, send) in [
        (json!({}), "allow", "allow"),
        (json!({ "plan": "free" }), "plan_limit_reached", "allow"),
        (json!({ "plan": "business", "suspended": true }), "org_suspended", "org_suspended"),
        (json!({ "suspended": false, "name": "Back" }), "allow", "allow"),
    ] {
        admin.patch(&format!("{ORGS}/{org}"), patch.clone()).await.expect(200);
        assert_eq!(replica.may(&key.secret, "api_keys:create").await, create, "{patch}");
        assert_eq!(replica.may(&key.secret, "emails:send").await, send, "{patch}");
    }
    let stored = admin.get(&format!("{ORGS}/{org}")).await.expect(200);
    assert_eq!(
        json!([stored["name"], stored["plan"], stored["key_count"]]),
        json!(["Back", "business", 2])
    );
}

#[tokio::test]
async fn bad_input_is_named() {
    let (deployment, _server, admin) = start_as_admin().await;
    let path = format!("{ORGS}/{}", deployment.org("pro").await);
    for (field, value) in [
        ("id", json!("acme")),
        ("id", json!("org_a/b")),
        ("name", json!(" ")),
        ("plan", json!("gold")),
        ("plan", json!(null)),
        ("suspended", json!(null)),
        ("key_count", json!(0)),
    ] {
        let mut new = json!({ "name": "Acme", "plan": "pro" });
        new[field] = value.clone();
        admin.post(ORGS, new).await.expect_invalid(field);
        admin.patch(&path, json!({ field: value })).await.expect_invalid(field);
    }
    for id in ["org_missing", "%00", "%FF"] {
        admin.get(&format!("{ORGS}/{id}")).await.expect_error(404, "not_found");
        admin.patch(&format!("{ORGS}/{id}"), json!({})).await.expect_error(404, "not_found");
    }
    admin.get("/admin/v1/orgs?plan=pro").await.expect_invalid("plan");
    admin.get("/admin/v1/audit-events?org_id=acme").await.expect_invalid("org_id");
}

#[tokio::test]
async fn the_plans_are_listed_with_their_limits() {
    let (_deployment, _server, admin) = start_as_admin().await;
    let plans = admin.get("/admin/v1/plans").await.expect(200);
    assert_eq!(column(&plans, "name"), ["business", "enterprise", "free", "pro"]);
    assert_eq!(json!(column(&plans, "max_keys")), json!([50, null, 2, 10]));
}
