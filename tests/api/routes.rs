//! Every route, with every scope and mode, and the paths that servers could read in two ways.

use serde_json::json;

use crate::support::start;

const LADDER: [&str; 3] = ["read_only", "sending_access", "full_access"];

/// Method, path, action and lowest scope: model-labelled, and apart from the files under test.
fn routes() -> Vec<[&'static str; 4]> {
    let lines = include_str!("../fixtures/route-scopes.tsv").lines().skip(1);
    lines.map(|line| line.split('\t').collect::<Vec<_>>().try_into().unwrap()).collect()
}

#[tokio::test]
async fn every_route_follows_the_scope_ladder_in_both_modes() {
    let (deployment, server) = start().await;
    let org = deployment.org("enterprise").await;
    let rung = |scope| LADDER.iter().position(|&known| known == scope).unwrap();
    assert_eq!(routes().len(), 181);
    for (scope, mode) in LADDER.into_iter().flat_map(|scope| [(scope, "live"), (scope, "test")]) {
        let key = deployment.key_with(&org, json!({ "scope": scope, "mode": mode })).await;
        for [method, path, action, lowest] in routes() {
            let path = path.replace("{id}", &key.id);
            let by_path = json!({ "token": key.secret, "method": method, "path": path });
            let decision = server.authorize(by_path).await;
            let by_action = json!({ "token": key.secret, "action": action, "key_id": key.id });
            assert_eq!(server.authorize(by_action).await, decision);

            let case = format!("{scope} {mode} {method} {path}: {decision}");
            assert_eq!(decision["action"], action, "{case}");
            let changes_the_team = action.starts_with("team:") && method != "GET";
            if rung(scope) < rung(lowest) {
                assert_eq!(decision["error"]["code"], "insufficient_scope", "{case}");
                let details = json!({ "required": lowest, "actual": scope });
                assert_eq!(decision["error"]["details"], details, "{case}");
            } else if mode == "test" && changes_the_team {
                assert_eq!(decision["error"]["code"], "forbidden", "{case}");
            } else {
                let delivery = if mode == "test" { "capture" } else { "live" };
                let obligations = json!({ "delivery": delivery, "verify_domain": mode == "live" });
                assert_eq!(decision["obligations"], obligations, "{case}");
            }
            assert_eq!(decision["allowed"], decision.get("error").is_none(), "{case}");
        }
    }
}

#[tokio::test]
async fn an_odd_path_never_gets_more_than_its_plain_form() {
    let (deployment, server) = start().await;
    let key = deployment.key(&deployment.org("pro").await, "read_only").await;
    let long = format!("/v1/emails/{}", "a".repeat(5000));
    for (method, path, expected) in [
        ("GET", "/v1/emails?x=/../admin/dlq", "allow"),
        ("GET", "/v1/emails/", "allow"),
        ("HEAD", "/v1/emails/em_1", "allow"),
        ("get", "/v1/emails", "allow"),
        ("GET", "/v1/unsubscribes/ann%40example.com", "allow"),
        ("GET", "/v1/unsubscribes/ann.b+c@example.com", "allow"),
        ("HEAD", "/v1/emails/em_1/share", "insufficient_scope"),
        ("GET", "/v1/emails/em_1/share/?a=b", "insufficient_scope"),
        ("GET", "/v1/emails//", "bad_request"),
        ("GET", "//v1/emails", "bad_request"),
        ("GET", "/v1/emails/./share", "bad_request"),
        ("GET", "/v1/emails/../admin/dlq", "bad_request"),
        ("GET", "/v1/emails/%2e%2E", "bad_request"),
        ("GET", "/v1/emails/..;x", "bad_request"),
        ("GET", "/v1/emails/em_1%2Fshare", "bad_request"),
        ("GET", "/v1/emails/em_1%252fshare", "bad_request"),
        ("GET", "/v1/emails/em_1%5Cshare", "bad_request"),
        ("GET", "/v1/emails/em_1\\share", "bad_request"),
        ("GET", "/v1/emails/em_1/%73hare", "bad_request"),
        ("GET", "/v1/emails/em_1#/share", "bad_request"),
        ("GET", "/v1/emails/em%001", "bad_request"),
        ("GET", "v1/emails", "bad_request"),
        ("GET", &long, "bad_request"),
        ("GET", "/v1/nothing", "not_found"),
        ("TRACE", "/v1/emails", "not_found"),
        ("GET", "/", "not_found"),
    ] {
        let question = json!({ "token": key.secret, "method": method, "path": path });
        assert_eq!(server.outcome(question).await, expected, "{method} {path}");
    }
}
