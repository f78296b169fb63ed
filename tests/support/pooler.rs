//! PgBouncer in front of a test's own cluster.

use std::{
    fs,
    path::Path,
    process::{Child, Stdio},
};

use super::{Cluster, Database, cluster::lasting_port, eventually};

/// Killed when dropped.
pub struct Pooler {
    port: u16,
    child: Option<Child>,
}

impl Pooler {
    /// With its default settings and these.
    pub async fn start(cluster: &Cluster, settings: &str) -> Self {
        let mut pooler = Self { port: lasting_port(), child: None };
        let configuration = format!(
            "[databases]\n* = host=127.0.0.1 port={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
             listen_port = {}\nunix_socket_dir =\nauth_type = trust\nauth_file = users\n\
             server_login_retry = 1\n{settings}\n",
            cluster.port, pooler.port
        );
        fs::write(cluster.path("users"), "\"postgres\" \"\"\n").unwrap();
        fs::write(cluster.path(&pooler.file()), configuration).unwrap();
        pooler.run(cluster).await;
        pooler
    }

    pub fn url_of(&self, database: &Database) -> String {
        format!("postgres://postgres@127.0.0.1:{}/{}", self.port, database.name())
    }

    pub async fn run(&mut self, cluster: &Cluster) {
        let mut command = cluster.command(Path::new("pgbouncer"));
        command.arg(self.file()).stderr(Stdio::null());
        self.child = Some(command.spawn().expect("this test needs pgbouncer on the PATH"));
        let listens =
            async || tokio::net::TcpStream::connect(("127.0.0.1", self.port)).await.is_ok();
        eventually("PgBouncer listens", listens).await;
    }

    pub fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            _ = (child.kill(), child.wait());
        }
    }

    fn file(&self) -> String {
        format!("pgbouncer-{}.ini", self.port)
    }
}

impl Drop for Pooler {
    fn drop(&mut self) {
        self.kill();
    }
}
