use std::{collections::BTreeSet, fs, process::Command};

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{PASSWORD, Reply, python, start};

/// Each operation, with its method in upper case and its path.
fn operations(document: &Value) -> impl Iterator<Item = (String, &str, &Value)> {
    document["paths"].as_object().unwrap().iter().flat_map(|(path, item)| {
        let methods = item.as_object().unwrap().iter();
        methods.map(move |(method, operation)| (method.to_uppercase(), path.as_str(), operation))
    })
}

/// The text between each `opening` and the next quotation mark.
fn quoted<'a>(text: &'a str, opening: &'a str) -> BTreeSet<&'a str> {
    text.split(opening).skip(1).map(|rest| rest.split('"').next().unwrap()).collect()
}

#[tokio::test]
async fn the_document_is_whole_and_true_to_the_server() {
    let (_deployment, server) = start().await;
    let document = server.anonymous().get("/openapi.json").await.expect(200);
    assert_eq!(document["openapi"], "3.1.0");
    for target in quoted(&document.to_string(), r##""$ref":"#"##) {
        assert!(document.pointer(target).is_some(), "{target} is not defined");
    }
    let mut ids = BTreeSet::new();
    for (method, path, operation) in operations(&document) {
        assert!(ids.insert(operation["operationId"].as_str().unwrap()), "{method} {path}");
        assert!(operation["summary"].is_string(), "{method} {path}");
        for requirement in operation["security"].as_array().into_iter().flatten() {
            let mut names = requirement.as_object().unwrap().keys();
            assert!(names.all(|name| document["components"]["securitySchemes"][name].is_object()));
        }
        let request = server.anonymous().request(method.parse::<Method>().unwrap(), path);
        let reply = Reply::to(request).await;
        // A gateway's missing token must not look to its customer like a bad key.
        let refusal = if path.starts_with("/forward-auth/") { 503 } else { 401 };
        assert_eq!(reply.status == refusal, operation["security"].is_array(), "{method} {path}");
        let media_type = reply.header("content-type").split(';').next().unwrap();
        let documented = &operation["responses"][reply.status.to_string()]["content"][media_type];
        assert!(documented["schema"].is_object(), "{method} {path}: {reply:?}");
    }
    for id in ["authorize", "create_key", "sign_in", "evaluate", "create_org", "check_readiness"] {
        assert!(ids.contains(id), "{id}");
    }
}

#[tokio::test]
async fn the_stated_limits_are_the_real_ones() {
    let (deployment, server) = start().await;
    let document = server.anonymous().get("/openapi.json").await.expect(200);
    let limit = |pointer| {
        let limit = document["components"]["schemas"].pointer(pointer).expect(pointer);
        usize::try_from(limit.as_u64().unwrap()).unwrap()
    };
    let org = deployment.org("pro").await;
    let (key, target) =
        (deployment.key(&org, "full_access").await, deployment.key(&org, "read_only").await);
    let (api, admin) = (server.with(&key.secret), server.with(&deployment.service(true).await));
    api.post(&target.path("/rotate"), Value::Null).await.expect(200);
    for extra in [0, 1] {
        let text = |pointer| "é".repeat(limit(pointer) + extra);
        let addresses = vec!["198.51.100.7"; limit("/AllowedIps/maxItems") + extra];
        let grace = limit("/Rotation/properties/grace_seconds/maximum") + extra;
        let password = text("/NewUser/properties/password/maxLength");
        let email = format!("{}@b", "a".repeat(limit("/Email/maxLength") - 2 + extra));
        for reply in [
            api.patch(&target.path(""), json!({ "name": text("/Name/maxLength") })).await,
            api.patch(&target.path(""), json!({ "allowed_ips": addresses })).await,
            api.post(&target.path("/rotate"), json!({ "grace_seconds": grace })).await,
            admin.post("/admin/v1/users", json!({ "email": "a@b", "password": password })).await,
            admin.post("/admin/v1/users", json!({ "email": email })).await,
        ] {
            let expected = if extra == 0 { 200..=201 } else { 422..=422 };
            assert!(expected.contains(&reply.status), "{reply:?}");
        }
    }
}

