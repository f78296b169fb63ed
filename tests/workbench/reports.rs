//! The commands warn where there is cause, and raise no false alarm.

use super::folder::Folder;

const FORBID: &str = "forbid (principal, action, resource);";

#[test]
fn policies_under_dot_names_are_named_unless_a_tool_keeps_them() {
    let named = [
        "policies/.team/a.cedar",
        "policies/.team/deep/b.CEDAR",
        "policies/invariants/.b.cedar",
        "entities/.a.cedar",
    ];
    let quiet = ["..data/a.cedar", "..2026_01_09_12_00_00.1/a.cedar", ".git/a.cedar", ".#a.cedar"];
    let folder = Folder::shipped();
    for name in quiet {
        folder
            .write(&format!("policies/{name}"), FORBID)
            .write(&format!("entities/{name}"), FORBID);
    }
    folder.policy("check --solver ./missing").exits(0).never_says("warning");
    for name in named {
        folder.write(name, FORBID);
    }
    let run = folder.policy("check --solver ./missing").exits(0);
    for name in named {
        assert_eq!(run.all.matches(&format!("{name}: is not loaded")).count(), 1, "{}", run.all);
    }
}

#[test]
#[ignore = "needs cvc5"]
fn an_invariant_that_matches_nothing_on_its_routes_is_named() {
    let folder = Folder::shipped();
    folder.write(
        "policies/invariants/idle.cedar",
        r#"@id("a") @routes("POST /v1/domains") forbid (principal, action, resource)
        when { action == Action::"domains:read" };
        @id("b") @routes("POST /v1/api-keys") forbid (principal, action, resource is Key);"#,
    );
    let run = folder.policy("prove").exits(0).says("\"a\" matches no").says("\"b\" matches no");
    assert_eq!(run.all.matches("warning").count(), 2, "{}", run.all);
}

#[test]
#[ignore = "needs cvc5"]
fn an_example_that_needs_a_range_is_confirmed() {
    let old = Folder::with_policy(
        r#"forbid (principal is Key, action == Action::"api_keys:create", resource)
        when { context.key.allowed_ips.contains(ip("0.0.0.0/0")) && principal.name like "ci-*" };"#,
    );
    Folder::shipped().diff_from(&old, &[]).exits(1).says("wider    api_keys:create");
}

#[test]
#[ignore = "needs cvc5"]
fn a_path_without_a_key_is_compared_on_the_organization() {
    for (route, action) in
        [("GET /v1/api-keys", "audit_events:read"), ("GET /v1/logs", "api_keys:read")]
    {
        let run = Folder::released().repoint(route, action).diff_from(&Folder::released(), &[]);
        run.exits(0).never_says("no longer checked");
    }
}

#[test]
fn a_policy_that_fails_to_evaluate_is_reported_and_not_logged() {
    let folder = Folder::with_policy(
        r#"@id("extra") forbid (principal, action, resource) when { Org::"org_gone".suspended };"#,
    );
    let run = folder.policy("explain emails:send --principal full_access").exits(0);
    run.says("DENY").says("does not exist").never_says("ERROR");
}
