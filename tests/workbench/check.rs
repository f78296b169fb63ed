//! `policy check` and `policy fmt`.

use super::folder::{Folder, PLANS, ROUTES, SCHEMA};

#[test]
fn the_shipped_files_pass_built_in_and_written_out() {
    let built_in = Folder::empty().policy("check").exits(0).says("the built-in copy");
    let written =
        Folder::shipped().policy("check").exits(0).never_says("built-in").never_says("warning");
    let version = |text: &str| text.split("version ").nth(1).unwrap().to_owned();
    assert_eq!(version(&built_in.stdout), version(&written.stdout));
    Folder::empty().policy("fmt --check").exits(0);
}

#[test]
fn every_error_comes_with_file_line_and_snippet() {
    let folder = Folder::shipped();
    folder.write("policies/a.cedar", "\n\nforbid (principal, action, resource) when { 1 + };");
    folder.write(
        "policies/deep/b.cedar",
        "forbid (principal is Key, action, resource)\nwhen { principal.scope == Scope::\"readonly\" };\n\
         forbid (principal is Key, action, resource) when { principal.colour == 1 };",
    );
    folder.append(ROUTES, "GET\t/v1/new\temails:raed\n");
    let run = folder.policy("check").exits(1).says("policies/a.cedar:3:").says("when { 1 + }");
    let run = run.says("policies/deep/b.cedar:2:").says("readonly").says("deep/b.cedar:3:");
    run.says("colour")
        .says(&format!("entities/routes.tsv:{}:1", folder.read(ROUTES).lines().count()))
        .says("no action \"emails:raed\"");
}

#[test]
fn a_duplicate_id_names_both_places() {
    let folder =
        Folder::with_policy("@id(\"scope.read-only\")\nforbid (principal, action, resource);");
    let run = folder.policy("check").exits(1).says("duplicate @id \"scope.read-only\"");
    run.says("policies/extra.cedar:1:1").says("policies/scopes.cedar:");
}

#[test]
fn routes_that_clash_or_lead_nowhere_are_refused() {
    for (line, why) in [
        (
            "GET\t/v1/emails/{email}\tlogs:read",
            "clashes with the earlier route GET /v1/emails/{id}",
        ),
        ("GET\t/v1/x\tread_only", "no action \"read_only\""),
        ("GET\t/v1/x\tobligations", "no action \"obligations\""),
        ("method\tpath\taction\tscope", "only the columns"),
        ("FETCH\t/v1/x\tlogs:read", "the method must be one of"),
        ("GET\t/v1/../x\tlogs:read", "neither {id} nor plain text"),
    ] {
        Folder::shipped().append(ROUTES, line).policy("check").exits(1).says(why);
    }
}

#[test]
fn a_policy_that_can_never_apply_fails_the_check() {
    for text in [
        r#"forbid (principal, action, resource) when { false };"#,
        r#"forbid (principal is User, action, resource) when { principal is Key };"#,
        r#"forbid (principal, action == Action::"obligations", resource);"#,
        r#"permit (principal, action == Action::"obligations", resource);"#,
    ] {
        Folder::with_policy(text)
            .policy("check")
            .exits(1)
            .says("policies/extra.cedar:1:1")
            .says("can never apply");
    }
    let misspelt =
        r#"forbid (principal, action, resource) when { principal.org.plan == Plan::"fre" };"#;
    Folder::with_policy(misspelt).policy("check").exits(1).says("did you mean \"free\"");
    let no_id = r#"forbid (principal, action, resource in Org::"Acme Inc");"#;
    Folder::with_policy(no_id).policy("check").exits(0).says("names nothing");
}

#[test]
#[ignore = "needs cvc5"]
fn conditions_that_contradict_each_other_fail_the_check() {
    let text = r#"forbid (principal is Key, action, resource)
        when { principal.mode == Mode::"test" } unless { principal.mode != Mode::"live" };"#;
    Folder::with_policy(text)
        .policy("check")
        .exits(1)
        .says("no request meets all of its conditions");
}

