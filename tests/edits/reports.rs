//! The forms of a report, with a key whose name is markup.

use super::{LOG, NO_SENDING, Traffic};

#[tokio::test]
async fn a_customers_text_stays_text() {
    let traffic = Traffic::new().await;
    traffic.add_rule(NO_SENDING);
    traffic.policy("impact old new").exits(1).says("1 key in use would break").says("<img src=x");
    let markdown = traffic.policy("impact old new --format markdown").exits(1);
    markdown.says("### Keys that break").never_says("(<img").never_says("> | @team");
    for command in ["impact old new", &format!("replay {LOG}")] {
        let page = traffic.policy(&format!("{command} --format html")).exits(1);
        page.says("<svg").says("free.no-sending").never_says("<img").never_says("http:");
    }
    traffic.add_rule(r#"forbid (principal, action, resource);"#);
    traffic.policy("impact old new --limit 1").says("And 2 more").says(" keys, against what");
}

#[tokio::test]
#[ignore = "needs Chromium, Node.js and `npm ci --prefix .ci`"]
async fn the_page_stands_alone_and_sorts_in_chromium() {
    let traffic = Traffic::new().await;
    traffic.add_rule(r#"@id("no-mail") forbid (principal, action in [Action::"emails:send", Action::"emails:read"], resource);"#);
    let page = traffic.policy("impact old new --format html").exits(1);
    traffic.deployment.write("report.html", page.stdout);
    let mut node = tokio::process::Command::new("node");
    node.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/edits/report.mjs"));
    let status = node.arg(traffic.deployment.path("report.html")).status().await;
    assert!(status.expect("this test needs Node.js").success());
}
