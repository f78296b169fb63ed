//! Behaviour comes from the files: edits to them change it with no rebuild.

use std::{fs, time::Duration};

use sendry_authz::domain::Timestamp;
use serde_json::json;

use crate::support::Deployment;

async fn with_files() -> Deployment {
    let deployment = Deployment::new().await;
    deployment.copy_policies(".");
    deployment
}

#[tokio::test]
async fn a_bad_set_stops_the_start_and_shows_where() {
    let deployment = with_files().await;
    let typo = "// A comment\nforbid (principal is Key, action, resource)\nwhen { principal.scop == 1 };\n";
    deployment.write("policies/team/typo.cedar", typo);
    let error = deployment.cli_error(&["serve", "--listen", "127.0.0.1:0"]).await;
    assert!(error.contains("policies/team/typo.cedar:3:8"), "{error}");
}

#[tokio::test]
async fn transfers_limits_and_obligations_are_the_files_to_decide() {
    let deployment = with_files().await;
    fs::remove_file(deployment.path("policies/transfer.cedar")).unwrap();
    deployment.edit("entities/plans.json", "\"max_keys\": 2 ", "\"max_keys\": 1 ");
    deployment.edit(
        "policies/obligations.cedar",
        "@obligation_delivery(\"live\")",
        "@obligation_delivery(\"live\") @obligation_pool(\"warm\")",
    );
    let server = deployment.serve(&[]).await;
    assert!(server.log().contains("policies from policies"));
    let (org, target) = (deployment.org("free").await, deployment.org("pro").await);
    let user = deployment.user(&[(&org, "owner"), (&target, "owner")]).await;
    let (session, key) =
        (server.with(&server.sign_in(&user).await), deployment.key(&org, "read_only").await);

    session
        .post(&key.path("/transfer"), json!({ "target_org_id": target }))
        .await
        .expect_error(403, "forbidden");
    let error = session
        .post("/v1/api-keys", json!({ "name": "A" }))
        .await
        .expect_error(403, "plan_limit_reached");
    assert_eq!(error["details"]["limit"], 1);
    let decision = server.authorize(json!({ "token": key.secret, "action": "emails:read" })).await;
    assert_eq!(decision["obligations"]["pool"], "warm");
}

#[tokio::test]
async fn a_policy_that_fails_to_evaluate_denies() {
    let deployment = with_files().await;
    let overflow = r#"@id("overflow") forbid (principal is Key, action == Action::"emails:send", resource)
        when { resource.plan has max_keys && resource.plan.max_keys * 9223372036854775807 < 0 };"#;
    deployment.write("policies/overflow.cedar", overflow);
    let server = deployment.serve(&[]).await;
    let key = deployment.key(&deployment.org("pro").await, "full_access").await;
    let denial = server.authorize(json!({ "token": key.secret, "action": "emails:send" })).await;
    assert_eq!(json!([denial["allowed"], denial["policies"]]), json!([false, ["overflow"]]));
    assert!(server.log().contains("policy=overflow"));
}

