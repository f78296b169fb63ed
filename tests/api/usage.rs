//! Usage by hour and action.

use sendry_authz::{
    domain::{KeyId, Timestamp},
    store::UsageSnapshot,
};
use serde_json::{Value, json};

use crate::support::{TestKey, eventually, start};

/// Allowed and denied counts of one action, over the hours that the test may straddle.
fn counts(usage: &Value, action: &str) -> [u64; 2] {
    let hours = usage["data"].as_array().unwrap().iter().filter(|hour| hour["action"] == action);
    ["allowed", "denied"].map(|field| hours.clone().map(|hour| hour[field].as_u64().unwrap()).sum())
}

#[tokio::test]
async fn usage_adds_up_over_replicas_and_is_saved_at_shutdown() {
    let (deployment, server) = start().await;
    let mut other = deployment.serve(&[]).await;
    let org = deployment.org("pro").await;
    let admin = server.with(&deployment.key(&org, "read_only").await.secret);
    let key = deployment.key(&org, "sending_access").await;
    let usage = async |query: &str| admin.get(&key.path(&format!("/usage{query}"))).await;

    for round in 1..=2 {
        server.may(&key.secret, "emails:send").await;
        server.may(&key.secret, "domains:write").await;
        eventually("the round shows", async || usage("").await.body["total_denied"] == round).await;
    }
    let context = json!({ "ip": "::ffff:198.51.100.7" });
    other
        .authorize(json!({ "token": key.secret, "action": "emails:send", "context": context }))
        .await;
    assert!(other.stop().await.success());

    let all = usage("").await.expect(200);
    assert_eq!((counts(&all, "emails:send"), counts(&all, "domains:write")), ([3, 0], [0, 2]));
    assert_eq!(json!([all["total_allowed"], all["last_ip"]]), json!([3, "198.51.100.7"]));
    assert!(all["data"][0]["hour"].as_str().unwrap().ends_with(":00:00Z"));

    assert_eq!(usage("?from=2020-01-01T00:00:00+02:00&to=2099-01-01T00:00:00Z").await.body, all);
    assert_eq!(usage("?to=2020-01-01T00:00:00Z").await.expect(200)["data"], json!([]));
    assert_eq!(usage("?from=2099-01-01T00:00:00Z").await.expect(200)["total_allowed"], 0);
    usage("?from=2021-01-01T00:00:00Z&to=2020-01-01T00:00:00Z").await.expect_invalid("from");
    assert!(usage("?from=2020-01-01T00:00:00").await.expect_invalid("from").contains("zone"));
}

#[tokio::test]
async fn more_rows_than_one_statement_takes_are_all_saved_and_then_replaced() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let admin = server.with(&deployment.key(&org, "read_only").await.secret);
    let (key, now) = (deployment.key(&org, "sending_access").await, Timestamp::now());
    for (rows, sent) in [(512, 1), (600, 3)] {
        let row = |serial| UsageSnapshot {
            serial,
            key_id: KeyId::new(&key.id),
            transfer_count: 0,
            is_old_secret: false,
            counts: json!({ "emails:send": [sent, serial] }).to_string(),
            last_used_at: now,
            last_ip: None,
            is_dead_secret: false,
            denials: None,
            addresses: None,
            retracted: None,
        };
        let transaction = deployment.store.begin().await.unwrap();
        transaction.save_usage(1, &Vec::from_iter((0..rows).map(row))).await.unwrap();
        transaction.commit().await.unwrap();
        let usage = admin.get(&key.path("/usage")).await.expect(200);
        let expected = [rows * sent, (0..rows).sum()].map(i64::cast_unsigned);
        assert_eq!(counts(&usage, "emails:send"), expected);
    }
}

#[tokio::test]
async fn usage_shows_whether_the_old_secret_is_still_used() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let admin = server.with(&deployment.key(&org, "full_access").await.secret);
    let old = deployment.key(&org, "sending_access").await;
    let usage = async || admin.get(&old.path("/usage")).await.expect(200);
    server.may(&old.secret, "emails:send").await;
    assert_eq!(usage().await["old_secret"], json!(null));

    let new = admin.post(&old.path("/rotate"), json!({ "grace_seconds": 3600 })).await.expect(200);
    server.may(&TestKey::issued(&new).secret, "emails:send").await;
    eventually("both show", async || usage().await["total_allowed"] == 2).await;
    let unused = usage().await["old_secret"].take();
    assert!(unused["expires_at"].is_string() && unused["last_used_at"].is_null(), "{unused}");

    server.may(&old.secret, "emails:send").await;
    eventually("the old one shows", async || {
        usage().await["old_secret"]["last_used_at"].is_string()
    })
    .await;
}

#[tokio::test]
async fn checks_need_no_write_and_their_counts_wait_for_the_table() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let admin = server.with(&deployment.key(&org, "read_only").await.secret);
    let key = deployment.key(&org, "sending_access").await;
    deployment.database.execute("ALTER TABLE key_usage RENAME TO out_of_reach").await;
    for _ in 0..5 {
        assert_eq!(server.may(&key.secret, "emails:send").await, "allow");
    }
    eventually("a flush fails", async || server.log().contains("could not save usage")).await;
    deployment.database.execute("ALTER TABLE out_of_reach RENAME TO key_usage").await;
    eventually("it is made up for", async || {
        admin.get(&key.path("/usage")).await.body["total_allowed"] == 5
    })
    .await;
}
