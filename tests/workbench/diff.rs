//! `policy diff`.

use serde_json::{Value, json};

use super::folder::{Folder, PLANS, ROUTES, SCHEMA};

/// The report from the shipped set to `new`, which must end in `code`.
#[track_caller]
fn diff(new: &Folder, code: i32) -> Value {
    new.diff_from(&Folder::shipped(), &["--format", "json"]).exits(code).json()
}

/// `name: change` of each entry that is not equal.
fn changed(entries: &Value) -> Vec<String> {
    let entries = entries.as_array().unwrap().iter().filter(|entry| entry["change"] != "equal");
    entries
        .map(|it| format!("{}: {}", it["name"].as_str().unwrap(), it["change"].as_str().unwrap()))
        .collect()
}

fn examples<'a>(report: &'a Value, action: &str) -> &'a Value {
    &report["actions"].as_array().unwrap().iter().find(|it| it["name"] == action).unwrap()["examples"]
}

#[test]
fn equal_files_are_equal_and_need_no_solver() {
    let moved = Folder::shipped();
    moved.write("policies/a/b.cedar", format!("// moved\n{}", moved.read("policies/scopes.cedar")));
    moved.write("policies/scopes.cedar", "");
    let shipped = Folder::shipped();
    shipped.diff_from(&shipped, &["--solver", "./missing"]).exits(0).says("Access is equal");
    let report = moved.diff_from(&moved, &["--format", "json"]).exits(0).json();
    assert_eq!((&report["result"], &report["policies"]), (&json!("equal"), &json!([])));
}

#[test]
fn a_broken_set_or_a_missing_solver_is_exit_2() {
    let (shipped, broken) = (Folder::shipped(), Folder::with_policy("forbid ("));
    broken.diff_from(&shipped, &[]).exits(2).says("extra.cedar:1:");
    shipped.diff_from(&broken, &[]).exits(2).says("extra.cedar:1:");
    shipped.diff_from(&Folder::empty(), &[]).exits(2).says("cannot be read");
    let lower = Folder::edited(PLANS, "\"max_keys\": 2", "\"max_keys\": 1");
    lower.diff_from(&shipped, &["--solver", "./missing"]).exits(2).says("apt install cvc5");
}

#[test]
#[ignore = "needs cvc5"]
fn a_rewrite_that_decides_alike_is_equal() {
    let folder = Folder::edited(
        "policies/isolation.cedar",
        "resource in principal.org",
        "(resource is Org && resource == principal.org) || (resource is Key && resource.org == principal.org)",
    );
    let report = diff(&folder, 0);
    assert_eq!(report["result"], "equal");
    assert_eq!(
        report["policies"],
        json!([{ "name": "isolation.own-organization", "detail": "changed" }])
    );
}

#[test]
#[ignore = "needs cvc5"]
fn an_action_that_gains_and_loses_is_wider_with_an_example_of_each() {
    let folder = Folder::with_policy(
        r#"permit (principal == Key::"key_7", action == Action::"emails:send", resource);
        forbid (principal is User, action in [Action::"emails:send", Action::"logs:read"], resource);"#,
    );
    let report = diff(&folder, 1);
    assert_eq!(changed(&report["actions"]), ["emails:send: wider", "logs:read: narrower"]);
    let [gained, lost] = &examples(&report, "emails:send").as_array().unwrap()[..] else {
        panic!()
    };
    assert_eq!(gained["request"], json!({ "principal": { "id": "key_7", "scope": "read_only" } }));
    assert_eq!(
        (&gained["old"], &gained["new"]),
        (&json!("denied with insufficient_scope"), &json!("allowed"))
    );
    assert_eq!((&lost["kind"], &lost["new"]), (&json!("lost"), &json!("denied with forbidden")));

    let shipped = Folder::shipped();
    folder
        .diff_from(&shipped, &[])
        .exits(1)
        .says("wider    emails:send")
        .says("the caller has the id key_7");
    folder
        .diff_from(&shipped, &["--format", "markdown"])
        .exits(1)
        .says("## Access is WIDER")
        .says("| logs:read | narrower | Lost: ");
}

