use serde_json::json;

use super::{column, start_as_admin};
use crate::support::{PASSWORD, TestUser};

const USERS: &str = "/admin/v1/users";

#[tokio::test]
async fn a_retry_finds_the_same_user() {
    let (_deployment, server, admin) = start_as_admin().await;
    let mut new = json!({ "id": "usr_7", "email": "Pat+mail@Example.com", "password": PASSWORD });
    let user = admin.post(USERS, new.clone()).await.expect(201);
    let email = "pat+mail@example.com";
    let shown = json!({ "id": "usr_7", "email": email, "disabled": false, "attributes": {}, "created_at": user["created_at"] });
    assert_eq!(user, shown);
    new["password"] = "another password".into();
    assert_eq!(admin.post(USERS, new).await.expect(200), user);
    assert_eq!(admin.get("/admin/v1/users/usr_7").await.expect(200), user);
    server.sign_in(&TestUser { id: "usr_7".into(), email: email.into() }).await;

    for clash in [json!({ "email": email }), json!({ "id": "usr_7", "email": "b@example.com" })] {
        admin.post(USERS, clash).await.expect_error(409, "conflict");
    }
    admin.post(USERS, json!({ "id": "usr_8", "email": "b@example.com" })).await.expect(201);
    admin
        .patch("/admin/v1/users/usr_8", json!({ "email": email }))
        .await
        .expect_error(409, "conflict");
    for (filter, ids) in [
        ("PAT%2Bmail@example.com", &["usr_7"][..]),
        (email, &["usr_7"]),
        ("nobody@example.com", &[]),
    ] {
        let found = admin.get(&format!("{USERS}?email={filter}")).await.expect(200);
        assert_eq!(column(&found, "id"), ids);
    }
    admin.get("/admin/v1/users?email=").await.expect_invalid("email");
}

#[tokio::test]
async fn disabling_or_a_new_password_ends_sessions_and_is_audited() {
    let (deployment, server, admin) = start_as_admin().await;
    let org = deployment.org("pro").await;
    let (user, _bystander) =
        (deployment.user(&[(&org, "owner")]).await, deployment.user(&[]).await);
    let path = format!("{USERS}/{}", user.id);
    let sign_in = async |password: &str| {
        let body = json!({ "email": user.email, "password": password });
        server.anonymous().post("/v1/sessions", body).await.status
    };
    let session = server.sign_in(&user).await;
    assert_eq!(server.may(&session, "emails:read").await, "allow");
    assert_eq!(admin.patch(&path, json!({ "disabled": true })).await.expect(200)["disabled"], true);
    assert_eq!(server.may(&session, "emails:read").await, "unauthorized");
    assert_eq!(sign_in(PASSWORD).await, 401);
    admin.patch(&path, json!({ "disabled": false })).await.expect(200);
    assert_eq!(server.may(&session, "emails:read").await, "unauthorized");

    let session = server.sign_in(&user).await;
    assert_eq!(server.may(&session, "emails:read").await, "allow");
    admin.patch(&path, json!({ "password": "a new password" })).await.expect(200);
    assert_eq!(server.may(&session, "emails:read").await, "unauthorized");

    let log = admin.get(&format!("/admin/v1/audit-events?user_id={}", user.id)).await;
    assert!(!log.text.contains("argon2") && !log.text.contains("a new password"));
    let log = log.expect(200);
    let (update, session) = ("users:update", "sessions:create");
    let actions = [update, session, update, update, session, "members:add", "users:create"];
    assert_eq!(column(&log, "action"), actions);
    let details = column(&log, "details");
    assert_eq!([&details[0]["password_set"], &details[3]["password_set"]], [true, false]);
    assert_eq!(details[3]["changed"], json!({ "disabled": { "from": false, "to": true } }));
    assert_eq!([sign_in(PASSWORD).await, sign_in("a new password").await], [401, 201]);
}

#[tokio::test]
async fn bad_input_is_named() {
    let (deployment, _server, admin) = start_as_admin().await;
    let path = format!("{USERS}/{}", deployment.user(&[]).await.id);
    for (field, value) in [("id", "7"), ("email", "pat"), ("password", "short"), ("role", "owner")]
    {
        let mut new = json!({ "email": "pat@example.com" });
        new[field] = value.into();
        admin.post(USERS, new).await.expect_invalid(field);
        admin.patch(&path, json!({ field: value })).await.expect_invalid(field);
    }
    // Taken for "no change", this would leave a password that the caller believes is gone.
    admin.patch(&path, json!({ "password": null })).await.expect_invalid("password");
    admin.get("/admin/v1/users/usr_missing").await.expect_error(404, "not_found");
    admin.patch("/admin/v1/users/usr_missing", json!({})).await.expect_error(404, "not_found");
}
