//! A folder that `init` wrote in release 0.1 keeps working, and the upgrade step mends it.

use super::folder::{Folder, SCHEMA};
use crate::support::takeover_rule;

/// A key limited to 10.0.0.0/8 changes another key's list.
fn update(folder: &Folder, before: &str, after: &str) -> bool {
    let caller = r#"{"scope": "full_access", "allowed_ips": ["10.0.0.0/8"]}"#;
    let resource = format!(r#"{{"allowed_ips": {before}}}"#);
    let context = format!(r#"{{"ip": "10.0.0.1", "key": {{"allowed_ips": {after}}}}}"#);
    let facts = ["--principal", caller, "--resource", &resource, "--context", &context];
    let run = folder.policy_with(&[&["explain", "api_keys:update"], &facts[..]].concat(), &[]);
    run.exits(0).stdout.starts_with("ALLOW")
}

#[test]
fn it_loads_passes_its_suites_and_decides_as_it_did() {
    let folder = Folder::released();
    folder.policy("check").exits(0).never_says("warning");
    folder.policy("test --require-coverage").exits(0);
    // As release 0.1 printed it.
    let matrix = include_str!("../fixtures/release-0.1-matrix.txt");
    assert_eq!(folder.policy("matrix --by-route").exits(0).stdout, matrix);
    assert!(update(&folder, "[]", r#"["10.0.0.0/8"]"#));
}

#[test]
fn one_policy_closes_the_gap_and_one_field_makes_it_exact() {
    let (own, inside, wider) = (r#"["10.0.0.0/8"]"#, r#"["10.1.0.0/16"]"#, r#"["10.0.0.0/7"]"#);
    let changes = [("[]", own), (wider, own), (own, inside), (inside, inside), (inside, own)];
    let allowed = |folder| changes.map(|(before, after)| update(folder, before, after));
    let folder = Folder::released();
    folder.write("policies/takeover.cedar", takeover_rule());
    folder.policy("check").exits(0).never_says("warning");
    assert_eq!(allowed(&folder), [false, false, true, true, false]);

    let start = "type KeyChange = {";
    folder.edit(SCHEMA, start, &format!("{start} resource_within_caller_ips: Bool,"));
    assert_eq!(allowed(&folder), [false, false, true, true, true]);
    let suite = "policies/tests/addresses.toml";
    folder.write(suite, Folder::shipped().read(suite)).policy("test").exits(0);
}

#[test]
#[ignore = "needs cvc5"]
fn it_proves_its_own_invariants_and_the_new_one_only_with_the_rule() {
    let folder = Folder::released();
    folder.policy("prove").exits(0).says("27 invariants proved");
    let invariants = "policies/invariants/key-limits.cedar";
    folder.remove("policies/invariants").write(invariants, Folder::shipped().read(invariants));
    folder.policy("prove").exits(1).says("REFUTED  address.a-limited-key-changes-no-wider-key");
    folder.write("policies/takeover.cedar", takeover_rule()).policy("prove").exits(0);
}

#[test]
#[ignore = "needs cvc5"]
fn taking_the_rule_over_only_narrows() {
    let folder = Folder::released();
    folder.write("policies/takeover.cedar", takeover_rule());
    folder.diff_from(&Folder::released(), &[]).exits(0).says("narrower api_keys:update\n");
}
