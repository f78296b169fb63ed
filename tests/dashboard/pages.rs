//! The list, a key's page, the audit log and the error pages.

use std::{collections::HashSet, time::Duration};

use sendry_authz::domain::Timestamp;
use serde_json::json;

use super::{Scene, assert_has, assert_lacks, between, html, location};
use crate::support::{TestKey, eventually};

fn row<'a>(list: &'a str, key: &TestKey) -> &'a str {
    between(list, &key.id, "</tr>")
}

#[tokio::test]
async fn the_list_flags_what_needs_attention() {
    let scene = Scene::new().await;
    let (deployment, target) = (&scene.deployment, scene.join("pro", "owner").await);
    let soon = json!({ "expires_at": Timestamp::now() + Duration::from_hours(72) });
    let expiring = deployment.key_with(&scene.org, soon).await;
    let [expired, idle, denied, calm] =
        [scene.key().await, scene.key().await, scene.key().await, scene.key().await];
    for (key, column) in [(&expired, "expires_at"), (&idle, "created_at"), (&calm, "created_at")] {
        let age = format!("UPDATE api_keys SET {column} = 1 WHERE id = '{}'", key.id);
        deployment.database.execute(&age).await;
    }
    scene.server.may(&calm.secret, "domains:write").await;
    // Twice the threshold, in case the hour turns.
    for _ in 0..20 {
        scene.server.may(&denied.secret, "domains:write").await;
    }
    let list = async || scene.tab.open(&scene.path("/keys")).await;
    eventually("the burst shows", async || row(&list().await, &denied).contains("Burst")).await;
    let page = list().await;
    assert_has(&page, &["5 of 10 keys"]);
    assert_has(row(&page, &expiring), &["Expires soon", "in 3 days", "Sending access", "Live"]);
    assert_has(row(&page, &expired), &["Expired"]);
    assert_has(row(&page, &idle), &["Long unused", &idle.secret[..12]]);
    assert_lacks(row(&page, &calm), &["badge"]);

    scene.tab.0.post(&calm.path("/transfer"), json!({ "target_org_id": target })).await.expect(200);
    assert_lacks(
        &scene.tab.open(&format!("/dashboard/orgs/{target}/keys")).await,
        &["Long unused"],
    );
}

#[tokio::test]
async fn an_old_key_that_was_just_imported_is_not_called_unused() {
    let scene = Scene::new().await;
    let line = json!({
        "org_id": scene.org, "name": "Veteran", "scope": "read_only", "mode": "live",
        "sha256": "ab".repeat(32), "key_prefix": "sn_live_abcd", "created_at": "2020-01-01T00:00:00Z",
    });
    scene.deployment.write("keys.jsonl", line.to_string());
    scene.deployment.cli(&["key", "import", "keys.jsonl"]).await;
    let list = scene.tab.open(&scene.path("/keys")).await;
    assert_has(&list, &["Veteran"]);
    assert_lacks(&list, &["Long unused"]);
    assert_has(&scene.tab.open(&scene.path("/audit")).await, &["Keys imported", "Keys: <bdi>1<"]);
}

#[tokio::test]
async fn thousands_of_keys_are_paged_and_searched() {
    let scene = Scene::new().await;
    let org = scene.join("enterprise", "member").await;
    let needle = scene.deployment.key_with(&org, json!({ "name": "Übersee 100% Needle" })).await;
    let fill = format!(
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 2000) \
         INSERT INTO api_keys (id, org_id, name, scope, mode, key_prefix, allowed_ips, tenure, created_at) \
         SELECT 'key_' || i, '{org}', 'Bulk ' || i, 'read_only', 'test', 'sn_test_bulk', '', 0, i / 7 FROM n; \
         UPDATE orgs SET key_count = 2001 WHERE id = '{org}'"
    );
    scene.deployment.database.execute(&fill).await;
    let (path, tab) = (format!("/dashboard/orgs/{org}/keys"), &scene.tab);
    let ids = |page: &str| -> Vec<String> {
        page.split("/keys/key_").skip(1).map(|rest| between(rest, "", "\"").to_owned()).collect()
    };
    let turn = async |page: &str, way: &str| {
        let link = between(page, &format!("rel=\"{way}\" href=\""), "\"").replace("&#38;", "&");
        tab.open(&format!("{path}{link}")).await
    };
    let mut pages = vec![tab.open(&path).await];
    assert_has(&pages[0], &["2,001 keys"]);
    while let Some(page) = pages.last().filter(|page| page.contains("rel=\"next\"")) {
        pages.push(turn(page, "next").await);
    }
    let seen: Vec<String> = pages.iter().flat_map(|page| ids(page)).collect();
    assert_eq!((seen.len(), seen.iter().collect::<HashSet<_>>().len()), (2001, 2001));
    for number in [1, 40] {
        assert_eq!(ids(&turn(&pages[number], "prev").await), ids(&pages[number - 1]));
    }

    let header = format!("Bearer {}", needle.secret);
    for text in [" needle ", "Übersee", "%", "Need\0le", &needle.id, &needle.secret, &header] {
        let reply = tab.post(&path, &[("q", text)]).await;
        assert_lacks(location(&reply), &[&needle.secret[..13]]);
        assert_eq!(ids(&tab.follow(reply).await), [&needle.id[4..]], "{text}");
    }
    assert_has(&tab.open(&format!("{path}?q=nothing")).await, &["No keys found"]);
    assert_lacks(&turn(&tab.open(&format!("{path}?q=bulk")).await, "next").await, &["Needle"]);
}

