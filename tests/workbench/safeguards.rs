//! `policy diff` on invariants and suites.

use serde_json::json;

use super::folder::{Folder, PLANS, ROUTES, SCHEMA};

const KEEP: &str = "--keep-invariants";
const MINE: &str = "policies/invariants/mine.cedar";
const TRANSFER: &str = "policies/invariants/transfer.cedar";

/// The shipped files, with only these invariants.
fn with(invariants: &str) -> Folder {
    let folder = Folder::shipped();
    folder.remove("policies/invariants").write(MINE, invariants);
    folder
}

/// An invariant about keys that is named `a`.
fn about_keys(annotations: &str, condition: &str) -> String {
    format!(
        r#"@id("a") {annotations} forbid (principal is Key, action, resource) when {{ {condition} }};"#
    )
}

/// `change name: detail` of each invariant that is listed.
#[track_caller]
fn listed(old: &Folder, new: &Folder, code: i32) -> String {
    let report = new.diff_from(old, &[KEEP, "--format", "json"]).exits(code).json();
    let lines = report["invariants"].as_array().unwrap().iter().map(|it| {
        let [change, name, detail] =
            ["change", "name", "detail"].map(|key| it[key].as_str().unwrap());
        format!("{change} {name}: {detail}")
    });
    lines.collect::<Vec<_>>().join("\n")
}

#[test]
fn a_deleted_file_and_its_suite_are_listed_in_each_format_and_fail_only_with_the_flag() {
    let (old, new) = (Folder::shipped(), Folder::shipped());
    new.remove(TRANSFER).remove("policies/tests/transfer.toml");
    new.diff_from(&old, &["--solver", "./missing"])
        .exits(0)
        .says("dropped  transfer.never-by-a-key (was in invariants/transfer.cedar)")
        .says("tests/transfer.toml: dropped")
        .says("Access is equal; 3 invariants DROPPED OR WEAKENED");
    new.diff_from(&old, &[KEEP, "--format", "markdown"])
        .exits(1)
        .says("| transfer.no-key-reaches-the-route | dropped |")
        .says("- tests/transfer.toml: dropped");
    let report = new.diff_from(&old, &[KEEP, "--format", "json"]).exits(1).json();
    assert_eq!(report["invariants"].as_array().unwrap().len(), 3);
    assert_eq!(report["suites"], json!([{ "name": "tests/transfer.toml", "detail": "dropped" }]));
    assert_eq!(listed(&old, &old, 0), "");
    assert!(listed(&new, &old, 0).starts_with("added transfer.never-by-a-key"));

    new.write(&format!("{TRANSFER}.off"), old.read(TRANSFER)).diff_from(&old, &[KEEP]).exits(1);
    new.remove("policies/invariants").diff_from(&old, &[KEEP]).exits(1);
}

#[test]
fn a_suite_s_changes_are_listed_by_case_and_never_fail() {
    let (old, new) = (Folder::shipped(), Folder::shipped());
    new.edit("policies/tests/expiry.toml", "a key keeps its expiry", "kept")
        .edit("policies/tests/expiry.toml", "deny.expiring = \"forbidden\"", "")
        .edit("policies/tests/expiry.toml", "2031-01-01T00:00:00Z", "2032-01-01T00:00:00Z")
        .append("policies/tests/plans.toml", "# a note\n")
        .append("policies/tests/scopes.toml", "[[")
        .write("policies/tests/a/b.toml", old.read("policies/tests/sending.toml"))
        .remove("policies/tests/sending.toml");
    new.diff_from(&old, &[KEEP])
        .exits(0)
        .says("case \"a key keeps its expiry\" dropped")
        .says("case \"a key does not postpone its expiry\" changed")
        .says("principal \"expiring\" changed; case \"kept\" added")
        .says("tests/plans.toml: reformatted")
        .says("tests/scopes.toml: changed, and one side is not valid TOML")
        .says("tests/sending.toml: moved to tests/a/b.toml");
}

#[test]
fn a_rename_move_or_reformat_is_listed_and_needs_no_solver() {
    let (old, new) = (Folder::shipped(), Folder::shipped());
    new.write(MINE, old.read(TRANSFER).replace("never-by-a-key", "no-keys")).remove(TRANSFER);
    new.edit("policies/invariants/plans.cedar", "forbid (\n", "forbid ( // why\n");
    new.diff_from(&old, &[KEEP, "--solver", "./missing"])
        .exits(0)
        .says("never-by-a-key (renamed to transfer.no-keys, moved to invariants/mine.cedar)")
        .says("changed  plans.no-create-passes-the-limit (reformatted)");

    let [a, b] = ["Key", "User"].map(|it| format!("forbid (principal is {it}, action, resource);"));
    assert_eq!(
        listed(&with(&format!("{a}\n{b}")), &with(&b), 1),
        "dropped invariants/mine.cedar#1: was in invariants/mine.cedar\n\
         changed invariants/mine.cedar#2: renamed to invariants/mine.cedar#1"
    );
}

