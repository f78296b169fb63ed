//! Rate limits, in one process and over replicas.

mod alone;
mod shared;

use serde_json::{Value, json};

use crate::support::{Server, TestKey};

const HOUR: i64 = 3600;

fn rate(requests: i64, window_seconds: i64) -> Value {
    json!({ "rate_limit": { "requests": requests, "window_seconds": window_seconds } })
}

fn sending(key: &TestKey) -> Value {
    json!({ "token": key.secret, "action": "emails:send" })
}

/// How many of up to 100 sends in a row are allowed. The others must be throttled.
async fn allowed(server: &Server, key: &TestKey, sends: usize) -> usize {
    let batch = json!({ "checks": vec![sending(key); sends] });
    let results =
        server.service.post("/authorize/batch", batch).await.expect(200)["results"].take();
    let denied = results.as_array().unwrap().iter().filter(|it| it["allowed"] == false);
    sends - denied.inspect(|it| assert_eq!(it["status"], 429, "{it}")).count()
}