#[tokio::test]
async fn the_reference_page_shows_every_operation_and_loads_nothing() {
    let (_deployment, server) = start().await;
    let document = server.anonymous().get("/openapi.json").await.expect(200);
    let page = server.anonymous().get("/docs").await;
    assert_eq!(page.header("content-type"), "text/html; charset=utf-8");
    assert!(page.header("content-security-policy").starts_with("default-src 'none'"));
    assert!(["<script", "src=", "url(", "@import"].iter().all(|load| !page.text.contains(load)));
    let anchors = quoted(&page.text, " id=\"");
    for (_, _, operation) in operations(&document) {
        assert!(anchors.contains(operation["operationId"].as_str().unwrap()));
    }
    for link in quoted(&page.text, "href=\"") {
        let is_inside = link.strip_prefix('#').is_some_and(|anchor| anchors.contains(anchor));
        assert!(is_inside || ["openapi.json", "data:,"].contains(&link), "{link}");
    }
    assert!(
        page.text.contains("<code>grace_seconds</code>") && page.text.contains("at most 604800")
    );
}

#[tokio::test]
#[ignore = "needs Python with Schemathesis"]
async fn schemathesis_finds_no_server_error_and_nothing_undocumented() {
    let (deployment, server) = start().await;
    let mut orgs = Vec::new();
    for _ in 0..3 {
        orgs.push(deployment.org("enterprise").await);
    }
    let owner = deployment.user(&[(&orgs[0], "owner"), (&orgs[1], "owner")]).await;
    deployment.write("schemathesis.toml", include_str!("schemathesis.toml"));
    let mut command = Command::new(python());
    command.args(["-m", "schemathesis.cli", "run", &format!("{}/openapi.json", server.url)]);
    command.args(["--report-har-path", "calls.har"]).current_dir(deployment.path(""));
    command.envs([("NO_PROXY", "127.0.0.1"), ("PASSWORD", PASSWORD), ("EMAIL", &owner.email)]);
    for (name, org) in ["ORG", "TARGET_ORG", "SPARE_ORG"].into_iter().zip(&orgs) {
        command.env(name, org);
    }
    for name in ["KEY_ID", "KEY_TO_REVOKE", "KEY_TO_TRANSFER"] {
        command.env(name, deployment.key(&orgs[0], "full_access").await.id);
    }
    command.envs([
        ("KEY", deployment.key(&orgs[0], "full_access").await.secret),
        ("SPARE_KEY", deployment.key(&orgs[1], "read_only").await.secret),
        ("OWNER", owner.id.clone()),
        ("SESSION", server.sign_in(&owner).await),
        ("SESSION_TO_END", server.sign_in(&owner).await),
        ("SPARE_USER", deployment.user(&[(&orgs[2], "member")]).await.id),
        ("SERVICE_TOKEN", deployment.service_token.clone()),
        ("ADMIN_TOKEN", deployment.service(true).await),
    ]);
    let output = tokio::task::spawn_blocking(move || command.output()).await.unwrap().unwrap();
    let report = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    println!("{report}");
    assert!(output.status.success(), "see the report above");

    // A run that met only refusals would pass too, so every operation must have succeeded once.
    let calls: Value =
        serde_json::from_slice(&fs::read(deployment.path("calls.har")).unwrap()).unwrap();
    let calls = calls["log"]["entries"].as_array().unwrap();
    let document = server.anonymous().get("/openapi.json").await.expect(200);
    let never_succeeded: Vec<_> = operations(&document)
        .filter(|(method, path, _)| !calls.iter().any(|call| is_success(call, method, path)))
        .map(|(method, path, _)| format!("{method} {path}"))
        .collect();
    // Every route that Envoy can ask about has a slash, which an OpenAPI path parameter cannot hold.
    // A report of a leak must be signed, which generated input is not.
    assert_eq!(never_succeeded, ["GET /forward-auth/envoy/{path}", "POST /secret-scanning/github"]);
}

fn is_success(call: &Value, method: &str, template: &str) -> bool {
    let url: reqwest::Url = call["request"]["url"].as_str().unwrap().parse().unwrap();
    let (segments, wanted) = (url.path().split('/'), template.split('/'));
    call["request"]["method"] == method
        && (200..300).contains(&call["response"]["status"].as_u64().unwrap())
        && segments.clone().count() == wanted.clone().count()
        && segments
            .zip(wanted)
            .all(|(segment, wanted)| segment == wanted || wanted.starts_with('{'))
}
