//! `init --diff`.

use std::fs;

use crate::support::Deployment;

async fn diff(deployment: &Deployment) -> String {
    let output = deployment.run(&["init", "--diff", "rules"], "").await;
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[tokio::test]
async fn it_shows_changed_missing_and_extra_files_and_writes_nothing() {
    let deployment = Deployment::new().await;
    deployment.copy_policies("rules");
    deployment.edit("rules/entities/plans.json", "\"max_keys\": 10", "\"max_keys\": 11");
    deployment.write("rules/policies/team/mine.cedar", "forbid (principal, action, resource);");
    let removed = deployment.path("rules/policies/invariants/plans.cedar");
    fs::remove_file(&removed).unwrap();

    let report = diff(&deployment).await;
    let lines: Vec<&str> = report.lines().filter(|line| !line.starts_with(' ')).collect();
    let pro = |sign, limit| {
        format!(
            r#"{sign}  {{ "uid": {{ "type": "Plan", "id": "pro" }}, "attrs": {{ "max_keys": {limit} }}, "parents": [] }},"#
        )
    };
    let expected = [
        "--- rules/entities/plans.json",
        "+++ built-in/entities/plans.json",
        "@@ -1,6 +1,6 @@",
        &pro('-', 11),
        &pro('+', 10),
        "missing: policies/invariants/plans.cedar",
        "extra: policies/team/mine.cedar",
        "1 changed, 1 missing, 1 extra",
    ];
    assert_eq!(lines, expected);
    assert!(!removed.exists());
    assert_eq!(diff(&deployment).await, report);
}

#[tokio::test]
async fn how_a_file_was_saved_is_no_difference() {
    let deployment = Deployment::new().await;
    let forms: [fn(&str) -> Vec<u8>; 4] = [
        |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        |text| text.strip_suffix('\n').unwrap().into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for form in forms {
        for (name, bytes) in sendry_authz::policy::built_in_files() {
            let text = str::from_utf8(bytes).unwrap();
            deployment.write(deployment.path("rules").join(name), form(text));
        }
        assert_eq!(diff(&deployment).await, "rules does not differ from the built-in files\n");
    }
}

#[tokio::test]
async fn what_cannot_be_compared_is_an_error() {
    let deployment = Deployment::new().await;
    let error = deployment.cli_error(&["init", "--diff", "rules"]).await;
    assert!(error.contains("no policies/ or entities/ in rules"), "{error}");
    assert!(!deployment.path("rules").exists());

    deployment.copy_policies("rules");
    deployment.write("rules/policies/expiry.cedar", b"// caf\xe9\n");
    let error = deployment.cli_error(&["init", "--diff", "rules"]).await;
    assert!(error.contains("rules/policies/expiry.cedar: line 1"), "{error}");
}
