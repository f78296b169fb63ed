//! The real binary, serving on a loopback port of its own.

use std::{
    fs,
    process::{Child, Command, ExitStatus, Stdio},
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Api, PASSWORD, TestUser, eventually};

/// Killed when dropped.
pub struct Server {
    pub url: String,
    /// Calls with the deployment's service token.
    pub service: Api,
    child: Child,
    output: TempDir,
}

impl Server {
    pub async fn start(mut command: Command, service_token: &str) -> Self {
        let output = TempDir::new().unwrap();
        let file = |name| fs::File::create(output.path().join(name)).unwrap();
        command.env("SENDRY_AUTHZ_LISTEN", "127.0.0.1:0").stdin(Stdio::null());
        let child = command.stdout(file("stdout")).stderr(file("stderr")).spawn().unwrap();
        let mut server = Self { url: String::new(), service: Api::new(""), child, output };
        eventually("the server listens", async || {
            assert!(server.child.try_wait().unwrap().is_none(), "it ended: {}", server.log());
            let log = server.log();
            let url =
                log.split_once("listening on ").and_then(|(_, rest)| rest.split_once(['\n', '"']));
            url.map(|(url, _)| server.url = url.to_owned()).is_some()
        })
        .await;
        server.service = Api::new(&server.url).bearer(service_token);
        server
    }

    /// Host and port.
    pub fn address(&self) -> &str {
        self.url.trim_start_matches("http://")
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.output.path().join("stderr")).unwrap_or_default()
    }

    pub fn stdout(&self) -> String {
        fs::read_to_string(self.output.path().join("stdout")).unwrap()
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid().try_into().unwrap()), signal).unwrap();
    }

    /// Sends SIGTERM and waits for the end.
    pub async fn stop(&mut self) -> ExitStatus {
        self.signal(Signal::SIGTERM);
        eventually("the server ends", async || self.child.try_wait().unwrap().is_some()).await;
        self.child.wait().unwrap()
    }

    pub fn anonymous(&self) -> Api {
        self.service.without_headers()
    }

    pub fn with(&self, token: &str) -> Api {
        self.anonymous().bearer(token)
    }

    /// The sum of the samples whose line starts with `series`, a name with or without labels.
    pub async fn metric(&self, series: &str) -> f64 {
        let text = self.anonymous().get("/metrics").await.text;
        let samples = text.lines().filter(|line| line.starts_with(series));
        samples.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
    }

    /// Returns the session token.
    pub async fn sign_in(&self, user: &TestUser) -> String {
        let body = json!({ "email": user.email, "password": PASSWORD });
        let session = self.anonymous().post("/v1/sessions", body).await.expect(201);
        session["token"].as_str().unwrap().to_owned()
    }

    /// The decision of `/authorize`.
    pub async fn authorize(&self, body: Value) -> Value {
        self.service.post("/authorize", body).await.expect(200)
    }

    /// `allow`, or the code of the denial.
    pub async fn outcome(&self, body: Value) -> String {
        let decision = self.authorize(body).await;
        let code = decision["error"]["code"].as_str();
        assert_eq!(decision["allowed"], code.is_none(), "{decision}");
        code.unwrap_or("allow").to_owned()
    }

    /// As [`Self::outcome`], for a token and an action.
    pub async fn may(&self, token: &str, action: &str) -> String {
        self.outcome(json!({ "token": token, "action": action })).await
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("The log of {}:\n{}", self.url, self.log());
        }
    }
}
