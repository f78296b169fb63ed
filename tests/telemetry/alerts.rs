//! The shipped alert rules.

use std::process::Command;

use crate::support::start;

const RULES: &str = include_str!("../../deploy/alerts.yaml");
const CASES: &str = include_str!("alerts_test.yaml");

#[test]
#[ignore = "needs promtool"]
fn the_rules_are_valid_and_fire_when_they_should() {
    for arguments in [
        ["check", "rules", "deploy/alerts.yaml"],
        ["test", "rules", "tests/telemetry/alerts_test.yaml"],
    ] {
        let mut command = Command::new("promtool");
        command.args(arguments).current_dir(env!("CARGO_MANIFEST_DIR"));
        let output = command.output().expect("needs promtool on PATH");
        let text = [output.stdout, output.stderr].concat();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&text));
    }
    for alert in RULES.lines().filter_map(|line| line.trim().strip_prefix("- alert: ")) {
        assert!(CASES.contains(&format!("alertname: {alert}\n")), "{alert} has no test");
    }
}

#[tokio::test]
async fn every_metric_and_label_in_the_rules_is_served() {
    let (_deployment, server) = start().await;
    server.may("", "emails:send").await;
    let scraped = server.anonymous().get("/metrics").await.text;
    let samples = scraped.lines().filter(|line| !line.starts_with('#'));
    let served: Vec<_> = samples.flat_map(names).collect();
    let rules =
        RULES.lines().filter(|line| !line.contains("description:") && !line.starts_with('#'));
    let named: Vec<_> = rules.flat_map(names).collect();
    assert!(named.contains(&"sendry_authz_feed_lag_seconds"), "{named:?}");
    let missing: Vec<_> = named.iter().filter(|name| !served.contains(name)).collect();
    assert!(missing.is_empty(), "{missing:?}");
}

/// The words with an underscore, which no function or keyword of these rules has.
fn names(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|word| word.contains('_'))
}