#[tokio::test]
async fn a_time_rule_flips_on_time_in_spite_of_the_cache() {
    let deployment = with_files().await;
    let rule = r#"@code("too_old") forbid (principal is Key, action, resource)
        when { context.now.durationSince(principal.created_at) >= duration("2s") };"#;
    deployment.write("policies/age.cedar", rule);
    let server = deployment.serve(&[]).await;
    let org = deployment.org("pro").await;
    let made = deployment.cli(&["key", "create", "--org", &org, "--name", "Young"]).await;
    let flip =
        made["created_at"].as_str().unwrap().parse::<Timestamp>().unwrap() + Duration::from_secs(2);
    loop {
        let began = Timestamp::now();
        if server.may(made["key"].as_str().unwrap(), "emails:send").await == "too_old" {
            break assert!(Timestamp::now() >= flip, "it flipped early");
        }
        assert!(began < flip, "it flipped late");
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

#[tokio::test]
async fn a_context_field_can_be_passed_once_the_schema_has_it() {
    let deployment = with_files().await;
    deployment.edit(
        "entities/schema.cedarschema",
        "domain_verified?: Bool,",
        "domain_verified?: Bool, recipients?: Long,",
    );
    let rule = r#"@code("too_many") @message("Too many recipients.")
        forbid (principal, action == Action::"emails:send", resource)
        when { context has recipients && context.recipients > 50 };"#;
    deployment.write("policies/recipients.cedar", rule);
    let server = deployment.serve(&[]).await;
    let key = deployment.key(&deployment.org("pro").await, "sending_access").await;
    let send =
        |context| json!({ "token": key.secret, "action": "emails:send", "context": context });

    assert_eq!(server.outcome(send(json!({ "recipients": 50 }))).await, "allow");
    let denial = server.authorize(send(json!({ "recipients": 51 }))).await;
    assert_eq!(denial["error"], json!({ "code": "too_many", "message": "Too many recipients." }));
    server
        .service
        .post("/authorize", send(json!({ "recipients": "51" })))
        .await
        .expect_invalid("context.recipients");
    server
        .service
        .post("/authorize", send(json!({ "recipient": 51 })))
        .await
        .expect_invalid("context.recipient");
}

#[tokio::test]
async fn a_rule_sees_the_attributes_and_parents_that_are_added_to_plans() {
    let by_attribute = "principal.org.plan has trial";
    let by_parent = r#"principal.org.plan in Plan::"pro""#;
    for (declared, added, condition) in [
        (
            "entity Plan { trial?: Bool,",
            r#""max_keys": 2, "trial": true }, "parents": []"#,
            by_attribute,
        ),
        (
            "entity Plan in [Plan] {",
            r#""max_keys": 2 }, "parents": [{ "type": "Plan", "id": "pro" }]"#,
            by_parent,
        ),
    ] {
        let deployment = with_files().await;
        deployment.edit("entities/schema.cedarschema", "entity Plan {", declared);
        deployment.edit("entities/plans.json", r#""max_keys": 2 }, "parents": []"#, added);
        let rule = format!("forbid (principal, action, resource) when {{ {condition} }};\n");
        let mut keys = Vec::new();
        for plan in ["free", "business"] {
            keys.push(deployment.key(&deployment.org(plan).await, "read_only").await);
        }
        deployment.write("policies/plan-rule.cedar", rule);
        let server = deployment.serve(&[]).await;
        for (key, is_allowed) in keys.iter().zip([false, true]) {
            let question = json!({ "token": key.secret, "action": "emails:read" });
            assert_eq!(server.authorize(question).await["allowed"], is_allowed, "{condition}");
        }
    }
}

#[tokio::test]
async fn an_organization_that_only_a_plan_names_shares_no_cached_decision() {
    let deployment = with_files().await;
    let orgs = [deployment.org("pro").await, deployment.org("pro").await];
    let keys =
        [deployment.key(&orgs[0], "read_only").await, deployment.key(&orgs[1], "read_only").await];
    let declared = "entity Plan { frozen?: { orgs: Set<Org> },";
    deployment.edit("entities/schema.cedarschema", "entity Plan {", declared);
    let frozen = json!({ "orgs": [{ "type": "Org", "id": orgs[1] }] });
    let added = format!(r#""max_keys": 10, "frozen": {frozen} "#);
    deployment.edit("entities/plans.json", r#""max_keys": 10 "#, &added);
    let rule = "forbid (principal, action, resource) when {
        principal.org.plan has frozen && principal.org.plan.frozen.orgs.contains(principal.org)
    };\n";
    deployment.write("policies/frozen.cedar", rule);
    let server = deployment.serve(&[]).await;
    for (key, is_allowed) in keys.iter().zip([true, false]) {
        let question = json!({ "token": key.secret, "action": "emails:read" });
        assert_eq!(server.authorize(question).await["allowed"], is_allowed);
    }
}

#[tokio::test]
async fn the_groups_of_obligations_and_of_scopes_are_known_to_their_rules() {
    let deployment = with_files().await;
    let schema = "entities/schema.cedarschema";
    deployment.edit(
        schema,
        r#"action "obligations""#,
        r#"action "any"; action "obligations" in "any""#,
    );
    deployment.edit(schema, r#", "full_access";"#, r#"; action "full_access" in "any";"#);
    let rules = r#"
        permit (principal is User, action, resource) when { action in Action::"any" };
        @obligation_pool("warm")
        permit (principal, action == Action::"obligations", resource)
        when { action in Action::"any" };
    "#;
    deployment.write("policies/any.cedar", format!("{}\n", rules.trim()));
    let server = deployment.serve(&[]).await;
    let user = deployment.user(&[(&deployment.org("pro").await, "member")]).await;
    let question = json!({ "token": server.sign_in(&user).await, "action": "domains:write" });
    let answer = server.authorize(question).await;
    assert_eq!(answer["principal"]["scope"], "full_access", "{answer}");
    assert_eq!(answer["obligations"]["pool"], "warm");
}

#[tokio::test]
async fn rules_on_the_time_and_the_address_leave_the_cache_on() {
    let examples = ["max-key-age", "block-network", "office-hours"];
    let (deployment, server) = crate::support::start_with_examples(&examples).await;
    let org = deployment.org("enterprise").await;
    for number in 0..10 {
        let key = deployment.key(&org, "sending_access").await;
        for (network, outcome) in [("198.51.100", "allow"), ("203.0.113", "network_blocked")] {
            let context = json!({ "ip": format!("{network}.{number}") });
            let check = json!({ "token": key.secret, "action": "emails:send", "context": context });
            assert_eq!(server.outcome(check).await, outcome);
        }
    }
    // Two, or four if the office opens or closes meanwhile.
    let misses = r#"sendry_authz_cache_lookups_total{cache="decision",result="miss"}"#;
    assert!([2.0, 3.0, 4.0].contains(&server.metric(misses).await));
}
