//! Services behind the packages of `clients/`, as `.ci/clients.sh` has built and installed them.

use std::{fs, path::Path, process::Stdio, time::Duration};

use tempfile::NamedTempFile;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
};

use crate::support::python;

pub const FRAMEWORKS: [&str; 3] = ["express", "hono", "fastapi"];

/// Killed when dropped.
pub struct Middleware {
    pub url: String,
    _child: Child,
    _script: NamedTempFile,
}

impl Middleware {
    pub async fn start(framework: &str, authz_url: &str, token: &str, timeout: Duration) -> Self {
        let (program, suffix, source) = match framework {
            "fastapi" => (python(), ".py", include_str!("../service.py")),
            _ => ("node".to_owned(), ".mjs", include_str!("../service.mjs")),
        };
        // Node looks for packages beside the script.
        let installed = Path::new(env!("CARGO_MANIFEST_DIR")).join("target/clients");
        let script = NamedTempFile::with_suffix_in(suffix, installed).expect("run .ci/clients.sh");
        fs::write(&script, source).unwrap();
        let mut command = Command::new(program);
        command.arg(script.path()).args([framework, authz_url, &timeout.as_secs().to_string()]);
        command.env("SERVICE_TOKEN", token).stdout(Stdio::piped()).kill_on_drop(true);
        let mut child = command.spawn().unwrap();
        let port = BufReader::new(child.stdout.as_mut().unwrap()).lines().next_line().await;
        let url = format!("http://127.0.0.1:{}", port.unwrap().expect("the service ended"));
        Self { url, _child: child, _script: script }
    }
}
