//! Other software's credentials, in the same request as ours.

use reqwest::Method;
use serde_json::json;

use crate::support::{Reply, start};

const FOREIGN: [&str; 4] =
    ["Basic dXNlcjpwYXNz", "negotiate YIIC", "Bearer eyJhbGciOiJub25lIn0.e30.c2ln", ""];

#[tokio::test]
async fn they_hide_neither_the_cookie_nor_a_key_and_grant_nothing() {
    let (deployment, server) = start().await;
    let org = deployment.org("enterprise").await;
    let session = server.sign_in(&deployment.user(&[(&org, "owner")]).await).await;
    let key = deployment.key(&org, "read_only").await;
    let cookies = format!("sendry_session=theirs; sendry_session={session}");
    let browser = server.anonymous().header("cookie", &cookies);
    let new_key = json!({ "name": "A" });
    for foreign in FOREIGN {
        let api = browser.header("authorization", foreign);
        api.post("/v1/api-keys", new_key.clone()).await.expect(201);
        // Browsers send Basic credentials by themselves, so they prove nothing of the origin.
        let other_site = api.header("sec-fetch-site", "cross-site");
        other_site.post("/v1/api-keys", new_key.clone()).await.expect_error(403, "forbidden");
        let both = api.request(Method::POST, "/v1/api-keys").bearer_auth(&key.secret);
        Reply::to(both.json(&new_key)).await.expect_error(403, "insufficient_scope");

        let alone = server.anonymous().header("authorization", foreign);
        alone.get("/v1/me").await.expect_error(401, "unauthorized");
        let check =
            alone.request(Method::POST, "/authorize").bearer_auth(&deployment.service_token);
        let question = json!({ "token": key.secret, "action": "emails:read" });
        assert_eq!(Reply::to(check.json(&question)).await.expect(200)["allowed"], true);
    }

    let wrong_scheme = format!("Token {}", key.secret);
    for garbled in ["Bearer", "Bearer undefined", "Bearer sn_live_x", &key.secret, &wrong_scheme] {
        let api = browser.header("authorization", garbled);
        api.get("/v1/me").await.expect_error(401, "unauthorized");
    }
    let two = browser.bearer(&session).request(Method::GET, "/v1/me").bearer_auth(&key.secret);
    Reply::to(two).await.expect_error(401, "unauthorized");
}
