//! `policy prove`.

use std::{fs, os::unix::fs::PermissionsExt};

use super::folder::{Folder, PLANS, ROUTES, Run, SCHEMA};

/// Proves only `invariant`.
fn prove(folder: &Folder, invariant: &str) -> Run {
    folder
        .remove("policies/invariants")
        .write("policies/invariants/mine.cedar", invariant)
        .policy("prove")
}

#[test]
#[ignore = "needs cvc5"]
fn the_shipped_invariants_hold_whatever_the_plans_say() {
    let run = Folder::empty().policy("prove").exits(0).says("proved   read-only.only-fetches");
    assert_eq!(run.all.matches("warning").count(), 1, "only the built-in copy is warned of");
    let folder = Folder::edited(PLANS, "\"max_keys\": 2", "\"max_keys\": 700");
    folder.edit(PLANS, "\"attrs\": {}", "\"attrs\": { \"max_keys\": 0 }").policy("prove").exits(0);
}

#[test]
#[ignore = "needs cvc5"]
fn a_plain_forbid_is_proved_or_refuted_with_a_request_that_explain_allows() {
    let folder = Folder::shipped();
    let never = |scope: &str| {
        format!(
            r#"forbid (principal is Key, action in Action::"deletes", resource) when {{ principal.scope == Scope::"{scope}" }};"#
        )
    };
    prove(&folder, &never("sending_access")).exits(0).says("proved   invariants/mine.cedar#1");
    let run =
        prove(&folder, &never("full_access")).exits(1).says("REFUTED  invariants/mine.cedar#1");
    let run = run.says(
        "a live full_access key asks for api_keys:revoke on a live key of its own organization\n",
    );
    let run = run.says("permitted by: scope.full-access").says("real evaluator confirms");

    let facts = run.stdout.lines().find_map(|line| line.trim().strip_prefix("as facts:")).unwrap();
    let principal =
        serde_json::from_str::<serde_json::Value>(facts).unwrap()["principal"].to_string();
    folder
        .policy_with(&["explain", "api_keys:revoke", "--principal", &principal], &[])
        .says("ALLOW");
}

