//! Rows of usage are merged, and no count is lost or made twice.

use sendry_authz::domain::Timestamp;
use serde_json::json;

use crate::support::{Deployment, Server, TestKey, eventually};

async fn rows(deployment: &Deployment, key: &TestKey) -> usize {
    let db = deployment.store.read();
    let key = db.key(&key.id.parse().unwrap()).await.unwrap().unwrap();
    let rows = db.usage(&[key], Timestamp::from_micros(0)..Timestamp::now()).await.unwrap();
    // A run across the top of an hour has a row on either side.
    let hours = std::collections::BTreeSet::from_iter(rows.iter().map(|row| row.hour));
    rows.len() + 1 - hours.len()
}

#[tokio::test]
async fn restarts_and_replicas_leave_one_row_and_a_running_replica_keeps_its_own() {
    let deployment = Deployment::new().await;
    let org = deployment.org("pro").await;
    let (key, reader) =
        (deployment.key(&org, "read_only").await, deployment.key(&org, "read_only").await);
    let traffic = async |server: &Server, ip: &str| {
        for action in ["emails:read", "emails:read", "emails:send"] {
            server
                .authorize(
                    json!({ "token": key.secret, "action": action, "context": { "ip": ip } }),
                )
                .await;
        }
    };
    let running = deployment.serve(&[]).await;
    let api = running.with(&reader.secret);
    let shows = async |rounds: u64| {
        eventually("all is counted, once", async || {
            let usage = api.get(&key.path("/usage")).await.expect(200);
            let addresses = usage["addresses"].as_array().unwrap().iter();
            addresses.map(|it| it["requests"].as_u64().unwrap()).sum::<u64>() == 3 * rounds
                && usage["total_allowed"] == 2 * rounds
                && usage["denials"] == json!({ "insufficient_scope": rounds })
        })
        .await;
    };
    traffic(&running, "192.0.2.1").await;
    for ip in ["192.0.2.1", "192.0.2.2", "192.0.2.2", "192.0.2.3"] {
        let mut server = deployment.serve(&[]).await;
        traffic(&server, ip).await;
        server.stop().await;
    }
    let next = deployment.serve(&[]).await;
    eventually("the four are one", async || rows(&deployment, &key).await <= 2).await;
    traffic(&running, "192.0.2.1").await;
    shows(6).await;

    // A replica that was killed has sealed nothing, so its row waits for a day.
    traffic(&next, "192.0.2.4").await;
    shows(7).await;
    drop(next);
    let earlier = format!(
        "UPDATE key_usage SET hour = hour - {0}, last_used_at = last_used_at - {0}",
        26 * 3_600_000_000_i64
    );
    deployment.database.execute(&earlier).await;
    let _last = deployment.serve(&[]).await;
    eventually("all are one", async || rows(&deployment, &key).await == 1).await;
    shows(7).await;
}
