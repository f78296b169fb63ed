//! Filtering and sorting keys.

use serde_json::json;

use super::{Scene, texts};
use crate::support::eventually;

#[tokio::test]
async fn keys_are_filtered_and_sorted_page_by_page() {
    let scene = Scene::new().await;
    let add = async |fields| scene.deployment.key_with(&scene.org, fields).await;
    let used = add(json!({ "name": "b", "expires_at": "2090-01-01T00:00:00Z" })).await;
    add(json!({ "name": "C", "mode": "test", "disabled": true, "expires_at": "2080-01-01T00:00:00Z" })).await;
    let (expired, revoked) = (add(json!({ "name": "a" })).await, add(json!({ "name": "d" })).await);
    let age = format!("UPDATE api_keys SET expires_at = 1 WHERE id = '{}'", expired.id);
    scene.deployment.database.execute(&age).await;
    scene.owner.delete(&revoked.path("")).await.expect(200);
    scene.deployment.key(&scene.deployment.org("pro").await, "read_only").await;
    assert!(scene.works(&used).await);
    let lately = "last_used_after=2020-01-01T00:00:00Z";
    eventually("the use is saved", async || scene.names(lately).await == ["b"]).await;

    for (query, expected) in [
        ("", "aCb"),
        ("include=revoked", "daCb"),
        ("status=active", "b"),
        ("status=disabled", "C"),
        ("status=expired", "a"),
        ("status=revoked", "d"),
        ("mode=test", "C"),
        ("created_by=operator&sort=oldest", "bCa"),
        ("sort=name&include=revoked", "abCd"),
        ("sort=expiring_first&include=revoked", "aCbd"),
        ("sort=recently_used&mode=live", "ba"),
        ("sort=longest_unused&mode=live", "ab"),
        ("expires_after=2070-01-01T00:00:00Z&expires_before=2085-01-01T00:00:00Z", "C"),
        ("last_used_before=2020-01-01T00:00:00Z", "aC"),
    ] {
        for (api, path) in [
            (&scene.owner, "/v1/api-keys?".to_owned()),
            (&scene.admin, format!("/admin/v1/keys?org_id={}&", scene.org)),
        ] {
            let (mut names, mut cursor) = (String::new(), Some(String::new()));
            while let Some(after) = cursor {
                let page =
                    api.get(&format!("{path}{query}&limit=1&cursor={after}")).await.expect(200);
                names.extend(texts(&page, "name"));
                cursor = page["next_cursor"].as_str().map(str::to_owned);
            }
            assert_eq!(names, expected, "{path}{query}");
        }
    }
    assert_eq!(texts(&scene.admin.get("/admin/v1/keys").await.expect(200), "id").len(), 4);
    for field in ["include", "status", "sort", "created_by", "org_id"] {
        scene.owner.get(&format!("/v1/api-keys?{field}=x")).await.expect_invalid(field);
    }
}
