//! Each way in gives the answer of `/authorize`: the same principal and obligations, or error.

use axum::Router;
use serde_json::{Value, json};

use super::{
    cases::{self, Case},
    rig::{
        Call, FRAMEWORKS, Hosted, Kind, Middleware, Proxy, TRUST_LOOPBACK, both_layers, describe,
        echo,
    },
};
use crate::support::{Deployment, PATIENCE, Reply, Server};

struct Bench {
    /// Each case with the answer of `/authorize`.
    cases: Vec<(Case, Value)>,
    server: Server,
    deployment: Deployment,
}

impl Bench {
    async fn new() -> Self {
        let deployment = Deployment::new().await;
        let server = deployment.serve(&TRUST_LOOPBACK).await;
        let mut cases = Vec::new();
        for case in cases::all(&deployment, &server).await {
            let decision = server.authorize(question(&case.call, &case.call.target)).await;
            assert_eq!(decision["action"].as_str(), case.action.as_deref(), "{}", case.name);
            let answer = from_json(&decision);
            assert_eq!(summary(&answer), case.expected, "{}", case.name);
            cases.push((case, answer));
        }
        assert!(cases.len() > 200);
        Self { cases, server, deployment }
    }

    async fn compare(&self, way: &str, ask: impl AsyncFn(&Call) -> Value) {
        for (case, answer) in &self.cases {
            assert_eq!(ask(&case.call).await, *answer, "{} through {way}", case.name);
        }
    }
}

fn question(call: &Call, target: &str) -> Value {
    json!({
        "token": call.value_of("authorization"),
        "method": call.method,
        "path": target,
        "session_org_id": call.value_of("x-org-id"),
        "context": { "ip": "127.0.0.1" },
    })
}

fn summary(answer: &Value) -> String {
    let code = answer["error"]["code"].as_str();
    code.map_or("allow".to_owned(), |code| format!("{} {code}", answer["status"]))
}

fn from_json(decision: &Value) -> Value {
    if decision["error"].is_object() {
        return json!({ "status": decision["status"], "error": decision["error"] });
    }
    let mut principal = decision["principal"].clone();
    principal.as_object_mut().unwrap().remove("type");
    json!({ "principal": principal, "obligations": decision["obligations"] })
}

fn from_headers<'a>(header: impl Fn(&str) -> &'a str) -> Value {
    let obligations: Value = header("x-sendry-obligations").parse().unwrap();
    assert_eq!(obligations["delivery"], header("x-sendry-delivery"));
    assert_eq!(obligations["verify_domain"].to_string(), header("x-sendry-verify-domain"));
    assert_eq!(header("x-sendry-stale"), "false");
    let principal = json!({
        "id": header("x-sendry-principal-id"),
        "org_id": header("x-sendry-org-id"),
        "scope": header("x-sendry-scope"),
        "mode": header("x-sendry-mode"),
    });
    json!({ "principal": principal, "obligations": obligations })
}

/// What the customer sees of a refusal, or what `allowed` makes of a 200.
fn from_reply(reply: Reply, allowed: impl Fn(&Reply) -> Value) -> Value {
    if reply.status == 200 {
        return allowed(&reply);
    }
    assert_eq!(reply.header("content-type"), "application/json", "{reply:?}");
    assert!(reply.headers.keys().all(|name| reply.headers.get_all(name).iter().count() == 1));
    let (status, code) = (reply.status, reply.body["error"]["code"].as_str().unwrap().to_owned());
    json!({ "status": status, "error": reply.expect_error(status, &code) })
}

#[tokio::test]
async fn both_layers_answer_as_authorize_does() {
    let bench = Bench::new().await;
    let layers = both_layers(&bench.deployment, &bench.server).await;
    for (way, layer) in ["the layer in process", "the remote layer"].into_iter().zip(layers) {
        let service = Hosted::start(Router::new().fallback(describe).layer(layer)).await;
        let ask = async |call: &Call| {
            from_reply(call.to(&service.url).await, |reply| from_json(&reply.body))
        };
        bench.compare(way, ask).await;
    }
}

#[tokio::test]
#[ignore = "needs Node.js, Python and .ci/clients.sh"]
async fn the_middleware_answers_as_authorize_does() {
    let bench = Bench::new().await;
    for way in FRAMEWORKS {
        let token = &bench.deployment.service_token;
        let service = Middleware::start(way, &bench.server.url, token, PATIENCE).await;
        for (case, answer) in &bench.cases {
            let reply = case.call.to(&service.url).await;
            // Hono's server refuses an escaped dot segment before any middleware runs.
            if way == "hono" && case.call.target.contains("%2e") && reply.text.is_empty() {
                assert_eq!(json!(reply.status), answer["status"]);
                continue;
            }
            let found = from_reply(reply, |reply| from_json(&reply.body));
            assert_eq!(found, *answer, "{} through {way}", case.name);
        }
    }
}

