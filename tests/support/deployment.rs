//! A working folder and a database, with shortcuts to fill it.

use std::{
    fs,
    io::Write,
    path::{Path, PathBuf},
    process::{Command, Output, Stdio},
    sync::LazyLock,
};

use sendry_authz::{
    accounts::{
        members, orgs,
        services::{self, ServiceOptions},
        users,
    },
    domain::{OrgId, UserId, random_text},
    keys,
    policy::{Location, PolicySet, built_in_files},
    store::{AuditActor, DatabaseOptions, Store},
};
use serde_json::{Value, from_value, json};
use tempfile::TempDir;

use super::{Database, Server};

pub const PASSWORD: &str = "correct horse battery staple";

static SHIPPED: LazyLock<PolicySet> =
    LazyLock::new(|| PolicySet::load(&Location::default()).unwrap());

pub struct Deployment {
    pub database: Database,
    pub store: Store,
    /// A service token without admin rights.
    pub service_token: String,
    folder: TempDir,
}

#[derive(Debug, Clone)]
pub struct TestKey {
    pub id: String,
    pub secret: String,
}

/// Has the password [`PASSWORD`].
#[derive(Debug, Clone)]
pub struct TestUser {
    pub id: String,
    pub email: String,
}

impl Deployment {
    pub async fn new() -> Self {
        let folder = TempDir::new().unwrap();
        Self::on(Database::of_the_suite(folder.path()).await, folder).await
    }

    pub async fn on(database: Database, folder: TempDir) -> Self {
        let store = Store::open(&DatabaseOptions::new(&database.url)).await.unwrap();
        let mut deployment = Self::as_it_is(database, store, folder);
        deployment.service_token = deployment.service(false).await;
        deployment
    }

    /// Writes nothing to the database, and so has no service token.
    pub fn as_it_is(database: Database, store: Store, folder: TempDir) -> Self {
        Self { database, store, service_token: String::new(), folder }
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes the shipped `policies/` and `entities/` into the folder, where a server finds them.
    pub fn copy_policies(&self, into: &str) {
        for (name, contents) in built_in_files() {
            self.write(Path::new(into).join(name), contents);
        }
    }

    pub fn write(&self, name: impl AsRef<Path>, contents: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    pub fn edit(&self, name: &str, from: &str, to: &str) {
        let text = fs::read_to_string(self.path(name)).unwrap();
        assert!(text.contains(from), "{name} has no {from:?}");
        self.write(name, text.replacen(from, to, 1));
    }

    /// The binary, in this folder and on this database.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sendry-authz"));
        command.args(arguments).current_dir(self.folder.path()).env_remove("RUST_LOG");
        command.env("SENDRY_AUTHZ_DATABASE_URL", &self.database.url);
        command
    }

    pub async fn serve(&self, arguments: &[&str]) -> Server {
        self.serve_with(self.command(&[&["serve"], arguments].concat())).await
    }

    /// Starts a `serve` command that the test has adjusted.
    pub async fn serve_with(&self, command: Command) -> Server {
        Server::start(command, &self.service_token).await
    }

    pub async fn run(&self, arguments: &[&str], input: impl AsRef<[u8]>) -> Output {
        let mut command = self.command(arguments);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        _ = child.stdin.take().unwrap().write_all(input.as_ref());
        tokio::task::spawn_blocking(|| child.wait_with_output()).await.unwrap().unwrap()
    }

    /// Runs a command that must succeed, and returns the JSON that it prints.
    pub async fn cli(&self, arguments: &[&str]) -> Value {
        let output = self.run(arguments, "").await;
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    /// Runs a command that must fail, and returns its message.
    pub async fn cli_error(&self, arguments: &[&str]) -> String {
        let output = self.run(arguments, "").await;
        assert!(!output.status.success() && output.stdout.is_empty(), "{output:?}");
        String::from_utf8(output.stderr).unwrap()
    }

    pub async fn org(&self, plan: &str) -> String {
        let new = from_value(json!({ "name": "Acme", "plan": plan })).unwrap();
        let made = orgs::create(&self.store, SHIPPED.catalog(), &AuditActor::operator(), new).await;
        made.unwrap().value.id.to_string()
    }

    /// A user with a role in each of the organizations, joined in this order.
    pub async fn user(&self, roles: &[(&str, &str)]) -> TestUser {
        let email = format!("{}@example.com", random_text(8).to_lowercase());
        let new = from_value(json!({ "email": email, "password": PASSWORD })).unwrap();
        let made = users::create(&self.store, None, &AuditActor::operator(), new).await.unwrap();
        let user = TestUser { id: made.value.id.to_string(), email };
        for (org, role) in roles {
            self.set_role(org, &user, role).await;
        }
        user
    }

    pub async fn set_role(&self, org: &str, user: &TestUser, role: &str) {
        let (org, user, role) = (OrgId::new(org), UserId::new(&user.id), role.parse().unwrap());
        members::put(&self.store, &AuditActor::operator(), &org, &user, role).await.unwrap();
    }

    /// A live key.
    pub async fn key(&self, org: &str, scope: &str) -> TestKey {
        self.key_with(org, json!({ "scope": scope })).await
    }

    /// `fields` are those of `POST /v1/api-keys`; the name may be left out.
    pub async fn key_with(&self, org: &str, mut fields: Value) -> TestKey {
        fields.as_object_mut().unwrap().entry("name").or_insert("Test key".into());
        let (org, new) = (OrgId::new(org), from_value(fields).unwrap());
        let made = keys::create_as_operator(&self.store, &SHIPPED, &org, new, &Default::default())
            .await
            .unwrap();
        TestKey { id: made.details.id.to_string(), secret: made.key.expose().to_owned() }
    }

    pub async fn service(&self, admin: bool) -> String {
        self.service_named("Test service", ServiceOptions { admin, checks_domains: false }).await
    }

    pub async fn service_named(&self, name: &str, options: ServiceOptions) -> String {
        let name = name.parse().unwrap();
        let made = services::create(&self.store, &AuditActor::operator(), &name, options).await;
        made.unwrap().token.expose().to_owned()
    }
}

impl TestKey {
    /// The key in a response to create, rotate or transfer.
    pub fn issued(body: &Value) -> Self {
        let text = |field: &str| body[field].as_str().unwrap().to_owned();
        Self { id: text("id"), secret: text("key") }
    }

    pub fn path(&self, rest: &str) -> String {
        format!("/v1/api-keys/{}{rest}", self.id)
    }
}