#[test]
#[ignore = "needs cvc5"]
fn counterexamples_hold_the_facts_that_matter() {
    let folder = Folder::edited(
        SCHEMA,
        "domain_verified?: Bool,",
        "domain_verified?: Bool, tags?: Set<String>, cost?: decimal, delay?: duration, at?: datetime, mode?: Mode,",
    );
    for (condition, words) in [
        (r#"principal.name == "ci \"é\"""#, r#"the caller has the name "ci \"é\"""#),
        (r#"principal in Org::"org_7""#, "the caller's organization has the id org_7"),
        (r#"context has ip && context.ip.isInRange(ip("2001:db8::/32"))"#, "comes from 2001:db8:"),
        (r#"context.now < datetime("2001-01-01")"#, "the time is "),
        (r#"!principal.allowed_ips.isEmpty()"#, "the caller is limited to ["),
        (r#"context has tags && context.tags.contains("x")"#, "context.tags is [x]"),
        (r#"context has cost && context.cost == decimal("1.5")"#, "context.cost is 1.5"),
        (r#"context has delay && context.delay == duration("-1s")"#, "context.delay is -1000ms"),
        (
            r#"context has at && context.at == datetime("2031-02-03")"#,
            "context.at is 2031-02-03T00:00:00Z",
        ),
        (r#"context has mode && context.mode == Mode::"test""#, "context.mode is test"),
    ] {
        let scope = r#"(principal is Key, action == Action::"emails:send", resource)"#;
        prove(&folder, &format!("forbid {scope} when {{ {condition} }};"))
            .exits(1)
            .says("REFUTED")
            .says(words);
    }
}

#[test]
#[ignore = "needs cvc5"]
fn lowering_an_action_is_caught_in_the_schema_and_in_a_policy() {
    for (action, group, invariant) in [
        ("domains:delete", "read_only", "read-only.only-fetches"),
        ("dlq:read", "read_only", "read-only.only-fetches"),
        ("campaigns:write", "sending_access", "sending-access.only-fetches-and-sends"),
        ("campaigns:write", "emails:read", "read-only.only-fetches"),
    ] {
        let run = Folder::shipped().regroup(action, group).policy("prove").exits(1);
        run.says(&format!("REFUTED  {invariant}")).says(&format!("asks for {action}"));
    }
    let nested = Folder::edited(
        SCHEMA,
        r#"action "read_only", "sending_access","#,
        r#"action "sending_access" in ["read_only"]; action "read_only","#,
    );
    nested.policy("prove").exits(1).says("read_only key asks for emails:");
    let permit = r#"permit (principal is Key, action == Action::"ips:write", resource) when { principal.name like "ops*" };"#;
    Folder::with_policy(permit).policy("prove").exits(1).says("permitted by: extra.cedar#1");
}

#[test]
#[ignore = "needs cvc5"]
fn a_new_action_needs_full_access_until_it_is_listed() {
    Folder::shipped()
        .add_action("vault:read", "read_only")
        .policy("prove")
        .exits(1)
        .says("vault:read");
    Folder::shipped().add_action("vault:write", "full_access").policy("prove").exits(0);
}

#[test]
#[ignore = "needs cvc5"]
fn pointing_a_route_at_a_lower_action_is_caught() {
    for (route, action) in [
        ("DELETE /v1/domains/{id}", "domains:read"),
        ("POST /v1/emails", "emails:read"),
        ("POST /v1/campaigns/{id}/send", "emails:send"),
        ("GET /v1/admin/dlq", "status:read"),
        ("GET /v1/emails/{id}/share", "emails:read"),
        ("POST /v1/team/invite", "contacts:write"),
        ("POST /v1/api-keys", "contacts:write"),
        ("DELETE /v1/api-keys/{id}", "contacts:delete"),
        ("POST /v1/api-keys/{id}/transfer", "api_keys:update"),
        ("POST /v1/api-keys/{id}/rotate", "api_keys:revoke"),
        ("PATCH /v1/api-keys/{id}", "api_keys:rotate"),
        ("GET /v1/api-keys/{id}", "emails:read"),
        ("POST /v1/emails/batch", "emails:cancel"),
    ] {
        Folder::shipped()
            .repoint(route, action)
            .policy("prove")
            .exits(1)
            .says(&format!("route:        {route}"));
    }
    for added in [
        "PUT\t/v1/vault\tlogs:read",
        "POST\t/v1/emails/{id}\temails:send",
        "GET\t/v1/emails/em_1/share\temails:read",
    ] {
        Folder::shipped().append(ROUTES, added).policy("prove").exits(1).says("REFUTED");
    }
    let swallowed = Folder::edited(
        ROUTES,
        "/v1/postmaster/credentials\tpostmaster_credentials:read",
        "/v1/postmaster/{id}\tpostmaster:read",
    );
    swallowed.policy("prove").exits(1).says("route:        GET /v1/postmaster/{id}");
}

#[test]
#[ignore = "needs cvc5"]
fn a_proof_is_for_any_plan_limits_unless_it_says_otherwise() {
    let invariant = r#"forbid (principal, action == Action::"api_keys:create", resource)
        when { resource.plan == Plan::"free" && context.key_count >= 2 };"#;
    let folder = Folder::shipped();
    prove(&folder, invariant).exits(1).says("supposing:    other plan limits");
    prove(&folder, &format!("@given_plans {invariant}")).exits(0);
    folder
        .edit(PLANS, "\"max_keys\": 2", "\"max_keys\": 3")
        .policy("prove")
        .exits(1)
        .says("holds 2 keys")
        .never_says("supposing");
}

#[test]
#[ignore = "needs cvc5"]
fn a_policy_that_fails_to_evaluate_denies_in_proofs_too() {
    let create = r#"(principal, action == Action::"api_keys:create", resource)"#;
    let overflows = format!("forbid {create} when {{ context.key_count + {} < 0 }};", i64::MAX);
    let invariant = format!("forbid {create} when {{ context.key_count > 0 }};");
    prove(&Folder::with_policy(&overflows), &invariant).exits(0);
    prove(&Folder::shipped(), &invariant).exits(1);
    prove(&Folder::shipped(), &overflows).exits(1).says("the invariant fails to evaluate");
}

#[test]
#[ignore = "needs cvc5"]
fn delivering_a_test_key_s_mail_is_caught() {
    let folder = Folder::edited("policies/obligations.cedar", "\"capture\"", "\"live\"");
    folder.policy("prove").exits(1).says("REFUTED  test-mode.mail-is-never-delivered");
}

#[test]
#[ignore = "needs cvc5"]
fn what_cannot_be_proved_or_says_nothing_is_flagged() {
    let tagged = Folder::edited(
        SCHEMA,
        "};\n\n// Org, Key and User",
        "} tags Long;\n\n// Org, Key and User",
    );
    tagged.edit(PLANS, "\"attrs\": {}", "\"attrs\": {}, \"tags\": { \"a\": 1 }");
    tagged.policy("prove").exits(1).says("plans with tags cannot be reasoned about");
    let empty = r#"forbid (principal, action, resource) when { context.now < context.now };"#;
    prove(&Folder::shipped(), empty).exits(1).says("VACUOUS").says("guards nothing");
    for slip in [r#"delivery("Live")"#, r#"delivry("live")"#] {
        let invariant = format!("@allowed_with_{slip} forbid (principal, action, resource);");
        prove(&Folder::shipped(), &invariant).exits(1).says("no policy sets the obligation");
    }
}

#[test]
fn an_invariant_that_makes_no_sense_is_an_error() {
    let any = "(principal, action, resource);";
    for (invariant, why) in [
        ("// to do".to_owned(), "nothing to prove"),
        (format!("permit {any}"), "must be a `forbid`"),
        (format!("@routes(\"POST /v2/*\") forbid {any}"), "not in routes.tsv"),
        (format!("@routes(\"/v1/emails\") forbid {any}"), "not a method and a path"),
        (format!("@route(\"POST /*\") forbid {any}"), "did you mean @routes"),
        (
            r#"forbid (principal, action == Action::"obligations", resource);"#.to_owned(),
            "no action that a caller can ask for",
        ),
        ("forbid (principal, action, resource) when { principal.colour };".to_owned(), "colour"),
    ] {
        prove(&Folder::shipped(), &invariant).exits(1).says(why);
    }
    Folder::shipped()
        .remove("policies/invariants")
        .policy("prove")
        .exits(1)
        .says("nothing to prove");
}

#[test]
fn a_missing_silent_or_unsure_solver_is_a_failure() {
    let folder = Folder::shipped();
    folder.policy("prove --solver ./missing").exits(1).says("apt install cvc5");

    let invariant = r#"forbid (principal is Key, action == Action::"logs:read", resource) when { principal.org.suspended };"#;
    folder.remove("policies/invariants").write("policies/invariants/mine.cedar", invariant);
    for (reply, why) in [
        ("echo unknown", "returned `unknown`"),
        (":", "no answer within 1 s"),
        ("exit 3", "the solver failed"),
    ] {
        folder.write(
            "mock",
            format!(
                "#!/bin/sh\nwhile read -r line; do [ \"$line\" = '(check-sat)' ] && {reply}; done\n"
            ),
        );
        fs::set_permissions(folder.path("mock"), fs::Permissions::from_mode(0o755)).unwrap();
        folder
            .policy("prove --solver ./mock --solver-timeout 1")
            .exits(1)
            .says("UNKNOWN")
            .says(why);
    }
}
