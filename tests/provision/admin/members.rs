use reqwest::Method;
use serde_json::json;

use super::{column, start_as_admin};
use crate::support::{Api, Reply};

async fn put(admin: &Api, path: &str, role: &str) -> Reply {
    Reply::to(admin.request(Method::PUT, path).json(&json!({ "role": role }))).await
}

#[tokio::test]
async fn each_change_holds_from_the_next_request_and_is_audited_once() {
    let (deployment, server, admin) = start_as_admin().await;
    let (org, user) = (deployment.org("pro").await, deployment.user(&[]).await);
    let session = server.sign_in(&user).await;
    let path = format!("/admin/v1/orgs/{org}/members/{}", user.id);
    assert_eq!(server.may(&session, "domains:write").await, "not_found");

    let joined = put(&admin, &path, "admin").await.expect(201);
    assert_eq!(server.may(&session, "domains:write").await, "allow");
    assert_eq!(put(&admin, &path, "admin").await.expect(200), joined);
    let demoted = put(&admin, &path, "member").await.expect(200);
    assert_eq!(server.may(&session, "domains:write").await, "insufficient_scope");
    assert_eq!(demoted["joined_at"], joined["joined_at"]);
    assert_eq!(admin.get(&path).await.expect(200), demoted);

    for _ in 0..2 {
        assert_eq!(admin.delete(&path).await.expect(200), json!({ "deleted": true }));
        assert_eq!(server.may(&session, "domains:read").await, "not_found");
    }
    admin.get(&path).await.expect_error(404, "not_found");
    let log = admin.get(&format!("/admin/v1/audit-events?org_id={org}&user_id={}", user.id)).await;
    assert_eq!(
        column(&log.expect(200), "action"),
        ["members:remove", "members:update", "members:add"]
    );
}

#[tokio::test]
async fn a_users_memberships_are_listed_page_by_page() {
    let (deployment, _server, admin) = start_as_admin().await;
    let (first, second) = (deployment.org("pro").await, deployment.org("pro").await);
    let user = deployment.user(&[(&first, "owner"), (&second, "member")]).await;
    deployment.user(&[(&first, "admin")]).await;
    let path = format!("/admin/v1/users/{}/memberships", user.id);
    let page = admin.get(&format!("{path}?limit=1")).await.expect(200);
    assert_eq!(column(&page, "org_id"), [&second]);
    let rest = admin.get(&format!("{path}?cursor={}", page["next_cursor"].as_str().unwrap())).await;
    assert_eq!(column(&rest.expect(200), "role"), ["owner"]);
}

#[tokio::test]
async fn what_is_missing_or_wrong_is_named() {
    let (deployment, _server, admin) = start_as_admin().await;
    let (org, user) = (deployment.org("pro").await, deployment.user(&[]).await.id);
    for (org, user, missing) in [("org_no", &*user, "org_no"), (&org, "usr_no", "usr_no")] {
        let path = format!("/admin/v1/orgs/{org}/members/{user}");
        for reply in [put(&admin, &path, "owner").await, admin.delete(&path).await] {
            let error = reply.expect_error(404, "not_found");
            assert_eq!(error["message"], format!("There is no {missing}."));
        }
    }
    for path in ["/admin/v1/orgs/org_no/members", "/admin/v1/users/usr_no/memberships"] {
        admin.get(path).await.expect_error(404, "not_found");
    }
    put(&admin, &format!("/admin/v1/orgs/{org}/members/{user}"), "boss")
        .await
        .expect_invalid("role");
}
