//! Real gateways on the shipped files, with only the settings that those describe changed.

use std::{
    fs,
    path::Path,
    process::{Child, Command, Stdio},
};

use reqwest::Method;
use tempfile::TempDir;

use super::Away;
use crate::support::{Api, Reply, eventually};

/// What a distribution's own `nginx.conf` provides. One process, so that it dies when killed.
const NGINX_MAIN: &str = "
    daemon off; master_process off; pid ready; error_log stderr; events {}
    http {
        access_log off;
        client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi;
        uwsgi_temp_path uwsgi; scgi_temp_path scgi;
        include sendry.conf;
    }";
/// Traefik asks the internet for its newest version unless told not to.
const TRAEFIK_FLAGS: [&str; 2] = ["--global.checknewversion=false", "--providers.file.directory=."];
/// Traefik listens before it has read its files. This route, read with ours, answers 418.
const TRAEFIK_READY: &str =
    "http: { routers: { ready: { rule: Path(`/_ready`), service: noop@internal } } }";
const ATTEMPTS: usize = 3;

/// The address and the site that [`Setup::BalancerAndCors`] trusts.
pub const BALANCER: &str = "127.0.0.9";
pub const CORS_ORIGIN: &str = "https://app.example.com";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Setup {
    AsShipped,
    BalancerAndCors,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Nginx,
    Caddy,
    Traefik,
}

/// Killed when dropped.
pub struct Proxy {
    pub url: String,
    child: Child,
    folder: TempDir,
}

impl Proxy {
    pub async fn start(kind: Kind, authz_url: &str, service_url: &str, token: &str) -> Self {
        Self::start_with(kind, Setup::AsShipped, authz_url, service_url, token).await
    }

    pub async fn start_with(
        kind: Kind,
        setup: Setup,
        authz_url: &str,
        service_url: &str,
        token: &str,
    ) -> Self {
        let mut log = String::new();
        // Another process may take the port between our letting go and the gateway's binding it.
        for _ in 0..ATTEMPTS {
            let mut proxy = Self::spawn(kind, setup, authz_url, service_url, token);
            let mut has_ended = false;
            eventually("the gateway listens or ends", async || {
                has_ended = proxy.child.try_wait().unwrap().is_some();
                has_ended || proxy.is_ready(kind).await
            })
            .await;
            if !has_ended {
                return proxy;
            }
            log = proxy.log();
        }
        panic!("{kind:?} did not start:\n{log}");
    }

    fn spawn(kind: Kind, setup: Setup, authz_url: &str, service_url: &str, token: &str) -> Self {
        let (folder, url) = (TempDir::new().unwrap(), Away::new().url);
        let port = |url: &str| format!(":{}", url.strip_prefix("http://127.0.0.1:").unwrap());
        let ports = [(":8000", &*url), (":8080", authz_url), (":3000", service_url)];
        let shipped = |name: &str| {
            let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("deploy").join(name);
            let text = fs::read_to_string(path).unwrap();
            assert!(ports.iter().all(|(default, _)| text.contains(default)), "{name} has changed");
            let words = text.split_inclusive([' ', ';', '\n']).map(|word| {
                let found = ports.iter().find(|(default, _)| word.contains(default));
                found.map_or(word.to_owned(), |(default, url)| word.replace(default, &port(url)))
            });
            words.collect::<String>().replace("sn_svc_REPLACE_ME", token)
        };
        let write = |name, text: &str| fs::write(folder.path().join(name), text).unwrap();
        let mut command = match kind {
            Kind::Nginx => {
                write("sendry.conf", &nginx_with(setup, &shipped("nginx.conf")));
                write("nginx.conf", NGINX_MAIN);
                let mut command = Command::new("nginx");
                command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder.path());
                command
            }
            Kind::Caddy => {
                write("Caddyfile", &shipped("Caddyfile"));
                let mut command = Command::new("caddy");
                command.args(["run", "--config", "Caddyfile"]).env("SENDRY_SERVICE_TOKEN", token);
                command
                    .envs(["HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"].map(|n| (n, folder.path())));
                command
            }
            Kind::Traefik => {
                write("sendry.yaml", &shipped("traefik.yaml"));
                write("ready.yaml", TRAEFIK_READY);
                let mut command = Command::new("traefik");
                let address = url.trim_start_matches("http://");
                command.arg(format!("--entrypoints.web.address={address}"));
                command.args(TRAEFIK_FLAGS).env("SENDRY_SERVICE_TOKEN", token);
                command
            }
        };
        if setup == Setup::BalancerAndCors {
            command.env("SENDRY_BALANCERS", format!("192.0.2.0/24 {BALANCER}"));
            command.env("SENDRY_CORS_ORIGINS", format!("https://example.org {CORS_ORIGIN}"));
            if kind == Kind::Traefik {
                command.arg(format!("--entrypoints.web.forwardedheaders.trustedips={BALANCER}"));
            }
        }
        let log = fs::File::create(folder.path().join("log")).unwrap();
        command.current_dir(folder.path()).stdin(Stdio::null());
        command.stdout(log.try_clone().unwrap()).stderr(log);
        let child = command.spawn().unwrap_or_else(|why| panic!("needs {kind:?} on PATH: {why}"));
        Self { url, child, folder }
    }

    async fn is_ready(&self, kind: Kind) -> bool {
        match kind {
            // nginx writes its pid file once it has bound its port.
            Kind::Nginx => self.folder.path().join("ready").exists(),
            Kind::Caddy => self.log().contains("serving initial config"),
            Kind::Traefik => {
                let probe = Api::new(&self.url).request(Method::GET, "/_ready");
                Reply::try_to(probe).await.is_ok_and(|reply| reply.status == 418)
            }
        }
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap_or_default()
    }
}

/// Uncomments the marked lines, as the file says to.
fn nginx_with(setup: Setup, file: &str) -> String {
    let lines = file.lines().map(|line| {
        let is_marked = line.ends_with("; # BALANCER") || line.ends_with("; # CORS");
        match is_marked && setup == Setup::BalancerAndCors {
            true => line.replacen("# ", "", 1).replace("192.0.2.0/24", BALANCER),
            false => line.to_owned(),
        }
    });
    lines.collect::<Vec<_>>().join("\n")
}

impl Drop for Proxy {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("The log of the gateway at {}:\n{}", self.url, self.log());
        }
    }
}
