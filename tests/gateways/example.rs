//! The example mail service, on both layers.

use serde_json::{Value, json};

use super::{
    mail_service,
    rig::{Hosted, both_layers},
};
use crate::support::{Api, start};

fn mail(from: &str) -> Value {
    json!({ "from": from, "to": "you@example.net", "subject": "Hello", "text": "Hi" })
}

#[tokio::test]
async fn test_mail_is_captured_live_mail_needs_a_verified_domain_and_a_reader_is_refused() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let test = deployment.key_with(&org, json!({ "mode": "test" })).await;
    let live = deployment.key(&org, "sending_access").await;
    let reader = deployment.key(&org, "read_only").await;
    let stranger = deployment.key(&deployment.org("pro").await, "full_access").await;
    for layer in both_layers(&deployment, &server).await {
        let service = Hosted::start(mail_service::router(layer, vec!["example.com".into()])).await;
        let [test, live, reader, stranger] = [&test, &live, &reader, &stranger]
            .map(|key| Api::new(&service.url).bearer(&key.secret));

        let captured = test.post("/v1/emails", mail("anyone@example.org")).await.expect(200);
        assert_eq!(captured["status"], "captured");
        let unverified = live.post("/v1/emails", mail("anyone@example.org")).await;
        unverified.expect_error(403, "domain_not_verified");
        let queued = live.post("/v1/emails", mail("Me <me@Example.COM>")).await.expect(200);
        assert_eq!(queued["status"], "queued");
        let refused = reader.post("/v1/emails", mail("me@example.com")).await;
        refused.expect_error(403, "insufficient_scope");

        assert_eq!(test.get("/v1/test-emails").await.expect(200)["data"], json!([captured]));
        assert_eq!(reader.get("/v1/emails").await.expect(200)["data"], json!([queued]));
        assert_eq!(stranger.get("/v1/test-emails").await.expect(200)["data"], json!([]));
        let path = format!("/v1/test-emails/{}", captured["id"].as_str().unwrap());
        assert_eq!(test.get(&path).await.expect(200), captured);
        let missing = stranger.get("/v1/test-emails/em_0").await.expect_error(404, "not_found");
        assert_eq!(stranger.get(&path).await.expect_error(404, "not_found"), missing);

        for from in ["me", "me@example.org, me@example.com", "a@example.org <me@example.com>"] {
            live.post("/v1/emails", mail(from)).await.expect_invalid("from");
        }
        live.post("/v1/emails", json!({})).await.expect_error(422, "validation_error");
        live.post_raw("/v1/emails", "{").await.expect_error(400, "bad_request");
        live.get("/v1/emails?limit=0").await.expect_invalid("limit");
    }
}
