//! The published Rust SDK, unchanged.

use sendry::{CreateApiKey, Error, Sendry};

use crate::support::start;

#[tokio::test]
async fn the_sdk_manages_keys_and_gets_its_typed_errors() {
    let (deployment, server) = start().await;
    let admin = deployment.key(&deployment.org("free").await, "full_access").await;
    let client = |key: &str| {
        Sendry::builder().api_key(key).base_url(&server.url).build().unwrap().api_keys()
    };
    let new = |scope: &str| CreateApiKey { name: "From the SDK".into(), scope: Some(scope.into()) };
    let keys = client(&admin.secret);

    let made = keys.create(new("read_only")).await.unwrap();
    let listed = keys.list().await.unwrap();
    assert_eq!((listed.data.len(), listed.has_more), (2, false));
    assert_eq!((&listed.data[0].id, &*listed.data[0].key_prefix), (&made.id, &made.key[..12]));

    assert!(matches!(keys.create(new("root")).await, Err(Error::Validation { .. })));
    let full = keys.create(new("read_only")).await;
    assert!(
        matches!(full, Err(Error::Api { status: 403, code, .. }) if code == "plan_limit_reached")
    );
    let weak = client(&made.key).remove(&admin.id).await;
    assert!(
        matches!(weak, Err(Error::Api { status: 403, code, .. }) if code == "insufficient_scope")
    );

    assert!(keys.remove(&made.id).await.unwrap().deleted);
    assert!(matches!(keys.remove(&made.id).await, Err(Error::NotFound(_))));
    assert!(matches!(client(&made.key).list().await, Err(Error::Authentication(_))));
}