#[tokio::test]
async fn a_search_ignores_case_accents_and_unicode_form() {
    let scene = Scene::new().await;
    let org = scene.join("enterprise", "member").await;
    let cases = [
        ("Équipe Paris", ["équipe", "E\u{301}QUIPE", "equipe"]),
        ("Cafe\u{301} Straße", ["café s", "STRASSE", "STRAẞE"]),
        ("ΟΔΟΣ", ["οδος", "οδοσ", "οδός"]),
        ("İzmir ılık", ["izmir", "IZMIR", "ILIK"]),
        ("Plain", ["ｐｌａｉｎ", "PLAIN", "pláin"]),
    ];
    let mut ids = Vec::new();
    for (name, _) in cases {
        ids.push(scene.deployment.key_with(&org, json!({ "name": name })).await.id);
    }
    // More candidates than one read takes, all of them newer.
    let fill = format!(
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1100) \
         INSERT INTO api_keys (id, org_id, name, scope, mode, key_prefix, allowed_ips, tenure, created_at) \
         SELECT 'key_' || i, '{org}', 'Clé ' || i, 'read_only', 'test', 'sn_test_bulk', '', 0, 4000000000000000 FROM n"
    );
    scene.deployment.database.execute(&fill).await;
    for ((_, searches), id) in cases.iter().zip(&ids) {
        for text in searches {
            let page = scene.tab.open(&format!("/dashboard/orgs/{org}/keys?q={text}")).await;
            assert!(page.contains(id) && page.matches("/keys/key_").count() == 1, "{text}");
        }
    }
}

#[tokio::test]
async fn a_key_page_shows_usage_and_history_and_names_stay_text() {
    let scene = Scene::new().await;
    scene.join("pro", "owner").await;
    let name = "\"><img src=x onerror=alert(1)>";
    let key = scene.deployment.key_with(&scene.org, json!({ "name": name })).await;
    let path = scene.key_path(&key, "");
    assert_has(&scene.tab.open(&path).await, &["No requests in the last 24 hours", "Key created"]);
    for action in ["emails:send", "emails:send", "domains:write"] {
        let context = json!({ "ip": "198.51.100.7" });
        scene
            .server
            .outcome(json!({ "token": key.secret, "action": action, "context": context }))
            .await;
    }
    eventually("the usage shows", async || scene.tab.open(&path).await.contains("\"denied\">1<"))
        .await;
    for span in ["24h", "7d", "30d"] {
        let page = scene.tab.open(&format!("{path}?span={span}")).await;
        assert_has(&page, &["emails:send</code></th><td>2</td><td>0<", "198.51.100.7", "<rect"]);
    }
    let of_key =
        ["", "/edit", "/rotate", "/transfer", "/revoke"].map(|to| scene.key_path(&key, to));
    for path in of_key.into_iter().chain([scene.path("/keys"), scene.path("/audit")]) {
        let page = scene.tab.open(&path).await;
        assert_has(&page, &["img src=x"]);
        assert_lacks(&page, &["<img src=x", " style=", "<style", "http://", "https://"]);
    }
    let audit = scene.tab.open(&scene.path("/audit")).await;
    assert_has(
        &audit,
        &["<strong>Organization created", "<strong>Member added", &scene.user.email],
    );
    let filtered = scene.tab.open(&scene.path(&format!("/audit?key={}", key.id))).await;
    assert_has(&filtered, &["<strong>Key created"]);
    assert_lacks(&filtered, &["<strong>Member added"]);
}

#[tokio::test]
async fn errors_are_pages_and_other_organizations_look_missing() {
    let scene = Scene::new().await;
    let other = scene.deployment.org("pro").await;
    let (theirs, tab) = (scene.deployment.key(&other, "read_only").await, &scene.tab);
    let page = async |path: &str| html(tab.0.get(path).await, 404);
    assert_eq!(page(&scene.key_path(&theirs, "")).await, page(&scene.path("/keys/key_0")).await);
    for rest in ["/keys", "/keys/new", "/audit", &format!("/keys/{}", theirs.id)] {
        let missing = page(&format!("/dashboard/orgs/org_0{rest}")).await;
        assert_eq!(page(&format!("/dashboard/orgs/{other}{rest}")).await, missing);
    }
    for path in ["/dashboard/what", "/dashboard/assets/what", "/dashboard/orgs/%00/keys"] {
        page(path).await;
    }
    for rest in ["/keys/%FF", "/keys?pages=%00", "/audit?key=%00"] {
        page(&scene.path(rest)).await;
    }
    html(tab.0.get("/dashboard/sign-out").await, 405);
    html(tab.post(&scene.path("/keys/new"), &[]).await, 400);
    html(tab.post(&scene.path("/keys/new"), &[("name", &"x".repeat(66_000))]).await, 413);

    scene.deployment.database.execute("ALTER TABLE key_usage RENAME TO lost").await;
    scene.key().await;
    let reply = tab.0.get(&scene.path("/keys")).await;
    assert_eq!(reply.header("retry-after"), "", "waiting brings no table back");
    assert_has(&html(reply, 503), &["Temporarily unavailable"]);
}

#[tokio::test]
async fn assets_come_from_the_binary_and_are_cached_by_version() {
    let scene = Scene::new().await;
    let page = scene.tab.open("/dashboard/sign-in").await;
    for (name, kind) in
        [("dashboard.css", "css"), ("dashboard.js", "javascript"), ("icon.svg", "svg")]
    {
        let path = format!("/dashboard/assets/{name}?");
        let reply =
            scene.server.anonymous().get(&[&path, between(&page, &path, "\"")].concat()).await;
        assert_has(reply.header("content-type"), &[kind]);
        assert_has(reply.header("cache-control"), &["immutable"]);
        assert_eq!(
            scene.tab.0.get(&format!("{path}old")).await.header("cache-control"),
            "no-store"
        );
    }
}
