//! Which folders a server and the commands that manage data load, and what they say of the rest.

use std::fs;

use nix::sys::signal::Signal;

use crate::support::{Deployment, Server, eventually};

const NO_SENDING: &str = r#"@id("no-sending") @code("stopped")
forbid (principal, action == Action::"emails:send", resource);"#;

async fn with_key() -> (Deployment, String) {
    let deployment = Deployment::new().await;
    let key = deployment.key(&deployment.org("pro").await, "full_access").await;
    (deployment, key.secret)
}

async fn await_log(server: &Server, text: &str) {
    eventually(&format!("the log says {text}"), async || server.log().contains(text)).await;
}

async fn await_send(server: &Server, key: &str, expected: &str) {
    eventually(&format!("a send gives {expected}"), async || {
        server.may(key, "emails:send").await == expected
    })
    .await;
}

#[tokio::test]
async fn policies_without_entities_bind_the_server_and_key_create() {
    let (deployment, key) = with_key().await;
    deployment.copy_policies(".");
    fs::remove_dir_all(deployment.path("entities")).unwrap();
    deployment.write("policies/stop.cedar", NO_SENDING);
    let no_keys = r#"@message("No new keys.") forbid (principal, action == Action::"api_keys:create", resource);"#;
    deployment.write("policies/no-keys.cedar", no_keys);
    let server = deployment.serve(&[]).await;
    assert_eq!(server.may(&key, "emails:send").await, "stopped");
    assert!(server.log().contains("policies from policies, entities from the built-in copy"));

    deployment.write("policies/emptied.cedar", "");
    let org = deployment.org("pro").await;
    let error = deployment.cli_error(&["key", "create", "--org", &org, "--name", "New"]).await;
    assert!(
        error.contains("emptied.cedar: holds no policy") && error.contains("No new keys."),
        "{error}"
    );
}

#[tokio::test]
async fn folders_made_after_the_start_are_picked_up_and_never_given_up() {
    let (deployment, key) = with_key().await;
    let server = deployment.serve(&[]).await;
    deployment.cli(&["init", "."]).await;
    deployment.write("policies/stop.cedar", NO_SENDING);
    await_send(&server, &key, "stopped").await;
    await_log(&server, "policies from policies, entities from entities").await;

    fs::rename(deployment.path("policies"), deployment.path("away")).unwrap();
    await_log(&server, "policies: cannot be read").await;
    assert_eq!(server.may(&key, "emails:send").await, "stopped");
}

#[tokio::test]
async fn a_new_folder_that_lacks_built_in_policies_waits_for_sighup() {
    let (deployment, key) = with_key().await;
    deployment.copy_policies("draft");
    deployment.write("draft/policies/stop.cedar", NO_SENDING);
    fs::remove_file(deployment.path("draft/policies/suspension.cedar")).unwrap();
    let server = deployment.serve(&[]).await;
    assert!(server.log().contains("draft/policies: holds policies that are not loaded"));

    fs::rename(deployment.path("draft/policies"), deployment.path("policies")).unwrap();
    await_log(&server, "is not used yet").await;
    assert_eq!(server.anonymous().get("/readyz").await.expect(200)["status"], "degraded");
    assert_eq!(server.may(&key, "emails:send").await, "allow");
    server.signal(Signal::SIGHUP);
    await_send(&server, &key, "stopped").await;
}

#[tokio::test]
async fn what_adds_nothing_is_named_at_the_start_and_as_it_appears() {
    let (deployment, key) = with_key().await;
    deployment.copy_policies(".");
    deployment.write("policies/stop.cedar", NO_SENDING);
    deployment.write("policies/expiry.cedar", "");
    deployment.write("policies/idle.cedar", "forbid (principal, action, resource) when { false };");
    let unread = ["policies/a.ceder", "policies/tests/b.cedar", "entities/c.cedar", "d.cedar"];
    unread.iter().for_each(|name| deployment.write(name, NO_SENDING));
    let server = deployment.serve(&[]).await;
    assert!(server.log().contains("WARN policies/expiry.cedar: holds no policy"));
    assert!(server.log().contains("\"idle.cedar#1\" can never apply"));

    deployment.write("entities/orgs.json", "[]");
    await_log(&server, "entities/orgs.json: is not loaded").await;
    for name in unread {
        assert_eq!(server.log().matches(&format!("{name}: is not loaded")).count(), 1, "{name}");
    }

    // What `echo > FILE` leaves is no prefix of the old text.
    deployment.write("policies/stop.cedar", "\n");
    await_log(&server, "half-written").await;
    assert_eq!(server.may(&key, "emails:send").await, "stopped");
}

#[tokio::test]
async fn a_shadow_set_may_bring_either_folder() {
    let (deployment, _) = with_key().await;
    for (lacking, loaded) in [
        ("entities", "policies from next/policies, entities from the built-in copy"),
        ("policies", "policies from the built-in copy, entities from next/entities"),
    ] {
        deployment.copy_policies("next");
        fs::remove_dir_all(deployment.path("next").join(lacking)).unwrap();
        let log = deployment.serve(&["--shadow-policies", "next"]).await.log();
        assert!(log.contains(&format!("loaded the shadow policies: {loaded}")), "{log}");
        assert!(!log.contains("not loaded"), "{log}");
    }
}