#[test]
#[ignore = "needs cvc5"]
fn a_plan_s_limit_moves_access_with_it() {
    let raised = diff(&Folder::edited(PLANS, "\"max_keys\": 10", "\"max_keys\": 11"), 1);
    assert_eq!(changed(&raised["plans"]), ["pro: wider"]);
    assert_eq!(changed(&raised["actions"]), ["api_keys:create: wider", "api_keys:transfer: wider"]);
    assert_eq!(
        examples(&raised, "api_keys:create")[0]["request"]["context"],
        json!({ "key_count": 10 })
    );

    assert_eq!(
        changed(&diff(&Folder::edited(PLANS, "\"max_keys\": 50", ""), 1)["plans"]),
        ["business: wider"]
    );
    let capped = Folder::edited(PLANS, "\"attrs\": {}", "\"attrs\": { \"max_keys\": 900 }");
    assert_eq!(diff(&capped, 0)["result"], "narrower");
    let renamed = diff(&Folder::edited(PLANS, "\"pro\"", "\"team\""), 1);
    assert_eq!(changed(&renamed["plans"]), ["pro: narrower", "team: wider"]);
}

#[test]
#[ignore = "needs cvc5"]
fn a_route_is_compared_by_who_may_do_its_old_and_its_new_action() {
    for (route, action, code, expected) in [
        ("DELETE /v1/domains/{id}", "domains:read", 1, &["DELETE /v1/domains/{id}: wider"][..]),
        ("POST /v1/emails", "emails:cancel", 1, &["POST /v1/emails: wider"]),
        ("GET /v1/api-keys/{id}", "emails:read", 1, &["GET /v1/api-keys/{id}: wider"]),
        ("GET /v1/logs", "dlq:read", 0, &["GET /v1/logs: narrower"]),
        ("GET /v1/logs", "status:read", 0, &[]),
    ] {
        // In these files no key is limited to some actions.
        let (old, new) = (Folder::released(), Folder::released());
        let report =
            new.repoint(route, action).diff_from(&old, &["--format", "json"]).exits(code).json();
        assert_eq!(report["routes"][0]["name"], route);
        assert_eq!(changed(&report["routes"]), expected);
    }
    let limited = diff(Folder::shipped().repoint("GET /v1/logs", "status:read"), 1);
    let gainer = &limited["routes"][0]["examples"][0]["request"]["principal"];
    assert_eq!(gainer["allowed_actions"], json!(["status:read"]));
    let added = diff(Folder::shipped().append(ROUTES, "GET\t/v1/vault\tlogs:read"), 1);
    assert_eq!(changed(&added["routes"]), ["GET /v1/vault: wider"]);
    assert_eq!(
        diff(&Folder::edited(ROUTES, "GET\t/v1/logs\tlogs:read", ""), 0)["result"],
        "narrower"
    );
}

#[test]
#[ignore = "needs cvc5"]
fn a_removed_route_that_falls_to_a_lower_one_is_wider() {
    let old = Folder::shipped();
    old.append(ROUTES, "GET\t/v1/domains/secrets\tdlq:read");
    Folder::shipped()
        .diff_from(&old, &[])
        .exits(1)
        .says("GET /v1/domains/secrets (dlq:read → domains:read)");
}

#[test]
#[ignore = "needs cvc5"]
fn moved_new_and_removed_actions_show() {
    let moved = diff(Folder::shipped().regroup("ips:write", "sending_access"), 1);
    assert_eq!(changed(&moved["actions"]), ["ips:write: wider"]);
    assert_eq!(
        moved["groups"],
        json!([{ "name": "ips:write", "detail": "[full_access] → [sending_access]" }])
    );

    let added = Folder::shipped();
    added.add_action("vault:write", "full_access");
    assert_eq!(changed(&diff(&added, 1)["actions"]), ["vault:write: wider"]);
    Folder::shipped().diff_from(&added, &[]).exits(0).says("narrower vault:write (removed)");
}

