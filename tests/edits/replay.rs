//! `policy replay`.

use std::{fs, io::Write};

use flate2::{Compression, write::GzEncoder};
use serde_json::{Value, json};

use super::{LOG, NO_SENDING, Traffic, ask, column};

fn counts(report: &Value) -> [u64; 4] {
    ["unchanged", "broken", "gained", "not_replayable"].map(|it| report[it].as_u64().unwrap())
}

#[tokio::test]
async fn it_groups_the_changes_by_rule_and_organization() {
    let traffic = Traffic::new().await;
    assert_eq!(counts(&traffic.replay(LOG, 0)), [9, 0, 0, 0]);
    let log = fs::read_to_string(traffic.deployment.path(LOG)).unwrap();
    assert!(!log.contains(&traffic.sender.secret[8..]));

    let deleting = r#"@id("anyone-deletes") permit (principal, action == Action::"domains:delete", resource);"#;
    let report = traffic.add_rule(&format!("{NO_SENDING}\n{deleting}")).replay(LOG, 1);
    assert_eq!(counts(&report), [3, 5, 1, 0]);
    assert_eq!(
        json!(column(&report["changes"], "rules")),
        json!([["free.no-sending"], ["anyone-deletes"]])
    );
    let first = &report["changes"][0];
    assert_eq!(json!([first["org_id"], first["becomes"]]), json!([traffic.free, "upgrade"]));

    let each = format!("replay {LOG} --changes changes.jsonl");
    traffic.policy(&each).exits(1).says("allow → upgrade");
    assert_eq!(
        fs::read_to_string(traffic.deployment.path("changes.jsonl")).unwrap().lines().count(),
        6
    );
    traffic.policy(&each).exits(2).says("cannot create changes.jsonl");

    // The log has the address, which usage does not.
    let blocked = r#"forbid (principal, action, resource) when { context has ip && context.ip.isInRange(ip("RANGE")) };"#;
    traffic.add_rule(&blocked.replace("RANGE", "203.0.113.8/31")).replay(LOG, 1);
    traffic.add_rule(&blocked.replace("RANGE", "203.0.113.10/31")).replay(LOG, 0);
}

#[tokio::test]
async fn a_log_reads_the_same_however_it_was_saved() {
    let traffic = Traffic::new().await;
    let log = fs::read_to_string(traffic.deployment.path(LOG)).unwrap();
    let gzip = |text: &str| {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(text.as_bytes()).unwrap();
        encoder.finish().unwrap()
    };
    let (head, tail) = log.split_at(log.len() / 2);
    traffic.add_rule(NO_SENDING);
    for saved in [
        gzip(&log),
        [gzip(head), gzip(tail)].concat(),
        format!("\u{feff}{}\r\n", log.replace('\n', "\r\n")).into_bytes(),
        log.trim_end().into(),
    ] {
        traffic.deployment.write("saved", saved);
        assert_eq!(counts(&traffic.replay("saved", 1)), [4, 5, 0, 0]);
    }
    assert_eq!(counts(&traffic.replay(&format!("saved {LOG}"), 1)), [8, 10, 0, 0]);
}

#[tokio::test]
async fn what_cannot_be_replayed_is_never_unchanged() {
    let traffic = Traffic::new().await;
    let log = fs::read_to_string(traffic.deployment.path(LOG)).unwrap();
    let released = json!({
        "at": "2026-03-02T14:07:11.532Z", "request_id": "req_1", "ip": null, "action": "emails:send",
        "principal": { "type": "key", "id": "key_1", "org_id": "org_1", "scope": "read_only", "mode": "live" },
        "result": "allow", "code": null, "policies": [], "policy_version": "1", "stale": false,
    });
    traffic.deployment.write(LOG, format!("{released}\n{}", &log[..log.len() - 20]));
    let report = traffic.replay(LOG, 2);
    assert_eq!(counts(&report), [8, 0, 0, 2]);
    assert_eq!(column(&report["gaps"], "first"), [&format!("{LOG}:10"), &format!("{LOG}:1")]);

    // A server that opens a torn log loses no line of its own to it.
    for options in [&[][..], &["--decision-log-no-facts"]] {
        let mut server =
            traffic.deployment.serve(&[&["--decision-log", LOG], options].concat()).await;
        ask(&server, &traffic.sender, "emails:send", "later").await;
        server.stop().await;
    }
    assert_eq!(counts(&traffic.replay(LOG, 2)), [9, 0, 0, 3]);

    traffic.deployment.write("empty", "");
    traffic.policy("replay empty").exits(2).says("The log is empty");
    traffic.policy("replay missing").exits(2).says("cannot read missing");
}
