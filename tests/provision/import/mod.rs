mod faults;
mod files;
mod formats;

use sendry_authz::domain::{Digest, random_text};
use serde_json::{Value, json};

use crate::support::{Deployment, start};

/// A key that was issued elsewhere, and its line in an import file.
struct OldKey {
    secret: String,
    line: Value,
}

impl OldKey {
    fn new(org: &str) -> Self {
        Self::with_secret(org, &format!("sn_live_{}", random_text(24)))
    }

    fn with_secret(org: &str, secret: &str) -> Self {
        let line = json!({
            "org_id": org,
            "name": "Clé 🔑",
            "scope": "sending_access",
            "mode": &secret[3..7],
            "sha256": hex::encode(Digest::of(secret).0),
            "key_prefix": &secret[..12],
        });
        Self { secret: secret.to_owned(), line }
    }

    fn and(mut self, field: &str, value: impl Into<Value>) -> Self {
        self.line[field] = value.into();
        self
    }
}

fn file(keys: &[OldKey]) -> String {
    keys.iter().map(|key| format!("{}\n", key.line)).collect()
}

async fn import(deployment: &Deployment, contents: impl AsRef<[u8]>) -> Value {
    deployment.write("keys.jsonl", contents);
    deployment.cli(&["key", "import", "keys.jsonl"]).await
}

async fn stored(deployment: &Deployment, org: &str) -> Vec<Value> {
    let page = deployment.cli(&["key", "list", "--org", org, "--limit", "10000"]).await;
    page["data"].as_array().unwrap().clone()
}

#[tokio::test]
async fn imported_keys_work_from_the_next_request() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let keys = [
        OldKey::new(&org).and("scope", "full_access").and("created_at", "2020-02-03 04:05:06+00"),
        OldKey::with_secret(&org, "sn_test_0123456789abcdef"),
        OldKey::new(&org).and("scope", "read_only").and("expires_at", json!(null)),
        OldKey::new(&org).and("expires_at", "2021-01-01T00:00:00Z"),
        OldKey::new(&org).and("allowed_ips", ["198.51.100.0/24"]),
    ];
    for key in &keys {
        // Now the server remembers that it does not know the key.
        assert_eq!(server.may(&key.secret, "emails:send").await, "unauthorized");
    }
    let report = import(&deployment, file(&keys)).await;
    assert_eq!(report, json!({ "imported": 5, "organizations": 1, "over_limit": [] }));
    let outcomes = ["allow", "allow", "insufficient_scope", "expired_key", "ip_not_allowed"];
    for (key, expected) in keys.iter().zip(outcomes) {
        assert_eq!(server.may(&key.secret, "emails:send").await, expected);
    }
    let test = server.authorize(json!({ "token": keys[1].secret, "action": "emails:send" })).await;
    assert_eq!(test["obligations"]["delivery"], "capture");

    let api = server.with(&keys[0].secret);
    let listed = api.get("/v1/api-keys").await.expect(200)["data"].take();
    let prefixes: Vec<_> = (0..5).rev().map(|index| &listed[index]["key_prefix"]).collect();
    assert_eq!(prefixes, keys.each_ref().map(|key| &key.secret[..12]));
    assert_eq!(listed[4]["created_at"], "2020-02-03T04:05:06Z");
    let event = api.get("/v1/audit-events").await.expect(200)["data"][0].take();
    assert_eq!([&event["action"], &event["actor"]["type"]], ["api_keys:import", "operator"]);
    assert_eq!(event["details"]["count"], 5);
    let id = listed[3]["id"].as_str().unwrap();
    assert!(id.starts_with(event["details"]["id_prefix"].as_str().unwrap()));
    api.delete(&format!("/v1/api-keys/{id}")).await.expect(200);
    assert_eq!(server.may(&keys[1].secret, "emails:send").await, "unauthorized");
}

#[tokio::test]
async fn a_plan_refuses_no_key_but_counts_them_all() {
    let (deployment, server) = start().await;
    let mut orgs = Vec::new();
    for plan in ["free", "free", "enterprise"] {
        orgs.push(deployment.org(plan).await);
    }
    deployment.key(&orgs[0], "read_only").await;
    let owners = [0, 1, 0, 1].into_iter().chain([2; 1200]);
    let keys: Vec<_> =
        owners.map(|at| OldKey::new(&orgs[at]).and("scope", "full_access")).collect();
    let over = json!({ "org_id": orgs[0], "plan": "free", "limit": 2, "key_count": 3 });
    assert_eq!(
        import(&deployment, file(&keys)).await,
        json!({ "imported": 1204, "organizations": 3, "over_limit": [over] })
    );
    let listed = deployment.cli(&["org", "list"]).await;
    assert_eq!([2, 1, 0].map(|at| &listed["data"][at]["key_count"]), [3, 2, 1200]);
    assert_eq!(stored(&deployment, &orgs[2]).await.len(), 1200);
    for key in &keys[..4] {
        assert_eq!(server.may(&key.secret, "emails:send").await, "allow");
        assert_eq!(server.may(&key.secret, "api_keys:create").await, "plan_limit_reached");
    }
    assert_eq!(server.may(&keys[1203].secret, "api_keys:create").await, "allow");
}

#[tokio::test]
async fn no_more_than_the_first_twelve_characters_are_kept() {
    let deployment = Deployment::new().await;
    let org = deployment.org("pro").await;
    let secret = "sn_live_abcdEFGHijklMNOPqrstUVWX";
    import(&deployment, file(&[OldKey::with_secret(&org, secret).and("key_prefix", secret)])).await;
    assert_eq!(stored(&deployment, &org).await[0]["key_prefix"], "sn_live_abcd");
}

#[tokio::test]
async fn of_two_imports_at_once_of_the_same_keys_one_fails() {
    let deployment = Deployment::new().await;
    let org = deployment.org("enterprise").await;
    let keys: Vec<_> = (0..600).map(|_| OldKey::new(&org)).collect();
    deployment.write("keys.jsonl", file(&keys));
    let run = || deployment.run(&["key", "import", "keys.jsonl"], "");
    let (first, second) = tokio::join!(run(), run());
    assert_ne!(first.status.success(), second.status.success(), "{first:?} {second:?}");
    let messages = String::from_utf8([first.stderr, second.stderr].concat()).unwrap();
    assert!(messages.contains("line 1: is already stored"), "{messages}");
    assert_eq!(deployment.cli(&["org", "list"]).await["data"][0]["key_count"], 600);
}

#[tokio::test]
async fn a_test_key_that_was_imported_as_live_is_not_accepted() {
    let (deployment, server) = start().await;
    let key = OldKey::with_secret(&deployment.org("pro").await, "sn_test_0123456789abcdef");
    let keys = [key.and("mode", "live").and("key_prefix", "sn_live_0123")];
    import(&deployment, file(&keys)).await;
    assert_eq!(server.may(&keys[0].secret, "emails:send").await, "unauthorized");
}
