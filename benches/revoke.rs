//! How long it takes to revoke a key with 10,000 descendants, the wait for the lease included.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "a benchmark fails by panicking")]

use std::time::Instant;

use sendry_authz::{
    Engine, EngineOptions,
    accounts::orgs,
    engine::Origin,
    keys::{self, IssuedKey, NewKey, RevokeOptions, Revoker},
    store::AuditActor,
};
use serde_json::{from_value, json};

const DESCENDANTS: usize = 10_000;

async fn measure(engine: &Engine, database: &str, children: usize) {
    let (store, policies) = (engine.store(), engine.policy_set());
    let org = from_value(json!({ "name": "Acme", "plan": "enterprise" })).unwrap();
    let org = orgs::create(store, policies.catalog(), &AuditActor::operator(), org).await.unwrap();
    let new: NewKey = from_value(json!({ "name": "Key", "scope": "full_access" })).unwrap();
    let root =
        keys::create_as_operator(store, &policies, &org.value.id, new.clone(), &Default::default())
            .await;
    let mut tree = vec![root.unwrap()];
    let caller = async |key: &IssuedKey| {
        engine.authenticate(key.key.expose(), None, Origin::default()).await
    };
    for number in 0..DESCENDANTS {
        let maker = caller(&tree[number / children]).await.unwrap();
        tree.push(keys::create(engine, &maker, new.clone()).await.unwrap());
    }
    let (root, began) = (caller(&tree[0]).await.unwrap(), Instant::now());
    let options = RevokeOptions { descendants: true, ..RevokeOptions::default() };
    let revoked = Revoker::Customer(engine, &root).revoke(&tree[0].details.id, options).await;
    println!("{database}, {children} children a key: {:.2?}", began.elapsed());
    assert_eq!(revoked.unwrap().ids.unwrap().len(), tree.len());
    for key in &tree {
        assert_eq!(caller(key).await.unwrap_err().status, 401);
    }
}

#[tokio::main]
async fn main() {
    let folder = tempfile::tempdir().unwrap();
    let sqlite = format!("sqlite://{}/keys.db", folder.path().display());
    let postgres = std::env::var("BENCH_POSTGRES_URL").ok().map(|url| ("PostgreSQL", url));
    for (database, url) in [("SQLite", sqlite)].into_iter().chain(postgres) {
        let engine = Engine::start(EngineOptions::new(url)).await.unwrap();
        for children in [10, 1] {
            measure(&engine, database, children).await;
        }
        engine.shutdown().await;
    }
}
