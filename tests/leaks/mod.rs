//! The day on which a key shows up in public.

mod audit;
mod evidence;
mod incident;
mod lineage;
mod lists;
mod scanner;
mod scanning;
mod services;

use serde_json::{Value, json};

use crate::support::{Api, Deployment, Server, TestKey};

/// An organization with no limit on keys, its owner's session, and an admin token.
struct Scene {
    deployment: Deployment,
    server: Server,
    org: String,
    owner: Api,
    owner_id: String,
    admin: Api,
}

impl Scene {
    async fn new() -> Self {
        Self::on(Deployment::new().await, &[]).await
    }

    async fn on(deployment: Deployment, arguments: &[&str]) -> Self {
        let (server, org) = (deployment.serve(arguments).await, deployment.org("enterprise").await);
        let user = deployment.user(&[(&org, "owner")]).await;
        let owner = server.with(&server.sign_in(&user).await);
        let admin = server.with(&deployment.service(true).await);
        Self { deployment, server, org, owner, owner_id: user.id, admin }
    }

    /// A full_access key that the owner makes.
    async fn key(&self, name: &str) -> TestKey {
        make(&self.owner, name).await
    }

    async fn child(&self, maker: &TestKey, name: &str) -> TestKey {
        make(&self.server.with(&maker.secret), name).await
    }

    async fn works(&self, key: &TestKey) -> bool {
        self.server.may(&key.secret, "emails:read").await == "allow"
    }

    /// The names in the owner's list of keys.
    async fn names(&self, query: &str) -> Vec<String> {
        texts(&self.owner.get(&format!("/v1/api-keys?{query}")).await.expect(200), "name")
    }
}

async fn make(api: &Api, name: &str) -> TestKey {
    let new = json!({ "name": name, "scope": "full_access" });
    TestKey::issued(&api.post("/v1/api-keys", new).await.expect(201))
}

async fn rotate(api: &Api, key: &TestKey, grace_seconds: u64) -> TestKey {
    let body = json!({ "grace_seconds": grace_seconds });
    TestKey::issued(&api.post(&key.path("/rotate"), body).await.expect(200))
}

/// One field of each entry of a page.
fn texts(page: &Value, field: &str) -> Vec<String> {
    let entries = page["data"].as_array().unwrap().iter();
    entries.map(|entry| entry[field].as_str().unwrap().to_owned()).collect()
}

fn ids(keys: &[&TestKey]) -> Value {
    keys.iter().map(|key| key.id.clone()).collect()
}