#[test]
#[ignore = "needs cvc5"]
fn a_change_of_obligations_is_wider() {
    let report = diff(&Folder::edited("policies/obligations.cedar", "\"capture\"", "\"live\""), 1);
    let example = &examples(&report, "emails:send")[0];
    assert_eq!(
        (&example["kind"], &example["request"]["principal"]["mode"]),
        (&json!("obligations"), &json!("test"))
    );
    assert!(example["new"].as_str().unwrap().contains(r#""delivery":"live""#));
}

#[test]
#[ignore = "needs cvc5"]
fn a_policy_that_fails_to_evaluate_narrows_and_mending_it_widens() {
    let failing = Folder::with_policy(&format!(
        r#"permit (principal, action == Action::"api_keys:create", resource) when {{ context.key_count + {} < 0 }};"#,
        i64::MAX
    ));
    assert_eq!(changed(&diff(&failing, 0)["actions"]), ["api_keys:create: narrower"]);
    Folder::shipped().diff_from(&failing, &[]).exits(1);
}

#[test]
#[ignore = "needs cvc5"]
fn schemas_may_differ() {
    let with_field = |field: &str| {
        Folder::edited(
            SCHEMA,
            "domain_verified?: Bool,",
            &format!("domain_verified?: Bool, {field},"),
        )
    };
    assert_eq!(diff(&with_field("region?: String"), 0)["result"], "equal");
    assert_eq!(
        changed(&diff(&with_field("region: String"), 0)["actions"]),
        ["emails:send: narrower"]
    );

    let tiered =
        Folder::edited(SCHEMA, "  created_at: datetime,", "  created_at: datetime, tier?: Long,");
    tiered.write(
        "policies/tier.cedar",
        "permit (principal is Key, action, resource) when { principal has tier };",
    );
    let report = diff(&tiered, 1);
    let gainer = &examples(&report, "topics:write")[0]["request"]["principal"];
    assert!(gainer["attributes"]["tier"].is_number(), "{gainer}");

    let regional = with_field("region?: Region");
    regional.append(SCHEMA, r#"entity Region enum ["eu", "us"];"#);
    regional.write("policies/eu.cedar", r#"forbid (principal, action, resource) when { context has region && context.region == Region::"us" };"#);
    assert_eq!(
        examples(&diff(&regional, 0), "emails:send")[0]["request"]["context"],
        json!({ "region": "us" })
    );
    Folder::shipped().diff_from(&regional, &[]).exits(1);

    let retyped = with_field("region?: String");
    retyped.diff_from(&regional, &[]).exits(2).says("context.region has changed its type");
}

#[test]
#[ignore = "needs cvc5"]
fn a_plan_s_own_attributes_count() {
    let with_trial = |free: &str| {
        let folder = Folder::edited(SCHEMA, "max_keys?: Long,", "max_keys?: Long, trial?: Bool,");
        folder.edit(PLANS, "\"max_keys\": 2", &format!("\"max_keys\": 2, \"trial\": {free}"));
        folder.write("policies/trial.cedar", r#"forbid (principal, action == Action::"ips:write", resource) when { resource.plan has trial && resource.plan.trial };"#);
        folder
    };
    with_trial("false")
        .diff_from(&with_trial("true"), &[])
        .exits(1)
        .says("wider    ips:write")
        .says("on the plan free");
}

#[test]
#[ignore = "needs cvc5"]
fn longer_office_hours_are_wider_with_an_example_in_the_added_hour() {
    let rule = include_str!("../../examples/policies/office-hours.cedar");
    let longer = Folder::with_policy(&rule.replace("17h", "18h"));
    longer.diff_from(&Folder::with_policy(rule), &[]).exits(1).says("the time is 2030-01-09T17:");
}
