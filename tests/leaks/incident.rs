//! The whole case, over two replicas.

use serde_json::json;

use super::{
    Scene, ids, make, rotate,
    scanner::{PLACE, Scanner},
    texts,
};
use crate::support::{Deployment, eventually};

#[tokio::test]
async fn from_a_leaked_string_to_a_closed_case() {
    let scanner = Scanner::new();
    let arguments = ["--github-public-keys", &scanner.serve().await];
    let scene = Scene::on(Deployment::new().await, &arguments).await;
    let (first, second) = (&scene.server, &scene.deployment.serve(&arguments).await);
    let (owner, admin) = (&scene.owner, &scene.admin);
    let (leaked, bystander) = (scene.key("CI").await, scene.key("Production").await);
    let (taken, older) = (scene.key("Billing").await, scene.child(&bystander, "Reports").await);
    let child = make(&second.with(&leaked.secret), "child").await;
    let grandchild = scene.child(&child, "grandchild").await;
    let taken = rotate(&second.with(&grandchild.secret), &taken, 0).await;
    let outcomes = async |secret: &str| {
        let ask =
            json!({ "token": secret, "action": "emails:send", "context": { "ip": "203.0.113.9" } });
        [first.outcome(ask.clone()).await, second.outcome(ask).await]
    };
    for key in [&leaked, &child, &grandchild, &taken] {
        assert_eq!(outcomes(&key.secret).await, ["allow"; 2]);
    }

    assert_eq!(scanner.report(second, &[&leaked.secret]).await, ["true_positive"]);
    assert_eq!(outcomes(&leaked.secret).await, ["unauthorized"; 2]);
    assert_eq!(outcomes(&child.secret).await, ["allow"; 2]);
    assert_eq!(scene.names("needs_review=true").await, ["grandchild", "child", "Billing"]);

    let found =
        admin.post("/admin/v1/keys/lookup", json!({ "token": leaked.secret })).await.expect(200);
    assert_eq!(
        [&found["id"], &found["org_id"], &found["status"]],
        [&*leaked.id, &scene.org, "revoked"]
    );
    let ended = admin.delete(&format!("/admin/v1/keys/{}?descendants=true", leaked.id)).await;
    assert_eq!(
        ended.expect(200),
        json!({ "deleted": true, "ids": ids(&[&taken, &child, &grandchild]) })
    );
    for key in [&child, &grandchild, &taken] {
        assert_eq!(outcomes(&key.secret).await, ["unauthorized"; 2]);
    }
    for key in [&bystander, &older] {
        assert_eq!(outcomes(&key.secret).await, ["allow"; 2]);
    }
    assert_eq!(
        admin.get(&format!("/admin/v1/orgs/{}", scene.org)).await.expect(200)["key_count"],
        2
    );

    let usage = async || owner.get(&leaked.path("/usage?include=revoked")).await.expect(200);
    eventually("both replicas have saved", async || {
        let usage = usage().await;
        usage["dead_secret"]["attempts"] == 2 && usage["total_allowed"] == 3
    })
    .await;
    let usage = usage().await;
    assert_eq!(usage["denials"], json!({ "unauthorized": 2 }));
    assert_eq!(
        (&usage["addresses"][0]["ip"], &usage["addresses"][0]["requests"]),
        (&json!("203.0.113.9"), &json!(4))
    );
    let events = owner.get(&format!("/v1/audit-events?key_id={}", leaked.id)).await.expect(200);
    assert_eq!(texts(&events, "action"), ["api_keys:revoke", "api_keys:leak", "api_keys:create"]);
    assert_eq!(events["data"][1]["details"]["url"], PLACE);
    let shown = owner.get(&grandchild.path("?include=revoked")).await.expect(200);
    assert_eq!(shown["created_by"], json!({ "type": "key", "id": child.id }));
    assert!(!format!("{events}{found}{}{}", first.log(), second.log()).contains(&leaked.secret));
}
