//! The one table of cases that every way in must answer alike.

use std::collections::HashMap;

use sendry_authz::domain::Timestamp;
use serde_json::json;

use super::rig::Call;
use crate::support::{Deployment, Server, TestKey};

/// Who, request, its action (`-` where the path names none), and `allow` or status and code.
const TABLE: &str = "
    reader     | GET /v1/emails?limit=5                | emails:read        | allow
    reader     | GET /v1/emails/                       | emails:read        | allow
    reader     | POST /v1/emails                       | emails:send        | 403 insufficient_scope
    reader     | POST /v1/emails?/../domains           | emails:send        | 403 insufficient_scope
    reader     | GET /v1/emails/em_1/share             | emails:share       | 403 insufficient_scope
    sender     | POST /v1/emails                       | emails:send        | allow
    sender     | DELETE /v1/domains/dom_1              | domains:delete     | 403 insufficient_scope
    full       | DELETE /v1/domains/dom_1              | domains:delete     | allow
    full       | DELETE /v1/suppression/a%40b.example  | suppression:delete | allow
    lower_case | POST /v1/emails                       | emails:send        | allow
    test       | POST /v1/emails                       | emails:send        | allow
    test       | POST /v1/team/invite                  | team:write         | 403 forbidden
    nearby     | GET /v1/emails                        | emails:read        | allow
    elsewhere  | GET /v1/emails                        | emails:read        | 403 ip_not_allowed
    suspended  | GET /v1/emails                        | emails:read        | 403 org_suspended
    expired    | GET /v1/emails                        | emails:read        | 401 expired_key
    revoked    | GET /v1/emails                        | emails:read        | 401 unauthorized
    unknown    | GET /v1/emails                        | emails:read        | 401 unauthorized
    service    | GET /v1/emails                        | emails:read        | 401 unauthorized
    nobody     | GET /v1/emails                        | emails:read        | 401 unauthorized
    cookie     | GET /v1/emails                        | emails:read        | 401 unauthorized
    owner      | POST /v1/domains                      | domains:write      | allow
    member     | GET /v1/domains                       | domains:read       | allow
    member     | POST /v1/domains                      | domains:write      | 403 insufficient_scope
    outsider   | GET /v1/domains                       | domains:read       | 404 not_found
    full       | GET /v1/unlisted.html                 | -                  | 404 not_found
    full       | GET /                                 | -                  | 404 not_found
    full       | PUT /v1/emails                        | -                  | 404 not_found
    full       | OPTIONS /v1/emails                    | -                  | 404 not_found
    nobody     | OPTIONS /v1/emails                    | -                  | 401 unauthorized
    nobody     | GET /v1/unlisted                      | -                  | 401 unauthorized
    reader     | GET /v1/emails/../admin/dlq           | -                  | 400 bad_request
    reader     | GET /v1/emails/%2e%2e/admin/dlq       | -                  | 400 bad_request
    reader     | GET /v1/emails/em_1%2Fshare           | -                  | 400 bad_request
    reader     | GET /v1/emails/em_1%5Cshare           | -                  | 400 bad_request
    reader     | GET /v1/emails/em_1/%73hare           | -                  | 400 bad_request
    reader     | GET /v1//emails                       | -                  | 400 bad_request
    reader     | GET //v1/emails                       | -                  | 400 bad_request
";

pub struct Case {
    pub name: String,
    pub call: Call,
    pub action: Option<String>,
    /// For AuthZEN, which names a subject by id.
    pub subject: Option<Subject>,
    pub expected: String,
}

#[derive(Clone)]
pub struct Subject {
    pub kind: &'static str,
    pub id: String,
    pub org: String,
}

type Customer = (Vec<(String, String)>, Option<Subject>);

pub async fn all(deployment: &Deployment, server: &Server) -> Vec<Case> {
    let customers = customers(deployment, server).await;
    let rows = TABLE.trim().lines().map(str::to_owned).chain(every_route());
    let case = |row: String| {
        let cells: Vec<&str> = row.split('|').map(str::trim).collect();
        let (headers, subject) = customers[cells[0]].clone();
        let mut call = Call::new(cells[1]);
        call.headers = headers;
        let action = Some(cells[2].to_owned()).filter(|action| action != "-");
        Case { name: cells[..2].join(" "), call, action, subject, expected: cells[3].to_owned() }
    };
    rows.map(case).collect()
}

