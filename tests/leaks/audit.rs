//! Following, filtering and exporting the audit log.

use std::collections::BTreeSet;

use serde_json::json;

use super::{Scene, make, texts};
use crate::support::Api;

/// The ids of the events after `cursor`, which it moves on.
async fn catch_up(admin: &Api, cursor: &mut String) -> Vec<String> {
    let mut ids = Vec::new();
    loop {
        let page = admin
            .get(&format!("/admin/v1/audit-events?order=commit&limit=7&cursor={cursor}"))
            .await
            .expect(200);
        ids.extend(texts(&page, "id"));
        *cursor = page["next_cursor"].as_str().unwrap().to_owned();
        if page["has_more"] == false {
            return ids;
        }
    }
}

#[tokio::test]
async fn a_follower_misses_and_repeats_nothing_while_replicas_write() {
    let scene = Scene::new().await;
    let (replica, database) = (scene.deployment.serve(&[]).await, &scene.deployment.database);
    let mut writers = tokio::task::JoinSet::new();
    for server in [&scene.server, &replica].repeat(3) {
        let key =
            scene.deployment.key(&scene.deployment.org("enterprise").await, "full_access").await;
        let api = server.with(&key.secret);
        writers.spawn(async move {
            for _ in 0..20 {
                make(&api, "made").await;
            }
        });
    }
    let (mut cursor, mut seen) = (String::new(), Vec::new());
    while !writers.is_empty() {
        writers.try_join_next().transpose().unwrap();
        seen.extend(catch_up(&scene.admin, &mut cursor).await);
    }
    // As release 0.1 writes one, with a clock that is far behind.
    let actor = json!({ "type": "operator", "id": "operator", "name": "" });
    database.execute(&format!("INSERT INTO audit_events (id, at, action, actor, details) VALUES ('evt_late', 1, 'orgs:update', '{actor}', '{{}}')")).await;
    seen.extend(catch_up(&scene.admin, &mut cursor).await);
    assert_eq!(seen.last().unwrap(), "evt_late");
    assert_eq!(seen.len() as i64, database.count("audit_events").await);
    assert_eq!(seen.iter().collect::<BTreeSet<_>>().len(), seen.len());
    assert!(catch_up(&scene.admin, &mut cursor).await.is_empty());

    database.execute("DELETE FROM audit_events WHERE id = 'evt_late'").await;
    let after_restore =
        scene.admin.get(&format!("/admin/v1/audit-events?order=commit&cursor={cursor}")).await;
    assert!(after_restore.expect_invalid("cursor").contains("restored"));
}

#[tokio::test]
async fn events_are_filtered_by_actor_action_and_time() {
    let scene = Scene::new().await;
    let maker = scene.key("maker").await;
    let child = scene.child(&maker, "child").await;
    scene.server.with(&maker.secret).delete(&child.path("")).await.expect(200);
    for (api, path) in
        [(&scene.owner, "/v1/audit-events"), (&scene.admin, "/admin/v1/audit-events")]
    {
        let get = async |query: &str| api.get(&format!("{path}?{query}")).await;
        let count = async |query: &str| texts(&get(query).await.expect(200), "id").len();
        assert_eq!(count(&format!("actor={}", maker.id)).await, 2);
        assert_eq!(count(&format!("actor={}&action=api_keys:create", maker.id)).await, 1);
        assert_eq!(
            count("action=api_keys:create&from=2020-01-01T00:00:00Z&to=2090-01-01T00:00:00Z").await,
            2
        );
        assert_eq!(
            count("from=2090-01-01T00:00:00Z").await + count("to=2020-01-01T00:00:00Z").await,
            0
        );
        get("action=api_key:create").await.expect_invalid("action");
        get("actor=someone").await.expect_invalid("actor");
        get("format=csv&limit=5").await.expect_invalid("limit");
    }
}

#[tokio::test]
async fn the_export_is_whole_and_names_stay_text() {
    let scene = Scene::new().await;
    let names = [
        ("=HYPERLINK(\"x\")", "\"'=HYPERLINK(\"\"x\"\")\""),
        ("+1", "\"'+1\""),
        ("@SUM(1)", "\"'@SUM(1)\""),
        ("007", "\"'007\""),
        ("a;=1+1", "\"a;'=1+1\""),
        ("Zoë, \"Ops\"", "\"Zoë, \"\"Ops\"\"\""),
    ];
    for (name, _) in names {
        scene.key(name).await;
    }
    let many = "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 400) \
        INSERT INTO audit_events (id, at, action, actor, org_id, details) \
        SELECT id || i, at, action, actor, org_id, '{}' FROM audit_events, n WHERE key_id IS NOT NULL";
    scene.deployment.database.execute(many).await;
    scene.deployment.key(&scene.deployment.org("pro").await, "read_only").await;
    let export = scene.owner.get("/v1/audit-events?format=csv&action=api_keys:create").await;
    assert_eq!(export.header("content-type"), "text/csv; charset=utf-8");
    assert_eq!(export.text.lines().count(), 1 + 6 * 401);
    assert!(
        names.iter().all(|(_, cell)| export.text.contains(&format!(",{cell},")))
            && !export.text.contains(";=")
    );
    let reader = scene.deployment.key(&scene.org, "read_only").await;
    scene
        .server
        .with(&reader.secret)
        .get("/v1/audit-events?format=csv")
        .await
        .expect_error(403, "insufficient_scope");
}