#[tokio::test]
async fn a_batch_answers_as_authorize_does_and_a_faulty_check_spoils_only_itself() {
    let bench = Bench::new().await;
    let ask = async |checks: Value| {
        bench.server.service.post("/authorize/batch", json!({ "checks": checks })).await
    };
    for cases in bench.cases.chunks(97) {
        let faulty = [
            json!({ "action": "no:such" }),
            json!(7),
            json!({ "action": "logs:read", "tokn": "" }),
        ];
        let checks = cases.iter().map(|(case, _)| question(&case.call, &case.call.target));
        let results =
            ask(faulty.into_iter().chain(checks).collect()).await.expect(200)["results"].take();
        let (faulty, decided) = results.as_array().unwrap().split_at(3);
        for result in faulty {
            assert_eq!(
                json!([result["allowed"], result["faulty"], result["status"]]),
                json!([false, true, 422])
            );
        }
        assert!(decided.iter().map(from_json).eq(cases.iter().map(|it| it.1.clone())));
    }
    assert_eq!(ask(json!([])).await.expect(200), json!({ "results": [] }));
    ask(json!(vec![json!({}); 101])).await.expect_invalid("checks");
    let anonymous =
        bench.server.anonymous().post("/authorize/batch", json!({ "checks": [] })).await;
    anonymous.expect_error(401, "unauthorized");
}

#[tokio::test]
async fn the_four_forward_auth_routes_answer_as_authorize_does() {
    let bench = Bench::new().await;
    for way in ["nginx", "caddy", "traefik", "envoy"] {
        let ask = async |call: &Call| {
            let prefix = if way == "nginx" { "x-original" } else { "x-forwarded" };
            let mut check = match way {
                "envoy" => {
                    Call::new(&format!("{} /forward-auth/envoy{}", call.method, call.target))
                }
                _ => Call::new(&format!("GET /forward-auth/{way}"))
                    .header(&format!("{prefix}-method"), &call.method)
                    .header(&format!("{prefix}-uri"), &call.target),
            };
            check.headers.extend(call.headers.clone());
            let check = check.header("x-service-token", &bench.deployment.service_token);
            let reply = check.to(&bench.server.url).await;
            from_reply(reply, |reply| from_headers(|name| reply.header(name)))
        };
        bench.compare(way, ask).await;
    }
}

#[tokio::test]
async fn authzen_answers_as_authorize_does() {
    let bench = Bench::new().await;
    let mut asked = 0;
    for (case, answer) in &bench.cases {
        // AuthZEN has no way to ask about a raw token or a path.
        let (Some(subject), Some(action)) = (&case.subject, &case.action) else { continue };
        let question = json!({
            "subject": { "type": subject.kind, "id": subject.id },
            "action": { "name": action },
            "resource": { "type": "org", "id": subject.org },
            "context": { "ip": "127.0.0.1" },
        });
        let found = bench.server.service.post("/access/v1/evaluation", question).await.expect(200);
        assert_eq!(found["decision"], case.expected == "allow", "{}", case.name);
        assert_eq!(from_json(&found["context"]), *answer, "{}", case.name);
        asked += 1;
    }
    assert!(asked > 180, "only {asked} cases were asked");
}

/// Traefik rewrites these before the check, which leaves nothing ambiguous in them.
const TIDIED_BY_TRAEFIK: [(&str, &str); 5] = [
    ("/v1/emails/../admin/dlq", "/v1/admin/dlq"),
    ("/v1/emails/%2e%2e/admin/dlq", "/v1/admin/dlq"),
    ("/v1/emails/em_1/%73hare", "/v1/emails/em_1/share"),
    ("/v1//emails", "/v1/emails"),
    ("//v1/emails", "/v1/emails"),
];

/// The target that the gateway checks, which must also be the one that the service gets.
fn as_read_by(kind: Kind, target: &str) -> &str {
    let tidied = TIDIED_BY_TRAEFIK.iter().find(|(raw, _)| kind == Kind::Traefik && *raw == target);
    tidied.map_or(target, |(_, tidy)| tidy)
}

async fn through(kind: Kind) {
    let mut bench = Bench::new().await;
    for (case, answer) in &mut bench.cases {
        let target = as_read_by(kind, &case.call.target);
        if target != case.call.target {
            *answer = from_json(&bench.server.authorize(question(&case.call, target)).await);
        }
    }
    let service = Hosted::start(Router::new().fallback(echo)).await;
    let token = &bench.deployment.service_token;
    let proxy = Proxy::start(kind, &bench.server.url, &service.url, token).await;
    let ask = async |call: &Call| {
        let target = as_read_by(kind, &call.target);
        from_reply(call.to(&proxy.url).await, |reply| {
            assert_eq!(reply.body["line"], format!("{} {target}", call.method));
            from_headers(|name| reply.body["headers"][name].as_str().unwrap())
        })
    };
    bench.compare(&format!("{kind:?}"), ask).await;
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn nginx_answers_as_authorize_does() {
    through(Kind::Nginx).await;
}

#[tokio::test]
#[ignore = "needs caddy"]
async fn caddy_answers_as_authorize_does() {
    through(Kind::Caddy).await;
}

#[tokio::test]
#[ignore = "needs traefik"]
async fn traefik_answers_as_authorize_does() {
    through(Kind::Traefik).await;
}
