//! `policy impact`.

use std::time::Duration;

use sendry_authz::domain::Timestamp;
use serde_json::{from_value, json};

use super::{NO_SENDING, Traffic, column};
use crate::support::{Run, files_with_examples};

fn example(name: &str) -> String {
    files_with_examples(&[name]).remove(&format!("policies/{name}.cedar")).unwrap()
}

#[tokio::test]
async fn it_tells_who_breaks_from_who_loses_what_they_never_used() {
    let traffic = Traffic::new().await;
    let same = traffic.impact(0);
    assert_eq!(json!([same["keys_checked"], same["keys_unaffected"]]), json!([3, 3]));

    let report = traffic.add_rule(NO_SENDING).impact(1);
    assert_eq!(column(&report["breaks"], "key_id"), [&traffic.sender.id]);
    let lost = json!({ "action": "emails:send", "requests": 5, "rules": ["free.no-sending"], "conditions": [] });
    assert_eq!(report["breaks"][0]["actions"], json!([lost]));
    assert_eq!(column(&report["organizations"], "org_id"), [&traffic.free]);
    assert_eq!(column(&report["loses_unused"][0]["keys"], "key_id"), [&traffic.reader.id]);
    assert_eq!(json!([report["may_break"], report["gains"]]), json!([[], []]));

    // Taking the rule out again is a gain.
    let back = traffic.policy("impact new old --format json").exits(0).json();
    assert_eq!(back["gains"][0]["actions"], json!(["emails:send"]));
    assert_eq!(back["gains"][0]["keys"].as_array().unwrap().len(), 2);
}

#[tokio::test]
async fn most_requests_come_first_and_old_or_revoked_use_does_not_count() {
    let traffic = Traffic::new().await;
    traffic.add_rule(r#"forbid (principal, action == Action::"emails:send", resource);"#);
    assert_eq!(column(&traffic.impact(1)["breaks"], "requests"), [5, 2]);
    traffic.deployment.cli(&["key", "revoke", &traffic.sender.id]).await;
    assert_eq!(column(&traffic.impact(1)["breaks"], "key_id"), [&traffic.paying.id]);

    let earlier = format!("UPDATE key_usage SET hour = hour - {}", 40 * 86_400_000_000_i64);
    traffic.deployment.database.execute(&earlier).await;
    traffic.policy("impact old new").exits(0).says("Is it the right one?");
    traffic.policy("impact old new --since 60d").exits(1).says(&traffic.paying.id);
}

#[tokio::test]
async fn what_usage_does_not_record_may_break_and_is_never_safe() {
    let traffic = Traffic::new().await;
    let report = traffic.add_rule(&example("block-network")).impact(1);
    assert_eq!(json!([report["result"], report["breaks"]]), json!(["may_break", []]));
    assert_eq!(column(&report["may_break"], "key_id"), [&traffic.sender.id, &traffic.paying.id]);
    let condition = report["may_break"][0]["actions"][0]["conditions"][0].as_str().unwrap();
    assert!(condition.contains("203.0.113.0/24") && !condition.contains("mode"), "{condition}");

    // Nobody has deleted anything.
    assert_eq!(traffic.add_rule(&example("office-hours")).impact(0)["result"], "safe");

    traffic.deployment.edit(
        "new/entities/routes.tsv",
        "POST\t/v1/emails\temails:send",
        "POST\t/v1/emails\tdomains:write",
    );
    traffic.policy("impact old new").exits(1).says("it asks by the route POST /v1/emails");
}

#[tokio::test]
async fn a_rule_on_the_time_gives_each_key_its_date() {
    let traffic = Traffic::new().await;
    let made = Timestamp::now().start_of_hour() - Duration::from_hours(80 * 24);
    for (key, micros) in [(&traffic.sender, made.micros()), (&traffic.reader, 0)] {
        let age = format!("UPDATE api_keys SET created_at = {micros} WHERE id = '{}'", key.id);
        traffic.deployment.database.execute(&age).await;
    }
    let report = traffic.add_rule(&example("max-key-age")).impact(1);
    assert_eq!(column(&report["breaks"], "key_id"), [&traffic.reader.id]);
    assert_eq!(column(&report["may_break"], "key_id"), [&traffic.sender.id, &traffic.paying.id]);
    let starts_at: Timestamp = from_value(report["may_break"][0]["starts_at"].clone()).unwrap();
    assert_eq!(starts_at, made + Duration::from_hours(90 * 24) + Duration::from_millis(1));
}

#[tokio::test]
async fn it_writes_nothing_and_says_when_it_cannot_tell() {
    let traffic = Traffic::new().await;
    let refuse = "CREATE TRIGGER frozen BEFORE UPDATE ON feed BEGIN SELECT RAISE(ABORT, 'no'); END";
    let file = traffic.deployment.database.url.strip_prefix("sqlite://");
    if file.is_some() {
        traffic.deployment.database.execute(refuse).await;
    }
    let stored = || file.map(|it| ["", "-wal"].map(|end| std::fs::read(format!("{it}{end}")).ok()));
    let before = stored();
    traffic.add_rule(NO_SENDING).impact(1);
    assert!(stored() == before);

    let mut elsewhere = traffic.deployment.command(&["policy", "impact", "old", "new"]);
    Run::of(elsewhere.args(["--database-url", "sqlite://other.db"])).exits(2).says("not exist");
    assert!(!traffic.deployment.path("other.db").exists());
    traffic.policy("impact old missing").exits(2).says("missing");
    traffic.add_rule("forbid (principal").policy("impact old new").exits(2).says("extra.cedar");
}
