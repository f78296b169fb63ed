//! Hot reload.

use std::{cell::Cell, fs, os::unix::fs::symlink};

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::{Deployment, Server, TestKey, eventually};

fn blocking(code: &str) -> String {
    format!(
        "@id(\"{code}\") @code(\"{code}\")\nforbid (principal, action == Action::\"emails:send\", resource);\n"
    )
}

struct Scene {
    deployment: Deployment,
    server: Server,
    key: TestKey,
}

impl Scene {
    async fn new(prepare: impl FnOnce(&Deployment)) -> Self {
        let deployment = Deployment::new().await;
        prepare(&deployment);
        let server = deployment.serve(&[]).await;
        let key = deployment.key(&deployment.org("pro").await, "full_access").await;
        Self { deployment, server, key }
    }

    async fn send(&self) -> String {
        self.server.may(&self.key.secret, "emails:send").await
    }

    async fn await_send(&self, expected: &str) {
        eventually(&format!("a send gives {expected}"), async || self.send().await == expected)
            .await;
    }

    async fn readiness(&self) -> Value {
        self.server.anonymous().get("/readyz").await.expect(200)
    }

    fn rename(&self, from: &str, to: &str) {
        fs::rename(self.deployment.path(from), self.deployment.path(to)).unwrap();
    }
}

#[tokio::test]
async fn every_way_of_saving_is_picked_up_with_no_failed_request() {
    let scene = Scene::new(|deployment| deployment.copy_policies(".")).await;
    let (deployment, is_done) = (&scene.deployment, Cell::new(false));
    let first_version = scene.readiness().await["policy_version"].take();
    let traffic = async {
        while !is_done.get() {
            assert_eq!(scene.server.may(&scene.key.secret, "emails:read").await, "allow");
            tokio::time::sleep(std::time::Duration::from_millis(5)).await;
        }
    };
    let edits = async {
        assert_eq!(scene.send().await, "allow");
        deployment.write("policies/new/folder/block.cedar", blocking("first"));
        scene.await_send("first").await;
        deployment.write("policies/new/folder/.block.cedar.tmp", blocking("renamed"));
        scene.rename("policies/new/folder/.block.cedar.tmp", "policies/new/folder/block.cedar");
        scene.await_send("renamed").await;
        deployment.write("policies/new/folder/block.cedar", blocking("hung_up"));
        scene.server.signal(Signal::SIGHUP);
        scene.await_send("hung_up").await;
        fs::remove_file(deployment.path("policies/new/folder/block.cedar")).unwrap();
        scene.await_send("allow").await;
        assert!(scene.server.log().contains(r#"drops policies count=1 first=["hung_up"]"#));
        assert_eq!(scene.readiness().await["policy_version"], first_version);

        deployment.edit("entities/plans.json", "\"max_keys\": 10", "\"max_keys\": 1");
        deployment.edit("entities/routes.tsv", "GET\t/v1/logs\t", "GET\t/v2/logs\t");
        let moved = json!({ "token": scene.key.secret, "method": "GET", "path": "/v2/logs" });
        eventually("the route moves", async || {
            scene.server.outcome(moved.clone()).await == "allow"
        })
        .await;
        assert_eq!(
            scene.server.may(&scene.key.secret, "api_keys:create").await,
            "plan_limit_reached"
        );
        is_done.set(true);
    };
    tokio::join!(traffic, edits);
    assert_eq!(scene.server.metric("sendry_authz_policy_reload_failures_total").await, 0.0);
    assert_eq!(scene.server.metric("sendry_authz_policy_info").await, 1.0);
}

#[tokio::test]
async fn a_broken_set_leaves_the_last_good_one_serving_and_shows() {
    let guard = format!("// Sending is off.\n{}", blocking("guarded"));
    let scene = Scene::new(|deployment| {
        deployment.copy_policies(".");
        deployment.write("policies/guard.cedar", &guard);
    })
    .await;
    let deployment = &scene.deployment;
    let version = scene.readiness().await["policy_version"].take();
    let cut = |length: usize| deployment.write("policies/guard.cedar", &guard[..length]);
    let empty_the_folder = || {
        fs::remove_dir_all(deployment.path("policies")).unwrap();
        fs::create_dir(deployment.path("policies")).unwrap();
    };
    let breakages: [(&dyn Fn(), &str); 7] = [
        (&|| deployment.edit("policies/guard.cedar", "forbid", "forbids"), "guard.cedar:3:"),
        (&|| cut(0), "half-written"),
        (&|| cut(8), "half-written"),
        (&|| cut("// Sending is off.\n".len()), "half-written"),
        (
            &|| deployment.edit("entities/schema.cedarschema", "name: String,", "name: Long,"),
            "does not fit",
        ),
        (&|| deployment.write("entities/plans.json", "[{"), "plans.json"),
        (&empty_the_folder, "no live policy"),
    ];
    for (count, (breakage, cause)) in (1..).zip(breakages) {
        breakage();
        eventually("it is refused", async || scene.readiness().await["status"] == "degraded").await;
        let readiness = scene.readiness().await;
        assert!(readiness["policies"]["error"].as_str().unwrap().contains(cause), "{readiness}");
        assert!(scene.server.log().contains(cause));
        assert!(
            scene.server.metric("sendry_authz_policy_reload_failures_total").await
                >= f64::from(count)
        );
        assert_eq!(
            (&readiness["policy_version"], scene.send().await.as_str()),
            (&version, "guarded")
        );

        deployment.write("policies/guard.cedar", &guard);
        deployment.copy_policies(".");
        eventually("it is mended", async || scene.readiness().await["status"] == "ready").await;
    }
}

#[tokio::test]
async fn a_config_map_is_followed_through_its_swapped_link() {
    let publish = |deployment: &Deployment, revision: &str, code: &str| {
        deployment.copy_policies("staging");
        deployment.write("staging/policies/block.cedar", blocking(code));
        fs::rename(deployment.path("staging/policies"), deployment.path("policies").join(revision))
            .unwrap();
        symlink(revision, deployment.path("policies/..data_tmp")).unwrap();
        fs::rename(deployment.path("policies/..data_tmp"), deployment.path("policies/..data"))
            .unwrap();
    };
    let scene = Scene::new(|deployment| {
        deployment.copy_policies(".");
        fs::remove_dir_all(deployment.path("policies")).unwrap();
        fs::create_dir(deployment.path("policies")).unwrap();
        publish(deployment, "..2030_01", "first");
        for entry in fs::read_dir(deployment.path("policies/..data")).unwrap() {
            let name = entry.unwrap().file_name().into_string().unwrap();
            symlink(format!("..data/{name}"), deployment.path("policies").join(name)).unwrap();
        }
    })
    .await;
    assert_eq!(scene.send().await, "first");
    publish(&scene.deployment, "..2030_02", "second");
    fs::remove_dir_all(scene.deployment.path("policies/..2030_01")).unwrap();
    scene.await_send("second").await;
    assert_eq!(scene.readiness().await["policies"]["failures"], 0);
}
