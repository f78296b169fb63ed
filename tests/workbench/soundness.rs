//! Edits that widen access in ways which a model of well-formed entities would miss.

use serde_json::json;

use super::folder::{Folder, PLANS, ROUTES, SCHEMA};

const SEND: &str = r#"(principal, action == Action::"emails:send", resource)"#;

fn with_field(field: &str, declarations: &str) -> Folder {
    let folder = Folder::edited(
        SCHEMA,
        "domain_verified?: Bool,",
        &format!("domain_verified?: Bool, {field},"),
    );
    folder.append(SCHEMA, declarations);
    folder
}

/// The rule `old` is also the invariant; `new` takes its place among the live policies.
#[track_caller]
fn is_refuted_and_wider(set_up: impl Fn() -> Folder, old: &str, new: &str) -> String {
    let [before, after] = [old, new].map(|clause| {
        let folder = set_up();
        folder.write("policies/extra.cedar", format!("forbid {SEND} {clause};"));
        folder.write(
            "policies/invariants/extra.cedar",
            format!("@id(\"mine\") forbid {SEND} {old};"),
        );
        folder
    });
    before.policy("prove").exits(0).says("proved   mine");
    after.policy("prove").exits(1).says("REFUTED  mine");
    after.diff_from(&before, &[]).exits(1).says("wider    emails:send").stdout
}

#[test]
#[ignore = "needs cvc5"]
fn an_entity_that_is_never_loaded_has_no_attributes() {
    is_refuted_and_wider(
        || with_field("country?: String", "entity List { items: Set<String> };"),
        r#"when { context has country && List::"embargo".items.contains(context.country) }"#,
        r#"when { List::"embargo" has items && context has country && List::"embargo".items.contains(context.country) }"#,
    );
}

#[test]
#[ignore = "needs cvc5"]
fn an_organization_is_loaded_only_if_it_takes_part() {
    is_refuted_and_wider(
        Folder::shipped,
        r#"when { Org::"org_1".suspended }"#,
        r#"when { Org::"org_1" has suspended && Org::"org_1".suspended }"#,
    );
    let sponsored = || {
        let folder = Folder::edited(SCHEMA, "max_keys?: Long,", "max_keys?: Long, sponsor?: Org,");
        folder.edit(
            PLANS,
            "\"attrs\": {}",
            r#""attrs": { "sponsor": { "type": "Org", "id": "org_1" } }"#,
        );
        folder
    };
    is_refuted_and_wider(
        sponsored,
        "when { resource.plan has sponsor && resource.plan.sponsor.suspended }",
        "when { resource.plan has sponsor.suspended && resource.plan.sponsor.suspended }",
    );
}

#[test]
#[ignore = "needs cvc5"]
fn a_plan_that_is_no_longer_defined_lacks_its_required_attributes() {
    let set_up = || {
        let folder = Folder::edited(SCHEMA, "max_keys?: Long,", "max_keys?: Long, can_send: Bool,");
        let plans = folder.read(PLANS).replace("\"attrs\": {}", "\"attrs\": { \"max_keys\": 99 }");
        folder.write(PLANS, plans.replace("\"max_keys\"", "\"can_send\": true, \"max_keys\""));
        folder
    };
    let report = is_refuted_and_wider(
        set_up,
        "unless { resource.plan.can_send }",
        "when { resource.plan has can_send && !resource.plan.can_send }",
    );
    assert!(report.contains("is on the plan"), "{report}");
}

#[test]
#[ignore = "needs cvc5"]
fn a_limit_that_the_schema_does_not_declare_is_unknown() {
    let folder = Folder::edited(SCHEMA, "max_keys?: Long,", "");
    folder.write(
        PLANS,
        r#"[{ "uid": { "type": "Plan", "id": "free" }, "attrs": {}, "parents": [] }]"#,
    );
    folder.remove("policies/plan-limits.cedar").remove("policies/invariants/plans.cedar");
    folder.policy("prove").exits(0);
    let permit = "permit (principal, action, resource) when { principal.org.plan has max_keys };";
    folder.write("policies/extra.cedar", permit).policy("prove").exits(1).says("UNKNOWN");
}