#[test]
fn what_cannot_be_compared_is_exit_2_only_with_the_flag() {
    let old = with(&about_keys("", "principal.org.suspended"));
    for (invariant, why) in [
        ("forbid (".to_owned(), "the new invariants do not load"),
        (about_keys("", "principal has expires_at"), "apt install cvc5"),
    ] {
        let new = with(&invariant);
        new.diff_from(&old, &["--solver", "./missing"]).exits(0).says(why);
        new.diff_from(&old, &[KEEP, "--solver", "./missing"]).exits(2).says("unknown").says(why);
    }
}

#[test]
#[ignore = "needs cvc5"]
fn conditions_and_annotations_weaken_one_way_and_strengthen_the_other() {
    let test = r#"principal.mode == Mode::"test""#;
    let team = r#"@routes("* /v1/team/*")"#;
    let strong = |annotations| about_keys(annotations, test);
    for (strong, weak, words) in [
        (
            strong(""),
            about_keys("", &format!(r#"{test} && principal.name != "ci""#)),
            "the caller has the name ci",
        ),
        (strong(""), about_keys("", &format!("{test} && context.now < context.now")), "a test "),
        (strong(""), strong(team), "a test "),
        (strong(""), strong("@given_plans"), "under other limits"),
        (strong(""), strong(r#"@allowed_with_delivery("live")"#), r#""delivery":"capture""#),
        // Another route still asks for team:write.
        (
            strong(team),
            strong(&format!(r#"{team} @except_routes("POST /v1/team/invite")"#)),
            "by POST /v1/team/invite",
        ),
    ] {
        let (strong, weak) = (with(&strong), with(&weak));
        let weakened = listed(&strong, &weak, 1);
        assert!(weakened.starts_with("weakened a: ") && weakened.contains(words), "{weakened}");
        assert!(listed(&weak, &strong, 0).starts_with("changed a: rewritten"));
    }
}

#[test]
#[ignore = "needs cvc5"]
fn a_split_or_merge_keeps_all_unless_a_part_is_missing() {
    let whole = with(&about_keys("", "true"));
    for [a, b] in [
        ["live", "test"].map(|it| about_keys("", &format!(r#"principal.mode == Mode::"{it}""#))),
        ["live", "capture"]
            .map(|it| about_keys(&format!(r#"@allowed_with_delivery("{it}")"#), "true")),
    ] {
        let [a, b] = [a.replace("\"a\"", "\"b\""), b.replace("\"a\"", "\"c\"")];
        let parts = with(&format!("{a}\n{b}"));
        assert!(listed(&whole, &parts, 0).starts_with("changed a: replaced"));
        assert!(listed(&parts, &whole, 0).starts_with("changed b: replaced"));
        assert!(listed(&whole, &with(&a), 1).starts_with("dropped a"));
    }
}

#[test]
#[ignore = "needs cvc5"]
fn a_shipped_invariant_is_weakened_though_another_overlaps_or_no_route_breaks_it_yet() {
    let shipped = Folder::shipped();
    for (file, from, to, words) in [
        ("scopes", "[Action::", "[Action::\"ips:write\", Action::", "asks for ips:write"),
        ("test-mode", "POST /v1/emails/batch, ", "", "should POST /v1/emails/batch come to ask"),
    ] {
        let new = Folder::edited(&format!("policies/invariants/{file}.cedar"), from, to);
        let weakened = listed(&shipped, &new, 1);
        assert!(weakened.starts_with("weakened") && weakened.contains(words), "{weakened}");
    }
}

#[test]
#[ignore = "needs cvc5"]
fn the_schema_or_the_route_table_can_weaken_an_untouched_invariant() {
    let deletes = about_keys("", r#"action in Action::"deletes""#);
    let (old, regrouped, repointed) = (with(&deletes), with(&deletes), with(&deletes));
    regrouped.regroup("ips:delete", "full_access");
    assert!(listed(&old, &regrouped, 1).contains("asks for ips:delete"));
    repointed.repoint("DELETE /v1/ips/{id}", "ips:write");
    assert!(listed(&old, &repointed, 1).contains("by DELETE /v1/ips/{id}"));

    let shipped = Folder::shipped();
    let unrouted = Folder::edited(ROUTES, "DELETE\t/v1/team/{id}\tteam:delete", "");
    let weakened = listed(&shipped, &unrouted, 1);
    assert!(weakened.starts_with("weakened test-mode.never-changes-the-team"), "{weakened}");
    assert_eq!(weakened.lines().count(), 1, "{weakened}");
}

#[test]
#[ignore = "needs cvc5"]
fn everyday_changes_to_the_entities_weaken_nothing() {
    let new = Folder::edited(PLANS, "\"pro\"", "\"team\"");
    new.edit(PLANS, "\"max_keys\": 2", "\"max_keys\": 3")
        .edit(SCHEMA, "domain_verified?: Bool,", "domain_verified?: Bool, region?: String,")
        .edit(ROUTES, "DELETE\t/v1/webhooks/{id}\twebhooks:delete", "")
        .add_action("vault:write", "full_access")
        .append(ROUTES, "POST\t/v1/vault\tvault:write\n");
    // Exit 1 is for the wider access.
    assert_eq!(listed(&Folder::shipped(), &new, 1), "");
}
