mod members;
mod orgs;
mod users;

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Api, Deployment, Reply, Server, start};

async fn start_as_admin() -> (Deployment, Server, Api) {
    let (deployment, server) = start().await;
    let admin = server.with(&deployment.service(true).await);
    (deployment, server, admin)
}

/// One field of each entry of a page.
fn column<'a>(page: &'a Value, field: &str) -> Vec<&'a Value> {
    page["data"].as_array().unwrap().iter().map(|entry| &entry[field]).collect()
}

#[tokio::test]
async fn every_route_needs_an_admin_token() {
    let (deployment, server, _) = start_as_admin().await;
    let org = deployment.org("pro").await;
    let key = deployment.key(&org, "full_access").await;
    let session = server.sign_in(&deployment.user(&[(&org, "owner")]).await).await;
    let revoked = deployment.cli(&["service", "create", "--name", "Old", "--admin"]).await;
    let formerly_admin = server.with(revoked["token"].as_str().unwrap());
    formerly_admin.get("/admin/v1/orgs").await.expect(200);
    deployment.cli(&["service", "revoke", revoked["id"].as_str().unwrap()]).await;

    let document = server.anonymous().get("/openapi.json").await.expect(200);
    let paths = document["paths"].as_object().unwrap().iter();
    let mut operations = 0;
    for (path, item) in paths.filter(|(path, _)| path.starts_with("/admin/")) {
        for method in item.as_object().unwrap().keys() {
            let method: Method = method.to_uppercase().parse().unwrap();
            let path = path.replace("{org_id}", &org);
            let call = |api: &Api| Reply::to(api.request(method.clone(), &path).json(&json!({})));
            call(&server.service).await.expect_error(403, "forbidden");
            let customers = [server.with(&key.secret), server.with(&session), server.anonymous()];
            for api in customers.iter().chain([&formerly_admin]) {
                call(api).await.expect_error(401, "unauthorized");
            }
            operations += 1;
        }
    }
    assert_eq!(operations, 23);
}

#[tokio::test]
async fn the_list_commands_print_what_the_api_lists() {
    let (deployment, _server, admin) = start_as_admin().await;
    let (org, _) = (deployment.org("pro").await, deployment.org("free").await);
    for role in ["owner", "member"] {
        deployment.user(&[(&org, role)]).await;
    }
    for (command, path) in [
        (&["org", "list"][..], "/admin/v1/orgs".to_owned()),
        (&["user", "list"], "/admin/v1/users".to_owned()),
        (&["member", "list", "--org", &org], format!("/admin/v1/orgs/{org}/members")),
    ] {
        let all = admin.get(&path).await.expect(200);
        assert_eq!(deployment.cli(command).await, all);
        let first = admin.get(&format!("{path}?limit=1")).await.expect(200);
        assert_eq!(deployment.cli(&[command, &["--limit", "1"]].concat()).await, first);
        let cursor = first["next_cursor"].as_str().unwrap();
        let rest = admin.get(&format!("{path}?cursor={cursor}")).await.expect(200);
        assert_eq!(deployment.cli(&[command, &["--cursor", cursor]].concat()).await, rest);
        assert_eq!(json!([first["data"][0], rest["data"][0]]), all["data"]);
        assert_eq!(rest["has_more"], false);
    }
    let services = deployment.cli(&["service", "list"]).await;
    assert_eq!(column(&services, "admin"), [true, false]);
    assert!(!services.to_string().contains(&deployment.service_token[..13]));
    assert!(deployment.cli_error(&["member", "list", "--org", "org_no"]).await.contains("org_no"));
}