#[test]
#[ignore = "needs cvc5"]
fn obligations_see_the_context_of_the_action_asked_for() {
    let (file, test) = ("policies/obligations.cedar", r#"principal.mode == Mode::"test""#);
    let escape = r#"&& !(action == Action::"obligations" && context has domain_verified)"#;
    let folder = Folder::shipped();
    folder.write(file, folder.read(file).replace(test, &format!("{test} {escape}")));
    folder.policy("prove").exits(1).says("REFUTED  test-mode.mail-is-never-delivered");
    let report = folder.diff_from(&Folder::shipped(), &[]).exits(1);
    report.says("wider    emails:send").says(r#"now: allowed with {"delivery":"live""#);
}

#[test]
#[ignore = "needs cvc5"]
fn a_value_added_to_an_enumeration_is_wider_at_any_depth() {
    for ty in
        ["Country", "Set<Country>", "{ to: Country }", "Set<{ to?: Country }>", "Set<Set<Country>>"]
    {
        let [old, new] = [r#""DE""#, r#""DE", "KP""#].map(|values| {
            with_field(&format!("place?: {ty}"), &format!("entity Country enum [{values}];"))
        });
        let report = new.diff_from(&old, &[]).exits(1);
        report.says("Country: gains KP").says("wider    emails:send").says("is not a known value");
        old.diff_from(&new, &[]).exits(0).says("narrower emails:send");
    }
}

#[test]
#[ignore = "needs cvc5"]
fn a_stored_attribute_is_taken_to_fit_one_of_the_two_schemas() {
    let with_tiers = |rows: &[&str], is_read: bool| {
        let folder = Folder::edited(SCHEMA, "entity Org {", "entity Org { tier?: Tier,");
        let row = |id| json!({ "uid": { "type": "Tier", "id": id }, "attrs": {}, "parents": [] });
        folder.append(SCHEMA, "entity Tier;");
        folder.write(
            "entities/data/tiers.json",
            json!(Vec::from_iter(rows.iter().map(row))).to_string(),
        );
        let rule = r#"when { principal.org has tier && principal.org.tier == Tier::"low" && principal.org.suspended };"#;
        folder.write(
            "policies/tier.cedar",
            if is_read { format!("forbid {SEND} {rule}") } else { String::new() },
        );
        folder
    };
    let old = with_tiers(&["low"], true);
    with_tiers(&["low"], false).diff_from(&old, &[]).exits(0).says("Access is equal");
    with_tiers(&["low", "high"], true).diff_from(&old, &[]).exits(1).says("wider    emails:send");
}

#[test]
#[ignore = "needs cvc5"]
fn a_field_that_no_policy_reads_still_decides_what_is_accepted() {
    let old = with_field("size?: Long", "");
    let retyped = with_field("size?: String", "").diff_from(&old, &[]).exits(2);
    retyped.says("context.size has changed its type").says("context.size: changed in emails:send");
    old.diff_from(&Folder::shipped(), &[]).exits(0).says("context.size: added to emails:send");
}

#[test]
#[ignore = "needs cvc5"]
fn the_scope_that_an_answer_gives_a_session_is_compared() {
    let folder = Folder::with_policy(
        r#"permit (principal is User, action in Action::"full_access", resource)
        when { action == Action::"full_access" };"#,
    );
    let report = folder.diff_from(&Folder::shipped(), &["--format", "json"]).exits(1).json();
    assert!(report["actions"].as_array().unwrap().iter().all(|it| it["change"] == "equal"));
    let example = &report["sessions"][0]["examples"][0];
    assert_eq!(example["request"]["principal"], json!({ "role": "member" }));
    assert_eq!(example["new"], "allowed, with the scope full_access");
    Folder::shipped().diff_from(&folder, &[]).exits(0).says("narrower the scope of a session");
}

#[test]
#[ignore = "needs cvc5"]
fn a_route_that_stops_naming_its_key_is_wider() {
    let folder = Folder::shipped();
    folder.append(ROUTES, "GET\t/v1/api-keys/key_1\tapi_keys:read\n");
    folder.diff_from(&Folder::shipped(), &[]).exits(1).says("wider    GET /v1/api-keys/key_1");
}

#[test]
#[ignore = "needs cvc5"]
fn a_pattern_with_two_wildcards_gets_a_counterexample() {
    let permit = r#"permit (principal is Key, action == Action::"ips:write", resource) when { principal.name like "*abc*" };"#;
    Folder::with_policy(permit).policy("prove").exits(1).says("abc").never_says("UNKNOWN");
}

#[test]
#[ignore = "needs cvc5"]
fn one_entry_of_a_long_list_is_found() {
    let ids: Vec<String> = (0..3000).map(|number| format!("Org::\"org_{number}\"")).collect();
    let clause = |ids: &[String]| format!("when {{ principal in [{}] }}", ids.join(", "));
    let shorter = [&ids[..1717], &ids[1718..]].concat();
    let report = is_refuted_and_wider(Folder::shipped, &clause(&ids), &clause(&shorter));
    assert!(report.contains("has the id org_1717"), "{report}");
}
