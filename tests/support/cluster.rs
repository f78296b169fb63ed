//! A PostgreSQL server of the test's own, for tests that restart it or change how it is set up.

use std::{
    env, fs,
    net::TcpListener,
    os::unix::{fs::chown, process::CommandExt},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use tempfile::TempDir;

use super::{Database, eventually};

/// Stopped when dropped. The user `postgres` needs no password.
pub struct Cluster {
    pub port: u16,
    child: Option<Child>,
    folder: TempDir,
}

impl Cluster {
    /// A cluster that is not running yet, with these lines added to `postgresql.conf`.
    pub fn create(settings: &str) -> Self {
        Self::made_by("initdb", "-U postgres -A trust -E UTF8 --no-locale", settings)
    }

    /// A cluster that runs.
    pub async fn running(settings: &str) -> Self {
        let mut cluster = Self::create(settings);
        cluster.start().await;
        cluster
    }

    /// Starts a standby for which every commit waits.
    pub async fn synchronous_standby(&self) -> Self {
        let arguments = format!("-h 127.0.0.1 -p {} -U postgres -R -c fast", self.port);
        let mut standby = Self::made_by("pg_basebackup", &arguments, "");
        standby.start().await;
        let admin = Database { url: format!("{}/postgres", self.url()) };
        admin.execute("ALTER SYSTEM SET synchronous_standby_names = '*'").await;
        admin.execute("SELECT pg_reload_conf()").await;
        let in_step = "pg_stat_replication WHERE sync_state = 'sync'";
        eventually("the standby is in step", async || admin.count(in_step).await == 1).await;
        standby
    }

    /// Makes a standby the primary.
    pub fn promote(&self) {
        self.run(program("pg_ctl"), "promote -D data --wait");
    }

    fn made_by(maker: &str, arguments: &str, settings: &str) -> Self {
        let port = lasting_port();
        let cluster = Self { port, child: None, folder: TempDir::new().unwrap() };
        if let Some((user, group)) = stand_in_for_root() {
            chown(cluster.folder.path(), Some(user), Some(group)).unwrap();
        }
        cluster.run(program(maker), &format!("-D data --no-sync {arguments}"));
        let settings = format!(
            "port = {port}\nlisten_addresses = '127.0.0.1'\nunix_socket_directories = ''\n\
             max_connections = 300\nshared_buffers = 32MB\n{settings}\n"
        );
        let path = cluster.path("data/postgresql.conf");
        fs::write(&path, fs::read_to_string(&path).unwrap() + &settings).unwrap();
        cluster
    }

    pub fn url(&self) -> String {
        format!("postgres://postgres@127.0.0.1:{}", self.port)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Runs one of PostgreSQL's client programs against the cluster.
    pub fn run_client(&self, name: &str, arguments: &str) {
        self.run(program(name), &format!("-h 127.0.0.1 -p {} -U postgres {arguments}", self.port));
    }

    /// Runs a program in the cluster's folder, as the user who owns it.
    pub fn run(&self, program: impl AsRef<Path>, arguments: &str) {
        let output = self.command(program.as_ref()).args(arguments.split_whitespace()).output();
        let output = output.unwrap_or_else(|why| panic!("{}: {why}", program.as_ref().display()));
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }

    pub async fn start(&mut self) {
        let path = self.path("log");
        let mut command = self.command(&program("postgres"));
        command.args(["-D", "data"]).stderr(fs::File::create(&path).unwrap());
        let child = self.child.insert(command.stdout(Stdio::null()).spawn().unwrap());
        eventually("PostgreSQL is ready", async || {
            let log = fs::read_to_string(&path).unwrap();
            assert!(child.try_wait().unwrap().is_none(), "PostgreSQL ended: {log}");
            log.contains("ready to accept")
        })
        .await;
    }

    /// SIGINT is a clean stop. SIGQUIT is a crash: what was only in memory is lost.
    pub fn stop(&mut self, signal: Signal) {
        if let Some(mut child) = self.child.take()
            && child.try_wait().unwrap().is_none()
        {
            kill(Pid::from_raw(child.id().try_into().unwrap()), signal).unwrap();
            child.wait().unwrap();
        }
    }

    pub(super) fn command(&self, program: &Path) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.folder.path()).stdin(Stdio::null());
        if let Some((user, group)) = stand_in_for_root() {
            command.uid(user).gid(group);
        }
        command
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.stop(Signal::SIGQUIT);
    }
}

/// Below the ports that the system hands out, so that it stays free during a restart.
pub(super) fn lasting_port() -> u16 {
    let mut ports = std::iter::repeat_with(|| fastrand::u16(20_000..30_000));
    ports.find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok()).unwrap()
}

/// From `SENDRY_TEST_POSTGRES_BIN`, else from Debian's folder, else from the `PATH`.
fn program(name: &str) -> PathBuf {
    let debian = || {
        let versions = fs::read_dir("/usr/lib/postgresql").ok()?.flatten();
        let folders = versions.map(|version| version.path().join("bin"));
        folders.filter(|folder| folder.join("postgres").exists()).max()
    };
    let folder = env::var_os("SENDRY_TEST_POSTGRES_BIN").map(PathBuf::from).or_else(debian);
    folder.unwrap_or_default().join(name)
}

/// PostgreSQL refuses to run as root. Returns the user and group to run it as then.
fn stand_in_for_root() -> Option<(u32, u32)> {
    let id = |arguments: &[&str]| -> u32 {
        let output = Command::new("id").args(arguments).output().unwrap();
        let id = String::from_utf8_lossy(&output.stdout).trim().parse();
        id.expect("as root, this test needs the user postgres")
    };
    (id(&["-u"]) == 0).then(|| (id(&["-u", "postgres"]), id(&["-g", "postgres"])))
}
