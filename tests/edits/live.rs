//! `/admin/v1/policies`, and a shadow set that comes and goes.

use std::fs;

use serde_json::{Value, json};

use super::NO_SENDING;
use crate::support::{Deployment, eventually, start};

const PATH: &str = "/admin/v1/policies";

#[tokio::test]
async fn each_rule_shows_its_text_and_how_often_it_decided() {
    let (deployment, server) = start().await;
    let key = deployment.key(&deployment.org("pro").await, "sending_access").await;
    let check = json!({ "token": key.secret, "action": "emails:send", "context": { "domain_verified": false } });
    let mut verdict = Value::Null;
    for _ in 0..3 {
        verdict = server.authorize(check.clone()).await;
    }
    let live = server.with(&deployment.service(true).await).get(PATH).await.expect(200);
    assert_eq!(json!([live["version"], live["shadow"]]), json!([verdict["policy_version"], null]));
    let rules = live["rules"].as_array().unwrap();
    let busy = Vec::from_iter(rules.iter().filter(|rule| rule["decisions"] != 0));
    assert_eq!(
        json!([busy.len(), busy[0]["id"], busy[0]["decisions"]]),
        json!([1, verdict["policies"][0], 3])
    );
    assert!(busy[0]["text"].as_str().unwrap().contains("context.domain_verified"));

    let metric = "sendry_authz_rule_decisions_total";
    assert_eq!(server.metric(&format!("{metric}{{rule={}", busy[0]["id"])).await, 3.0);
    let metrics = server.anonymous().get("/metrics").await.text;
    assert_eq!(metrics.lines().filter(|line| line.starts_with(metric)).count(), rules.len());
}

#[tokio::test]
async fn the_metric_has_bounded_labels() {
    let deployment = Deployment::new().await;
    deployment.copy_policies(".");
    let freeze = |n| format!("forbid (principal, action, resource in Org::\"org_{n}\");\n");
    deployment.write("policies/a.cedar", String::from_iter((0..600).map(freeze)));
    let metrics = deployment.serve(&[]).await.anonymous().get("/metrics").await.text;
    let series = Vec::from_iter(metrics.lines().filter(|it| it.starts_with("sendry_authz_rule_")));
    assert_eq!(series.len(), 501);
    assert!(series.iter().any(|line| line.contains("domain.verified-for-live-mail")));
}

#[tokio::test]
async fn a_candidate_is_dropped_into_an_empty_folder_and_its_disagreements_are_summed() {
    let deployment = Deployment::new().await;
    fs::create_dir(deployment.path("next")).unwrap();
    let server = deployment.serve(&["--shadow-policies", "next"]).await;
    let admin = server.with(&deployment.service(true).await);
    let shadow = async || admin.get(PATH).await.expect(200)["shadow"].take();
    let key = deployment.key(&deployment.org("free").await, "sending_access").await;
    assert_eq!(shadow().await, Value::Null);

    deployment.copy_policies("staged");
    deployment.write("staged/policies/extra.cedar", NO_SENDING);
    fs::rename(deployment.path("staged/policies"), deployment.path("next/policies")).unwrap();
    eventually("it is loaded", async || shadow().await.is_object()).await;
    for _ in 0..30 {
        assert_eq!(server.may(&key.secret, "emails:send").await, "allow");
    }
    eventually("all are compared", async || shadow().await["disagreements"] == 30).await;
    let report = shadow().await;
    let by_rule =
        json!({ "rules": ["free.no-sending"], "live": "allow", "shadow": "upgrade", "count": 30 });
    assert_eq!(report["by_rule"], json!([by_rule]));
    assert_eq!(
        json!([report["by_key"][0]["id"], report["by_key"][0]["count"]]),
        json!([key.id, 30])
    );
    assert_eq!(server.log().matches("shadow policies disagree").count(), 20);

    fs::remove_dir_all(deployment.path("next/policies")).unwrap();
    eventually("it is gone", async || shadow().await.is_null()).await;
}
