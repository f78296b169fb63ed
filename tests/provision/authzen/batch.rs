use serde_json::{Value, json};

use super::{EVALUATIONS, code, entity, question, with};
use crate::support::{Server, start};

async fn codes(server: &Server, body: Value) -> Vec<String> {
    let answer = server.service.post(EVALUATIONS, body).await.expect(200);
    assert!(answer.get("decision").is_none());
    answer["evaluations"].as_array().unwrap().iter().map(|item| code(item).to_owned()).collect()
}

#[tokio::test]
async fn an_item_replaces_defaults_whole_and_fails_alone() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let (sender, reader) =
        (deployment.key(&org, "sending_access").await, deployment.key(&org, "read_only").await);
    let defaults = json!({
        "subject": entity(&sender.id),
        "resource": entity(&org),
        "context": { "domain_verified": false, "time": "noon" },
    });
    let send = json!({ "action": { "name": "emails:send" } });
    let (items, expected): (Vec<_>, Vec<_>) = [
        (send.clone(), "domain_not_verified"),
        (with(&send, "context.source", json!("batch")), "allow"),
        (with(&send, "subject", entity(&reader.id)), "insufficient_scope"),
        (with(&send, "resource", entity("org_other")), "not_found"),
        (with(&send, "subject.type", json!("key")), "validation_error"),
        (json!({}), "validation_error"),
        (json!(7), "validation_error"),
        (json!({ "action": { "name": "emails:read" }, "future": 1 }), "allow"),
    ]
    .into_iter()
    .unzip();
    assert_eq!(codes(&server, with(&defaults, "evaluations", json!(items))).await, expected);
}

#[tokio::test]
async fn the_semantic_says_where_to_stop() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let key = deployment.key(&org, "read_only").await;
    let ask = |action| question(&key.id, action, &org);
    let (yes, no, faulty) = (&ask("emails:read"), &ask("emails:send"), &ask("nothing"));
    for (semantic, items, answered) in [
        (json!(null), [yes, no, yes], 3),
        (json!("execute_all"), [no, faulty, yes], 3),
        (json!("deny_on_first_deny"), [yes, no, yes], 2),
        (json!("deny_on_first_deny"), [faulty, yes, yes], 1),
        (json!("deny_on_first_deny"), [yes, yes, yes], 3),
        (json!("permit_on_first_permit"), [faulty, yes, no], 2),
        (json!("permit_on_first_permit"), [no, no, no], 3),
    ] {
        let options = json!({ "evaluations_semantic": semantic, "another": 1 });
        let codes = codes(&server, json!({ "evaluations": items, "options": options })).await;
        let allowed: Vec<bool> = codes.iter().map(|code| code == "allow").collect();
        assert_eq!(allowed, items.map(|item| item == yes)[..answered], "{semantic}");
    }
    let body = json!({ "evaluations": [yes], "options": { "evaluations_semantic": "some" } });
    let reply = server.service.post(EVALUATIONS, body).await;
    assert!(reply.status == 400 && reply.text.contains("execute_all"), "{reply:?}");
}

#[tokio::test]
async fn a_batch_holds_from_none_to_a_thousand() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let key = deployment.key(&org, "read_only").await;
    let read = question(&key.id, "emails:read", &org);
    for body in [read.clone(), with(&read, "evaluations", json!([]))] {
        assert_eq!(code(&server.service.post(EVALUATIONS, body).await.expect(200)), "allow");
    }
    server.service.post(EVALUATIONS, json!({ "evaluations": [] })).await.expect(400);

    let item = with(&read, "context.note", json!("x".repeat(800)));
    let full = json!({ "evaluations": vec![&item; 1000] });
    assert_eq!(codes(&server, full).await, ["allow"; 1000]);
    let reply = server.service.post(EVALUATIONS, json!({ "evaluations": vec![&read; 1001] })).await;
    assert_eq!((reply.status, &*reply.text), (400, "`evaluations` must have at most 1000 items."));
}
