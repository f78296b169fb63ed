//! Real servers on real databases, so that each test is a few lines.

mod authority;
mod cluster;
mod database;
mod deployment;
mod examples;
mod http;
mod pooler;
mod relay;
mod released;
mod run;
mod server;

use std::time::{Duration, Instant};

pub use authority::Authority;
pub use cluster::Cluster;
pub use database::{Database, postgres_url};
pub use deployment::{Deployment, PASSWORD, TestKey, TestUser};
pub use examples::{example_names, files_with_examples};
pub use http::{Api, Reply};
pub use pooler::Pooler;
pub use relay::{Link, Relay};
pub use released::{released_files, takeover_rule};
pub use run::Run;
pub use server::Server;

/// Long enough for a busy machine. It only bounds a test that fails.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Waits for something that happens in the background.
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds().await {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
}

/// A new deployment with one server.
pub async fn start() -> (Deployment, Server) {
    let deployment = Deployment::new().await;
    let server = deployment.serve(&[]).await;
    (deployment, server)
}

/// As [`start`], with these of the example policies.
pub async fn start_with_examples(names: &[&str]) -> (Deployment, Server) {
    let deployment = Deployment::new().await;
    files_with_examples(names).into_iter().for_each(|(name, text)| deployment.write(name, text));
    let server = deployment.serve(&[]).await;
    (deployment, server)
}

/// The interpreter that has the packages of `.ci/requirements.txt`.
pub fn python() -> String {
    std::env::var("SENDRY_TEST_PYTHON").unwrap_or("python3".to_owned())
}
