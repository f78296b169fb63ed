use serde_json::json;

use super::{OldKey, file, import, stored};
use crate::support::{Deployment, TestKey, start};

/// The lines of the message between its first and the note that names the database.
pub async fn refusal(deployment: &Deployment, contents: impl AsRef<[u8]>) -> Vec<String> {
    deployment.write("keys.jsonl", contents);
    let message = deployment.cli_error(&["key", "import", "keys.jsonl"]).await;
    assert!(message.starts_with("error: nothing was imported:"), "{message}");
    let faults = message.lines().skip(1).take_while(|line| !line.starts_with("note: this is"));
    faults.map(|line| line.trim().to_owned()).collect()
}

#[tokio::test]
async fn each_fault_is_named_by_line_and_nothing_is_kept() {
    let deployment = Deployment::new().await;
    let org = deployment.org("pro").await;
    let good = OldKey::new(&org);
    let secret = good.secret.as_str();
    let with = |field, value| OldKey::new(&org).and(field, value).line.to_string();
    let cases = [
        (with("org_id", json!("org_gone")), "there is no organization org_gone"),
        (with("org_id", json!(secret)), "`org_id` must be `org_` followed by"),
        (with("name", json!(null)), "`name` is required"),
        (with("name", json!(secret)), "`name` must not contain a key"),
        (with("scope", json!("admin")), "`scope` must be one of read_only, sending_access"),
        (with("mode", json!(1)), "`mode` must be a string"),
        (with("mode", json!("test")), "`key_prefix` must start with sn_test_"),
        (with("sha256", json!(secret)), "`sha256` must be 64 hex digits"),
        (with("sha256", good.line["sha256"].clone()), "has the same `sha256` as line 1"),
        (with("key_prefix", json!("sn_live_\0")), "`key_prefix` must not contain control"),
        (with("expires_at", json!("2030-01-01 09:00")), "`expires_at` has no time zone"),
        (with("allowed_ips", json!(["here"])), "`allowed_ips` entry 1 must be an address"),
        (with("revoked", json!(true)), "unknown field `revoked`"),
        (with(secret, json!(1)), "unknown field `sn_live_[redacted]`"),
        (OldKey::with_secret(&org, "sn_live_abcd").line.to_string(), "`key_prefix` is all that"),
        (r#"{"mode": "test", "mode": "live"}"#.into(), "duplicate field `mode`"),
        (r#"{"name": "cut"#.into(), "ends inside its JSON object"),
        (format!("{},", good.line), "is not JSON: trailing characters"),
        (secret.to_owned(), "is not a JSON object"),
    ];
    let lines: Vec<&str> = cases.iter().map(|(line, _)| line.as_str()).collect();
    let faults = refusal(&deployment, format!("{}\r\n\r\n{}", good.line, lines.join("\r\n"))).await;
    assert_eq!(faults.len(), cases.len(), "{faults:#?}");
    for ((number, (_, expected)), fault) in (3..).zip(&cases).zip(&faults) {
        assert!(fault.starts_with(&format!("line {number}: {expected}")), "{fault}");
        assert!(!fault.contains(secret), "{fault}");
    }
    assert!(stored(&deployment, &org).await.is_empty());
    assert_eq!(deployment.cli(&["org", "list"]).await["data"][0]["key_count"], 0);
    assert_eq!(import(&deployment, file(&[good])).await["imported"], 1);
}

#[tokio::test]
async fn no_secret_that_is_or_was_stored_comes_in_again() {
    let (deployment, server) = start().await;
    let (org, other) = (deployment.org("pro").await, deployment.org("pro").await);
    let live = deployment.key(&org, "full_access").await;
    let (revoked, rotated) =
        (deployment.key(&org, "read_only").await, deployment.key(&org, "read_only").await);
    let api = server.with(&live.secret);
    api.delete(&revoked.path("")).await.expect(200);
    api.post(&rotated.path("/rotate"), json!({})).await.expect(200);
    let again = |key: &TestKey| OldKey::with_secret(&other, &key.secret);
    assert_eq!(
        refusal(&deployment, file(&[&live, &revoked, &rotated].map(again))).await,
        [
            format!("line 1: is already stored, as {}", live.id),
            format!("line 2: is a secret of {} that was revoked or replaced", revoked.id),
            format!("line 3: is a secret of {} that was revoked or replaced", rotated.id),
        ]
    );
    assert_eq!(server.may(&revoked.secret, "emails:read").await, "unauthorized");
}

#[tokio::test]
async fn a_fault_in_a_later_batch_undoes_the_earlier_ones() {
    let deployment = Deployment::new().await;
    let org = deployment.org("enterprise").await;
    let keys: Vec<_> = (0..300).map(|_| OldKey::new(&org)).collect();
    // Spaces inside the objects bring the file past the 16 MiB of one batch.
    let padded = file(&keys).replace('{', &format!("{{{}", " ".repeat(60_000)));
    let faults = refusal(&deployment, format!("{padded}{}", keys[6].line)).await;
    assert_eq!(faults, ["line 301: has the same `sha256` as line 7"]);
    assert_eq!(import(&deployment, padded).await["imported"], 300);
    assert_eq!(deployment.cli(&["org", "list"]).await["data"][0]["key_count"], 300);
}

#[tokio::test]
async fn the_report_is_bounded_and_starts_at_the_top() {
    let deployment = Deployment::new().await;
    let stray = file(&[OldKey::new("org_gone")]);
    let faults = refusal(&deployment, stray + &"nonsense\n".repeat(5000)).await;
    assert_eq!(faults.len(), 21);
    assert!(faults[0].starts_with("line 1: there is no") && faults[19].starts_with("line 20: "));
    assert_eq!(faults[20], "and more; only the first 20 are shown");

    let faults = refusal(&deployment, format!("\n{}\nnonsense", "{},".repeat(100_000))).await;
    assert_eq!(faults, ["line 2: is over 65536 bytes long; give each key its own line"]);
}

#[tokio::test]
async fn a_file_that_is_empty_missing_or_in_a_code_page_is_refused() {
    let deployment = Deployment::new().await;
    let faults = refusal(&deployment, b"\n{\"name\": \"Cl\xE9\"}\n").await;
    assert!(faults[0].starts_with("line 2: is not valid UTF-8"), "{faults:?}");
    deployment.write("blank.jsonl", "\u{feff}\r\n");
    for (name, message) in [
        ("blank.jsonl", "holds no keys"),
        ("gone.jsonl", "cannot read gone.jsonl"),
        (".", "cannot read"),
    ] {
        let error = deployment.cli_error(&["key", "import", name]).await;
        assert!(error.contains(message), "{error}");
    }
}
