//! GitHub's partner protocol.

use sendry_authz::domain::{Digest, has_checksum};
use serde_json::json;

use super::{
    Scene, rotate,
    scanner::{Scanner, body, send},
    texts,
};
use crate::support::Deployment;

async fn scene_with(arguments: &[&str]) -> (Scene, Scanner) {
    let (deployment, scanner) = (Deployment::new().await, Scanner::new());
    deployment.write("github.json", format!("\u{feff}{:#}\r\n", scanner.public_keys()));
    let arguments = [&["--github-public-keys", "github.json"], arguments].concat();
    (Scene::on(deployment, &arguments).await, scanner)
}

#[tokio::test]
async fn it_is_off_until_it_has_public_keys() {
    let scene = Scene::new().await;
    let (key, scanner) = (scene.key("a").await, Scanner::new());
    let body = body(&[&key.secret]);
    send(&scene.server, "one", &scanner.sign(&body), &body).await.expect_error(404, "not_found");
    assert!(scene.works(&key).await);
    scene.deployment.write("empty.json", r#"{"public_keys": []}"#);
    for (source, cause) in
        [("empty.json", "P-256"), ("none.json", "none.json"), ("http://keys.example/", "https")]
    {
        let error = scene
            .deployment
            .cli_error(&["serve", "--listen=127.0.0.1:0", "--github-public-keys", source])
            .await;
        assert!(error.contains(cause), "{error}");
    }
}

#[tokio::test]
async fn a_bad_signature_changes_nothing() {
    let (scene, scanner) = scene_with(&[]).await;
    let key = scene.key("a").await;
    let body = body(&[&key.secret]);
    for (identifier, signature) in [
        ("one", Scanner::new().sign(&body)),
        ("one", scanner.sign(&format!("{body} "))),
        ("one", "not base 64".to_owned()),
        ("one", String::new()),
        ("two", scanner.sign(&body)),
    ] {
        send(&scene.server, identifier, &signature, &body).await.expect_error(401, "unauthorized");
    }
    scene
        .server
        .anonymous()
        .post_raw("/secret-scanning/github", body)
        .await
        .expect_error(401, "unauthorized");
    let wrong = json!([key.secret]).to_string();
    let message =
        send(&scene.server, "one", &scanner.sign(&wrong), &wrong).await.expect_invalid("body");
    assert!(!message.contains("sn_") && scene.works(&key).await);
    assert_eq!(
        scene.deployment.database.count("audit_events WHERE action = 'api_keys:leak'").await,
        0
    );
}

#[tokio::test]
async fn each_match_is_labelled_and_only_a_secret_that_works_costs_its_key() {
    let (scene, scanner) = scene_with(&[]).await;
    let (old, in_grace) = (scene.key("rotated").await, scene.key("in grace").await);
    let (rotated, successor) =
        (rotate(&scene.owner, &old, 0).await, rotate(&scene.owner, &in_grace, 60).await);
    let made_up: Vec<String> = (0..2000).map(|number| format!("sn_live_{number:040}")).collect();
    let mut tokens = vec![
        &*old.secret,
        &in_grace.secret,
        &in_grace.secret,
        &scene.deployment.service_token,
        "x",
    ];
    tokens.extend(made_up.iter().map(String::as_str));
    let labels = scanner.report(&scene.server, &tokens).await;
    assert_eq!(labels, [vec!["true_positive"; 4], vec!["false_positive"; 2001]].concat());
    assert!(scene.works(&rotated).await && !scene.works(&successor).await);

    let body = body(&[&old.secret]);
    let answer = send(&scene.server, "one", &scanner.sign(&body), &body).await.expect(200);
    let token_hash = hex::encode(Digest::of(&old.secret).0);
    assert_eq!(
        answer,
        json!([{ "token_hash": token_hash, "token_type": "sendry_key", "label": "true_positive" }])
    );
    let events =
        scene.owner.get("/v1/audit-events?actor=github&action=api_keys:leak").await.expect(200);
    assert_eq!(texts(&events, "key_id").len(), 2, "each place is audited once");
}

#[tokio::test]
async fn it_can_only_report_and_a_flag_lasts_until_someone_deals_with_it() {
    let (scene, scanner) = scene_with(&["--github-report-only"]).await;
    let leaked = scene.key("leaked").await;
    let (child, other) = (scene.child(&leaked, "child").await, scene.child(&leaked, "other").await);
    assert_eq!(scanner.report(&scene.server, &[&leaked.secret]).await, ["true_positive"]);
    assert!(scene.works(&leaked).await);
    let child = rotate(&scene.server.with(&child.secret), &child, 0).await;
    scene.child(&child, "later").await;
    assert_eq!(scene.names("needs_review=true").await, ["later", "other", "child", "leaked"]);

    rotate(&scene.owner, &child, 0).await;
    rotate(&scene.owner, &leaked, 60).await;
    scene.admin.post(&format!("/admin/v1/keys/{}/reviewed", other.id), json!({})).await.expect(200);
    scanner.report(&scene.server, &[&leaked.secret]).await;
    assert_eq!(scene.names("needs_review=true").await, ["later", "leaked"]);
}

#[tokio::test]
async fn keys_that_cannot_be_fetched_are_no_reason_to_refuse_for_good() {
    let scanner = Scanner::new();
    let missing = format!("{}/missing", scanner.serve().await);
    let server = Deployment::new().await;
    let server = server.serve(&["--github-public-keys", &missing]).await;
    send(&server, "one", &scanner.sign("[]"), "[]").await.expect_error(503, "unavailable");
    assert!(server.log().contains("404"));
}

#[tokio::test]
async fn a_new_key_keeps_its_length_and_ends_in_the_documented_checksum() {
    let secret = Scene::new().await.key("a").await.secret;
    assert!(
        secret.len() == 48
            && has_checksum(&secret)
            && !has_checksum(&secret.replace("live", "test"))
    );
    // Worked out with zlib.
    let sample = "sn_test_0123456789abcdefghijklmnopqrstuvwx2pIRL1";
    assert!(has_checksum(sample) && include_str!("../../docs/leaked-key.md").contains(sample));
}
