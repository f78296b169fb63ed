//! Commands and samples, taken from the pages and run in an empty folder.

use std::{
    env, fs,
    os::unix::fs::PermissionsExt,
    path::Path,
    process::{Command, Stdio},
};

use serde_json::{Deserializer, Value};
use tempfile::TempDir;

use super::read;
use crate::support::Server;

const BINARY: &str = env!("CARGO_BIN_EXE_sendry-authz");

/// The page's first code block that holds `text`.
fn block(page: &str, text: &str) -> String {
    let page = read(page);
    let found = page.split("```").skip(1).step_by(2).find(|block| block.contains(text));
    found.expect(text).split_once('\n').unwrap().1.to_owned()
}

/// Runs a script that must succeed, with the binary on the `PATH`, and returns what it prints.
fn shell(folder: &TempDir, script: &str) -> String {
    let binaries = Path::new(BINARY).parent().unwrap().display();
    let mut command = Command::new("sh");
    command.args(["-ec", script]).current_dir(folder).stdin(Stdio::null()).env_clear();
    let output = command.env("PATH", format!("{binaries}:{}", env::var("PATH").unwrap())).output();
    let output = output.unwrap();
    assert!(output.status.success(), "{script}\n{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn json_values(printed: &str) -> Vec<Value> {
    Deserializer::from_str(printed).into_iter().map(|value| value.expect(printed)).collect()
}

async fn serve(folder: &TempDir, token: &str) -> Server {
    let mut command = Command::new(BINARY);
    command.arg("serve").current_dir(folder).env_clear();
    Server::start(command, token).await
}

/// What the README's set-up leaves a reader with.
struct SetUp {
    server: Server,
    folder: TempDir,
    key: String,
    key_id: String,
    token: String,
}

impl SetUp {
    async fn new() -> Self {
        let (folder, script) = (TempDir::new().unwrap(), block("README.md", "org create"));
        let printed = shell(&folder, script.strip_suffix("sendry-authz serve\n").unwrap());
        let values = json_values(&printed);
        let with = |field| values.iter().find(|value| value[field].is_string()).expect(field);
        let text = |value: &Value| value.as_str().unwrap().to_owned();
        let (key, token) = (with("key"), text(&with("token")["token"]));
        let server = serve(&folder, &token).await;
        Self { server, folder, key: text(&key["key"]), key_id: text(&key["id"]), token }
    }

    /// Runs a block of `curl` calls against this server, and returns the answers.
    fn curl(&self, variables: &str, script: &str) -> Vec<Value> {
        assert!(script.contains("localhost:8080"), "{script}");
        let script = script.replace("localhost:8080", self.server.address());
        json_values(&shell(&self.folder, &format!("{variables}\n{script}")))
    }
}

#[tokio::test]
async fn the_set_up_in_the_readme_gives_a_key_that_works() {
    let set_up = SetUp::new().await;
    assert_eq!(set_up.server.may(&set_up.key, "domains:write").await, "allow");
}

#[tokio::test]
#[ignore = "needs curl"]
async fn provisioning_and_import_follow_the_set_up() {
    let (set_up, page) = (SetUp::new().await, "docs/provisioning.md");
    let admin = shell(&set_up.folder, "sendry-authz service create --name billing --admin");
    let variables = format!("ADMIN_TOKEN={}", json_values(&admin)[0]["token"]);
    let answers = set_up.curl(&variables, &block(page, "admin POST"));
    assert!(answers.iter().all(|answer| answer["error"].is_null()), "{answers:#?}");
    assert_eq!((answers.len(), answers[3]["plan"].as_str()), (4, Some("pro")));

    let sample = block(page, "$ cat keys.jsonl").replace('…', &"0".repeat(56));
    let [_, file, command, printed] = sample.lines().collect::<Vec<_>>().try_into().unwrap();
    fs::write(set_up.folder.path().join("keys.jsonl"), file).unwrap();
    assert_eq!(json_values(&shell(&set_up.folder, &command[2..])), json_values(printed));
}

#[tokio::test]
#[ignore = "needs curl"]
async fn the_sample_checks_are_allowed() {
    let set_up = SetUp::new().await;
    let variables = format!("SERVICE_TOKEN={0} SENDRY_SERVICE_TOKEN={0}", set_up.token);
    for (page, path, field) in [
        ("docs/integration.md", "8080/authorize", "allowed"),
        ("docs/integration.md", "8080/access/v1/evaluation", "decision"),
        ("docs/authzen.md", "8080/access/v1/evaluation", "decision"),
    ] {
        let script = block(page, path).replace("sn_test_…", &set_up.key);
        let script = script.replace("key_…", &set_up.key_id).replace("org_…", "org_acme");
        assert_eq!(set_up.curl(&variables, &script)[0][field], true, "{page}: {path}");
    }
}

#[tokio::test]
#[ignore = "needs sqlite3"]
async fn the_sqlite_backup_is_private_and_can_be_restored() {
    let set_up = SetUp::new().await;
    shell(&set_up.folder, &format!("umask 022\n{}", block("docs/operations.md", "VACUUM INTO")));
    let backup = set_up.folder.path().join("backup.db");
    assert_eq!(fs::metadata(&backup).unwrap().permissions().mode() & 0o777, 0o600);

    let SetUp { server, folder, key, key_id, token } = set_up;
    server.with(&key).delete(&format!("/v1/api-keys/{key_id}")).await.expect(200);
    drop(server);
    shell(&folder, &format!("umask 022\n{}", block("docs/operations.md", "-shm")));
    let restored = fs::metadata(folder.path().join("sendry-authz.db")).unwrap();
    assert_eq!(restored.permissions().mode() & 0o777, 0o600);
    assert_eq!(serve(&folder, &token).await.may(&key, "emails:send").await, "allow");
}

#[test]
fn the_sample_policy_and_suite_pass_the_checks() {
    let (folder, page) = (TempDir::new().unwrap(), "docs/policies.md");
    shell(&folder, "sendry-authz init .");
    for (name, text) in [("sample.cedar", "@id("), ("tests/sample.toml", "[[case]]")] {
        fs::write(folder.path().join("policies").join(name), block(page, text)).unwrap();
    }
    for command in ["fmt --check", "check", "test"] {
        shell(&folder, &format!("sendry-authz policy {command}"));
    }
}

#[test]
fn explain_prints_what_the_page_shows() {
    let sample = block("docs/policies.md", "$ sendry-authz policy explain");
    let (command, printed) = sample[2..].split_once('\n').unwrap();
    assert_eq!(shell(&TempDir::new().unwrap(), command), printed);
}

#[test]
fn the_reference_names_every_option_of_serve() {
    let help = shell(&TempDir::new().unwrap(), "sendry-authz serve --help");
    let reference = read("docs/operations-reference.md");
    let options: Vec<_> = help.lines().filter_map(|line| line.strip_prefix("      --")).collect();
    assert!(options.len() > 15, "{help}");
    for option in options.iter().map(|line| line.split(' ').next().unwrap()) {
        assert!(reference.contains(&format!("`--{option}`")), "--{option} is not described");
    }
}
