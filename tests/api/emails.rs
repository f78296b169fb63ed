//! An email is one address in every Unicode form, and a reset lets its owner in again.

use serde_json::json;

use crate::support::{Api, Deployment, PASSWORD, Reply, Server, start};

/// Composed, decomposed, and half of each.
const SPELLINGS: [&str; 3] =
    ["vi\u{1ec7}t@example.com", "vie\u{323}\u{302}t@example.com", "vi\u{ea}\u{323}t@example.com"];

async fn with_admin() -> (Deployment, Server, Api) {
    let (deployment, server) = start().await;
    let admin = server.with(&deployment.service(true).await);
    (deployment, server, admin)
}

async fn create(admin: &Api, id: &str, email: &str) -> Reply {
    admin.post("/admin/v1/users", json!({ "id": id, "email": email, "password": PASSWORD })).await
}

async fn sign_in(server: &Server, email: &str, password: &str) -> Reply {
    server.anonymous().post("/v1/sessions", json!({ "email": email, "password": password })).await
}

async fn assert_signs_in(server: &Server, email: &str, id: &str) {
    assert_eq!(sign_in(server, email, PASSWORD).await.expect(201)["user"]["id"], id, "{email}");
}

#[tokio::test]
async fn every_spelling_is_the_same_account() {
    let (_deployment, server, admin) = with_admin().await;
    create(&admin, "usr_other", "other@example.com").await.expect(201);
    for (id, stored, typed) in [
        ("usr_a", SPELLINGS[2], SPELLINGS[0]),
        ("usr_b", "zo\u{e9}@example.com", "ZOE\u{301}@example.com"),
        ("usr_c", "νίκος.π@example.com", "ΝΊΚΟΣ.Π@example.com"),
        ("usr_d", "ann@example.com", "ａｎｎ@example.com"),
        ("usr_e", "ｂｏｂ@example.com", "bob@example.com"),
    ] {
        create(&admin, id, stored).await.expect(201);
        assert_signs_in(&server, typed, id).await;
        assert_eq!(create(&admin, id, typed).await.expect(200)["email"], stored);
        create(&admin, "usr_new", typed).await.expect_error(409, "conflict");
        let change = admin.patch("/admin/v1/users/usr_other", json!({ "email": typed })).await;
        change.expect_error(409, "conflict");
        let found = admin.get(&format!("/admin/v1/users?email={typed}")).await.expect(200);
        assert_eq!(found["data"][0]["id"], id);
    }
    for (id, email) in
        [("usr_f", "zoe@example.com"), ("usr_g", "a@straße.de"), ("usr_h", "a@strasse.de")]
    {
        create(&admin, id, email).await.expect(201);
    }
}

#[tokio::test]
async fn of_spellings_created_at_once_one_is_kept() {
    let (_deployment, _server, admin) = with_admin().await;
    for round in 0..10 {
        let new =
            |email| admin.post("/admin/v1/users", json!({ "email": format!("{round}{email}") }));
        let replies = futures_util::future::join_all(SPELLINGS.map(new)).await;
        let mut statuses: Vec<u16> = replies.iter().map(|reply| reply.status).collect();
        statuses.sort_unstable();
        assert_eq!(statuses, [201, 409, 409]);
    }
}

#[tokio::test]
async fn rows_that_an_old_replica_writes_are_found_and_never_merged() {
    let (deployment, server, admin) = with_admin().await;
    create(&admin, "usr_a", "zo\u{e9}@example.com").await.expect(201);
    // Release 0.1 knows only these columns.
    let [composed, decomposed, mixed] = SPELLINGS;
    deployment.database.execute(&format!("UPDATE users SET email = '{decomposed}'")).await;
    assert_signs_in(&server, composed, "usr_a").await;
    sign_in(&server, "zo\u{e9}@example.com", PASSWORD).await.expect(401);
    let twin = format!(
        "INSERT INTO users (id, email, password_hash, disabled, created_at) \
         SELECT 'usr_b', '{composed}', password_hash, disabled, created_at FROM users"
    );
    deployment.database.execute(&twin).await;
    assert_signs_in(&server, decomposed, "usr_a").await;
    assert_signs_in(&server, composed, "usr_b").await;
    sign_in(&server, mixed, PASSWORD).await.expect(401);
    create(&admin, "usr_c", mixed).await.expect_error(409, "conflict");
    admin.patch("/admin/v1/users/usr_b", json!({ "password": PASSWORD })).await.expect(200);

    for _ in 0..10 {
        sign_in(&server, decomposed, "wrong").await.expect(401);
    }
    assert_signs_in(&server, composed, "usr_b").await;
    sign_in(&server, decomposed, PASSWORD).await.expect(429);
}

#[tokio::test]
async fn spellings_share_one_throttle_which_a_new_way_in_clears() {
    let (_deployment, server, admin) = with_admin().await;
    let exhaust = async || {
        for email in SPELLINGS.iter().cycle().take(10) {
            sign_in(&server, email, "wrong").await.expect(401);
        }
        sign_in(&server, SPELLINGS[1], PASSWORD).await.expect(429);
    };
    let patch = async |body| admin.patch("/admin/v1/users/usr_a", body).await.expect(200);
    exhaust().await;
    create(&admin, "usr_a", SPELLINGS[0]).await.expect(201);
    exhaust().await;
    patch(json!({ "disabled": false })).await;
    sign_in(&server, SPELLINGS[0], PASSWORD).await.expect(429);
    patch(json!({ "password": PASSWORD })).await;
    assert_signs_in(&server, SPELLINGS[2], "usr_a").await;
    patch(json!({ "disabled": true })).await;
    exhaust().await;
    patch(json!({ "disabled": false })).await;
    assert_signs_in(&server, SPELLINGS[2], "usr_a").await;
}

#[tokio::test]
async fn a_retry_may_spell_an_organizations_name_in_another_form() {
    let (_deployment, _server, admin) = with_admin().await;
    for (name, status) in [("\u{c9}quipe", 201), ("E\u{301}quipe", 200), ("Equipe", 409)] {
        let org = json!({ "id": "org_a", "name": name, "plan": "free" });
        admin.post("/admin/v1/orgs", org).await.expect(status);
    }
}
