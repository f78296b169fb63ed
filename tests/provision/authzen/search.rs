use serde_json::{Value, json};

use super::{SEARCH, entity, outcome, question, with};
use crate::support::{eventually, start};

fn search(subject: &str, resource: &str) -> Value {
    json!({ "subject": entity(subject), "resource": entity(resource) })
}

fn names(answer: &Value) -> Vec<String> {
    let results = answer["results"].as_array().unwrap();
    results.iter().map(|action| action["name"].as_str().unwrap().to_owned()).collect()
}

#[tokio::test]
async fn it_finds_exactly_what_an_evaluation_allows() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let (owner, key) =
        (deployment.user(&[(&org, "owner")]).await, deployment.key(&org, "sending_access").await);
    let find = async |body| names(&server.service.post(SEARCH, body).await.expect(200));
    let (all, found) = (find(search(&owner.id, &org)).await, find(search(&key.id, &org)).await);
    assert!(found.contains(&"emails:send".to_owned()) && found.len() < all.len());
    for action in &all {
        let is_allowed = outcome(&server, question(&key.id, action, &org)).await == "allow";
        assert_eq!(found.contains(action), is_allowed, "{action}");
    }
    assert_eq!(
        find(search(&owner.id, &key.id)).await,
        ["api_keys:read", "api_keys:revoke", "api_keys:rotate", "api_keys:update"]
    );

    let unverified = with(&search(&key.id, &org), "context.domain_verified", json!(false));
    assert!(!find(unverified).await.contains(&"emails:send".to_owned()));
    for nobody in [search("key_missing", &org), search(&key.id, "org_no"), search("cat_1", &org)] {
        assert_eq!(find(nobody).await, [""; 0]);
    }
    let bad_context = with(&search(&key.id, &org), "context.ip", json!("here"));
    server.service.post(SEARCH, bad_context).await.expect(400);
}

#[tokio::test]
async fn it_is_not_counted_as_usage() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let (key, reader) =
        (deployment.key(&org, "read_only").await, deployment.key(&org, "read_only").await);
    server.service.post(SEARCH, search(&key.id, &org)).await.expect(200);
    assert_eq!(outcome(&server, question(&key.id, "emails:read", &org)).await, "allow");
    let usage = async || server.with(&reader.secret).get(&key.path("/usage")).await.expect(200);
    eventually("the usage is saved", async || usage().await["total_allowed"] != 0).await;
    let usage = usage().await;
    assert_eq!([&usage["total_allowed"], &usage["total_denied"]], [1, 0]);
}

#[tokio::test]
async fn pages_add_up_and_belong_to_their_question() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let key = deployment.key(&org, "read_only").await;
    let all = names(&server.service.post(SEARCH, search(&key.id, &org)).await.expect(200));
    let (mut body, mut paged) = (with(&search(&key.id, &org), "page.limit", json!(10)), Vec::new());
    while body["page"]["token"] != "" {
        let answer = server.service.post(SEARCH, body.clone()).await.expect(200);
        assert_eq!(answer["page"]["count"], (all.len() - paged.len()).min(10));
        assert_eq!(answer["page"]["total"], all.len());
        paged.extend(names(&answer));
        body["page"] = json!({ "token": answer["page"]["next_token"] });
        if paged.len() < all.len() {
            for (path, value) in [("page.limit", json!(3)), ("resource.id", json!("org_other"))] {
                server.service.post(SEARCH, with(&body, path, value)).await.expect(400);
            }
        }
    }
    assert!(all.len() > 20 && paged == all, "{paged:?}");
    server.service.post(SEARCH, with(&body, "page.token", json!("10"))).await.expect(400);
}

#[tokio::test]
async fn a_limit_of_zero_counts_and_cannot_page_for_ever() {
    let (deployment, server) = start().await;
    let org = deployment.org("pro").await;
    let key = deployment.key(&org, "read_only").await;
    let all = names(&server.service.post(SEARCH, search(&key.id, &org)).await.expect(200));
    let body = with(&search(&key.id, &org), "page.limit", json!(0));
    let page = server.service.post(SEARCH, body.clone()).await.expect(200)["page"].clone();
    assert_eq!([&page["count"], &page["total"]], [0, all.len()]);
    let next = with(&body, "page.token", page["next_token"].clone());
    let refusal = server.service.post(SEARCH, next).await;
    assert_eq!(refusal.text, "`page.limit` must be at least 1 to turn pages.");
    refusal.expect(400);
}