#[test]
fn check_passes_without_a_solver_and_says_what_it_left_out() {
    Folder::shipped().policy("check --solver ./none").exits(0).says("were not looked for");
}

#[test]
fn a_schema_that_does_not_fit_the_engine_is_refused() {
    for (from, to, why) in [
        ("  suspended: Bool,", "  suspended: Bool, region: String,", "region"),
        ("  name: String,\n  scope", "  scope", "name"),
        ("  ip?: ipaddr,", "  ip: ipaddr,", "`ip?: ipaddr`"),
        ("  key_count: Long,", "  key_count: String,", "`key_count`"),
        (
            "  domain_verified?: Bool,",
            "  domain_verified?: Bool, key_count: Long,",
            "has none for this action",
        ),
        ("ip_listed: Bool, // engine\n", "ip_listed: Long, region: String,\n", "`ip_listed`"),
        ("\"audit_events:read\", ", "", "needs the action \"audit_events:read\""),
    ] {
        Folder::edited(SCHEMA, from, to)
            .policy("check")
            .exits(1)
            .says("does not fit the engine")
            .says(why);
    }
}

#[test]
fn faulty_plans_are_refused() {
    for (to, why) in [
        ("\"max_keys\": -1", "negative"),
        ("\"max_key\": 2", "max_key"),
        ("\"max_keys\": \"2\"", "max_keys"),
        ("\"max_keys\": 2, \"max_keys\": 200", "duplicate"),
        ("\"max_keys\": 2,", "trailing comma"),
    ] {
        Folder::edited(PLANS, "\"max_keys\": 2", to)
            .policy("check")
            .exits(1)
            .says("entities/plans.json:2:")
            .says(why);
    }
    Folder::edited(PLANS, "\"pro\"", "\"free\"").policy("check").exits(1).says("duplicate");
}

#[test]
fn a_set_without_policies_or_obligations_is_refused() {
    let folder = Folder::shipped();
    folder
        .remove("policies/obligations.cedar")
        .policy("check")
        .exits(1)
        .says("@obligation_delivery");
    folder.remove("policies").write("policies/.keep", "");
    folder.policy("check").exits(1).says("no live policy");
}

#[test]
fn check_reads_suites_and_invariants_too() {
    let folder = Folder::shipped();
    folder.write("policies/tests/x.toml", "[principals\n");
    folder.write("policies/invariants/x.cedar", "permit (principal, action, resource);");
    folder.policy("check").exits(1).says("tests/x.toml:1:").says("an invariant must be a `forbid`");
}

#[test]
fn fmt_rewrites_only_when_asked_and_keeps_comments() {
    let untidy = "// why\nforbid(principal,action,resource)when{principal.org.name==\"é\"};";
    let folder = Folder::with_policy(untidy);
    folder.write("policies/later.cedar", "// nothing yet");
    folder.policy("fmt --check").exits(1).says("not formatted: policies/extra.cedar");
    folder.policy_with(&["fmt"], &[("SENDRY_AUTHZ_CHECK", "1")]).exits(1);
    assert_eq!(folder.read("policies/extra.cedar"), untidy);

    folder.policy("fmt").exits(0).says("formatted policies/extra.cedar");
    let tidy =
        "// why\nforbid (principal, action, resource)\nwhen { principal.org.name == \"é\" };\n";
    assert_eq!(folder.read("policies/extra.cedar"), tidy);
    assert_eq!(folder.read("policies/later.cedar"), "// nothing yet");
    folder.policy("fmt --check").exits(0);
}

#[test]
fn fmt_changes_nothing_if_a_file_does_not_parse() {
    let untidy = "forbid(principal,action,resource);";
    let folder = Folder::with_policy(untidy);
    folder.write("policies/z.cedar", "forbid (").policy("fmt").exits(1).says("policies/z.cedar:1:");
    assert_eq!(folder.read("policies/extra.cedar"), untidy);
    Folder::empty().policy("fmt").exits(1).says("cannot be changed");
}