/// A sending key on each route of the SDKs, but for the key API, which gateways do not check.
fn every_route() -> impl Iterator<Item = String> {
    let lines = include_str!("../fixtures/route-scopes.tsv").lines();
    let routes = lines.filter(|line| line.contains("\t/v1/") && !line.contains("/v1/api-keys"));
    routes.map(|line| {
        let cells: Vec<&str> = line.split('\t').collect();
        let expected = if cells[3] == "full_access" { "403 insufficient_scope" } else { "allow" };
        format!("sender|{} {}|{}|{expected}", cells[0], cells[1].replace("{id}", "x_1"), cells[2])
    })
}

async fn customers(deployment: &Deployment, server: &Server) -> HashMap<&'static str, Customer> {
    let header = |name: &str, value: &str| (name.to_owned(), value.to_owned());
    let bearer = |token: &str| header("authorization", &format!("Bearer {token}"));
    let holder = |key: &TestKey, org: &str| {
        let subject = Subject { kind: "key", id: key.id.clone(), org: org.to_owned() };
        (vec![bearer(&key.secret)], Some(subject))
    };
    let (org, other) = (deployment.org("enterprise").await, deployment.org("pro").await);
    let mut customers = HashMap::new();
    for (name, fields) in [
        ("reader", json!({ "scope": "read_only" })),
        ("sender", json!({ "scope": "sending_access" })),
        ("full", json!({ "scope": "full_access" })),
        ("test", json!({ "scope": "full_access", "mode": "test" })),
        ("nearby", json!({ "allowed_ips": ["127.0.0.1"] })),
        ("elsewhere", json!({ "allowed_ips": ["198.51.100.0/24"] })),
    ] {
        customers.insert(name, holder(&deployment.key_with(&org, fields).await, &org));
    }

    let key = deployment.key(&org, "sending_access").await;
    let lower_case = header("authorization", &format!("bearer {}", key.secret));
    customers.insert("lower_case", (vec![lower_case], holder(&key, &org).1));

    let key = deployment.key(&org, "full_access").await;
    let past = Timestamp::now().micros() - 1;
    let expire = format!("UPDATE api_keys SET expires_at = {past} WHERE id = '{}'", key.id);
    deployment.database.execute(&expire).await;
    customers.insert("expired", holder(&key, &org));

    let key = deployment.key(&org, "full_access").await;
    server.with(&key.secret).delete(&key.path("")).await.expect(200);
    customers.insert("revoked", holder(&key, &org));

    let suspended = deployment.org("pro").await;
    customers
        .insert("suspended", holder(&deployment.key(&suspended, "read_only").await, &suspended));
    let suspend = format!("UPDATE orgs SET suspended = TRUE WHERE id = '{suspended}'");
    deployment.database.execute(&suspend).await;

    let key = TestKey { id: "key_unknown".to_owned(), secret: format!("sn_live_{:040}", 0) };
    customers.insert("unknown", holder(&key, &org));
    customers.insert("service", (vec![bearer(&deployment.service_token)], None));
    customers.insert("nobody", (vec![], None));

    let user = deployment.user(&[(&org, "owner"), (&other, "member")]).await;
    let session = server.sign_in(&user).await;
    let acting_in =
        |org: &str| Some(Subject { kind: "user", id: user.id.clone(), org: org.into() });
    customers.insert("owner", (vec![bearer(&session)], acting_in(&org)));
    for (name, org) in [("member", &other), ("outsider", &deployment.org("free").await)] {
        customers.insert(name, (vec![bearer(&session), header("x-org-id", org)], acting_in(org)));
    }
    let cookie = header("cookie", &format!("sendry_session={session}"));
    customers.insert("cookie", (vec![cookie], None));
    customers
}
