//! `policy test`.

use super::folder::{Folder, Run};

/// Runs one case, in a suite of its own, against the shipped policies.
fn run_case(case: &str) -> Run {
    let principals =
        "[principals]\nreader = { scope = \"read_only\" }\nadmin = { role = \"admin\" }";
    let folder = Folder::shipped();
    folder.remove("policies/tests");
    folder.write(
        "policies/tests/mine.toml",
        format!("{principals}\n[[case]]\nname = \"mine\"\n{case}"),
    );
    folder.policy("test")
}

#[test]
fn the_shipped_suites_pass_and_exercise_every_policy() {
    for folder in [Folder::empty(), Folder::shipped()] {
        folder.policy("test --require-coverage").exits(0).says("every policy is exercised");
    }
}

#[test]
fn what_is_not_listed_must_be_denied() {
    let run = run_case("actions = ['emails:*']\nallow.reader = ['emails:read']").exits(1);
    let run = run.says("FAILED mine (policies/tests/mine.toml:5:").never_says("reader asks");
    run.says("admin asks for emails:cancel, emails:send, emails:share")
        .says("expected:   deny")
        .says("decided by: role.admins-manage (policies/roles.cedar:");
}

#[test]
fn a_wrong_allow_code_or_obligation_fails() {
    let send = "actions = ['emails:send']\nallow.admin = ['*']\n";
    run_case(&format!("{send}deny.reader = 'insufficient_scope'")).exits(0);
    run_case(&format!("{send}allow.reader = ['*']")).exits(1).says("no policy matched");
    run_case(&format!("{send}deny.reader = 'forbidden'"))
        .exits(1)
        .says("got:        deny with insufficient_scope");
    run_case(&format!("{send}deny.reader.forbidden = ['emails:*']"))
        .exits(1)
        .says("deny with forbidden");
    run_case(&format!("{send}obligations.admin.delivery = 'capture'"))
        .exits(1)
        .says("obligations.delivered-mail");
}

#[test]
fn a_slip_in_a_suite_is_an_error_and_never_a_pass() {
    for (case, why) in [
        ("actions = ['emails:sned']", "did you mean \"emails:send\""),
        ("actions = ['GET /v1/nothing']", "no route for"),
        ("actions = []", "checks nothing"),
        ("actions = ['*']\nprincipals = ['raeder']", "did you mean \"reader\""),
        ("actions = ['*']\nallow.admn = ['*']", "did you mean \"admin\""),
        ("actions = ['logs:read']\nallow.admin = ['emails:send']", "names no action of this case"),
        ("actions = ['*']\nalow.admin = ['*']", "unknown field `alow`"),
        ("actions = ['*']\ncontext.verified = true", "`context.verified` is not in the schema"),
        ("actions = ['*']\ncontext.domain_verified = 'no'", "must be true or false"),
        ("actions = ['*']\ncontext.now = 2030-01-01T00:00:00", "has no time zone"),
        ("actions = ['*']\nresource.mod = 'test'", "`resource.mod` is not known"),
        (
            "actions = ['*']\ncontext.ip_listed = true",
            "`context.ip_listed` follows from other facts",
        ),
        ("actions = ['*']\nresource.org.plan = 'gold'", "is not a known plan"),
        (
            "actions = ['logs:read']\nallow.admin = ['*']\ndeny.admin.x = ['logs:read']",
            "two outcomes",
        ),
    ] {
        run_case(case).exits(1).says("policies/tests/mine.toml:").says(why).never_says("FAILED");
    }
}

#[test]
fn a_policy_that_no_test_exercises_is_listed() {
    let folder =
        Folder::with_policy(r#"@id("idle") forbid (principal == Key::"key_1", action, resource);"#);
    folder.policy("test").exits(0).says("no test exercises:\n  idle (policies/extra.cedar:1:1)\n");
    folder.policy("test --require-coverage").exits(1).says("no test exercises 1 policy");
}

#[test]
fn having_no_suite_is_no_success() {
    Folder::shipped().remove("policies/tests").policy("test").exits(1).says("nothing to run");
}

#[test]
fn the_suite_in_the_guide_passes() {
    let guide = include_str!("../../docs/policies.md");
    let suite = guide.split("```toml").nth(1).unwrap().split("```").next().unwrap();
    let folder = Folder::shipped();
    folder.remove("policies/tests").write("policies/tests/guide.toml", suite);
    folder.policy("test").exits(0).says("9 checks");
}
