//! `policy explain` and `policy matrix`.

use serde_json::{Value, json};

use super::folder::{Folder, SCHEMA};

fn explain(arguments: &str) -> Value {
    Folder::empty().policy(&format!("explain {arguments} --format json")).exits(0).json()
}

#[test]
fn a_scope_denial_names_the_scope_or_role_that_would_do() {
    let run = Folder::empty().policy("explain emails:send --principal read_only").exits(0);
    run.says("DENY").says("403 insufficient_scope").says("would do:    the scope sending_access");

    let denial = explain("DELETE /v1/domains/dom_1 --principal member");
    assert_eq!(denial["action"], "domains:delete");
    assert_eq!(
        denial["error"]["details"],
        json!({ "required": "full_access", "actual": "read_only" })
    );
    assert_eq!(denial["would_do"], "the role admin");
    assert_eq!(explain("team:write --principal read_only,test")["would_do"], Value::Null);
}

#[test]
fn an_allow_shows_its_policies_and_obligations() {
    let allow =
        explain("emails:send --principal sending_access,test --context domain_verified=false");
    assert_eq!(allow["allowed"], true);
    assert_eq!(allow["policies"], json!(["scope.sending-access"]));
    assert_eq!(allow["obligations"], json!({ "delivery": "capture", "verify_domain": false }));
}

#[test]
fn facts_may_be_pairs_json_or_variables() {
    let pairs =
        explain("api_keys:create --principal full_access,org.plan=free --context key_count=2");
    assert_eq!(pairs["error"]["details"], json!({ "plan": "free", "limit": 2 }));
    let variables = [
        ("SENDRY_AUTHZ_PRINCIPAL", r#"{"scope": "full_access", "org": {"plan": "free"}}"#),
        ("SENDRY_AUTHZ_CONTEXT", " key_count = 2, "),
        ("SENDRY_AUTHZ_FORMAT", "JSON"),
    ];
    assert_eq!(
        Folder::empty().policy_with(&["explain", "api_keys:create"], &variables).json(),
        pairs
    );

    let limited =
        "logs:read --principal read_only,allowed_ips=[192.0.2.0/24,2001:db8::1] --context ip=";
    assert_eq!(explain(&format!("{limited}2001:db8::1"))["allowed"], true);
    assert_eq!(explain(&format!("{limited}2001:db8::2"))["error"]["code"], "ip_not_allowed");
    let expired = explain("logs:read --principal read_only,expires_at=2020-01-01T00:00:00Z");
    assert_eq!(
        (&expired["status"], &expired["error"]["code"]),
        (&json!(401), &json!("expired_key"))
    );
}

#[test]
fn a_bad_description_says_what_is_wrong() {
    let secret = "sn_live_0123456789abcdefghijABCDEFGHIJ0123";
    for (arguments, code, why) in [
        ("emails:sned --principal admin", 1, "did you mean \"emails:send\""),
        ("obligations --principal admin", 1, "no action \"obligations\""),
        ("emails:send --principal test", 1, "either a `scope`"),
        ("emails:send --principal scope=admin", 1, "must be one of read_only"),
        (
            "emails:send --principal admin --context colour=red",
            1,
            "`context.colour` is not in the schema",
        ),
        ("emails:send --principal read_only,full_access", 2, "given twice"),
        (&format!("emails:send --principal {secret}"), 2, "is not NAME=VALUE"),
        (&format!("{secret} --principal admin"), 1, "no action"),
    ] {
        Folder::empty()
            .policy(&format!("explain {arguments}"))
            .exits(code)
            .says(why)
            .never_says(secret);
    }
}

#[test]
fn a_policy_that_fails_to_evaluate_denies_but_a_low_scope_is_told_first() {
    let folder =
        Folder::edited(SCHEMA, "domain_verified?: Bool,", "domain_verified?: Bool, size?: Long,");
    folder.write(
        "policies/size.cedar",
        r#"forbid (principal, action, resource) when { context has size && context.size * 2 > 100 };"#,
    );
    let ask = |scope| {
        folder
            .policy(&format!("explain emails:send --principal {scope} --context size={}", i64::MAX))
    };
    ask("full_access")
        .exits(0)
        .says("403 forbidden")
        .says("fails to evaluate, which denies")
        .says("overflow");
    ask("read_only").exits(0).says("403 insufficient_scope");
}

#[test]
fn the_matrix_gives_each_sdk_route_its_lowest_scope() {
    let matrix = Folder::empty().policy("matrix --by-route --format json").exits(0).json();
    let ladder = ["read_only", "sending_access", "full_access"];
    let labelled =
        include_str!("../fixtures/route-scopes.tsv").lines().filter(|it| !it.starts_with('#'));
    let mut checked = 0;
    for line in labelled {
        let [method, path, _, lowest] = line.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        let route = format!("{method} {path}");
        let row = matrix.as_array().unwrap().iter().find(|row| row["route"] == route).unwrap();
        let rung = ladder.iter().position(|scope| *scope == lowest).unwrap_or(ladder.len());
        for (level, scope) in ladder.iter().enumerate() {
            assert_eq!(row["allowed"][scope], level >= rung, "{scope} on {route}");
        }
        checked += 1;
    }
    assert_eq!(checked, 181);
}

#[test]
fn the_matrix_is_a_table_or_markdown() {
    let folder = Folder::empty();
    let run = folder.policy("matrix --format markdown").exits(0);
    run.says("| action | read_only | sending_access | full_access | test full_access | member | admin | owner |\n|---|")
        .says("| api_keys:transfer | - | - | - | - | - | yes | yes |")
        .says("| team:write | - | - | yes | - | - | yes | yes |")
        .never_says("obligations");
    let table =
        folder.policy("matrix --format table --context domain_verified=false").exits(0).stdout;
    let row = table.lines().find(|line| line.starts_with("emails:send")).unwrap();
    assert_eq!(
        row.split_whitespace().collect::<Vec<_>>(),
        ["emails:send", "-", "-", "-", "yes", "-", "-", "-"]
    );
}
