//! Servers as child processes, pinned to a core of their own.

use std::{
    ffi::OsStr,
    fs,
    net::{TcpListener, TcpStream},
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use crate::{Result, load::Connection};

const SERVER_CORE: &str = "0";
const LOAD_CORE: &str = "1";
const START_TIMEOUT: Duration = Duration::from_secs(60);
/// The unit of `/proc/stat`.
const TICK: Duration = Duration::from_millis(10);

/// Killed when dropped.
pub struct Server {
    pub address: String,
    /// From the start of the process until it listened.
    pub start_time: Duration,
    child: Child,
}

impl Server {
    pub fn start(command: &mut Command, address: String) -> Result<Self> {
        let began = Instant::now();
        let child = command.stdout(Stdio::null()).spawn()?;
        let mut server = Self { address, start_time: Duration::ZERO, child };
        while TcpStream::connect(&server.address).is_err() {
            if server.child.try_wait()?.is_some() || began.elapsed() > START_TIMEOUT {
                return Err(format!("{command:?} did not start").into());
            }
            std::thread::sleep(Duration::from_millis(2));
        }
        server.start_time = began.elapsed();
        Ok(server)
    }

    /// The whole answer, head and all.
    pub async fn get(&self, path: &str) -> Result<String> {
        let mut connection = Connection::open(self, "GET", path, "").await?;
        connection.exchange("", "").await?;
        Ok(connection.answer().to_owned())
    }

    pub fn peak_megabytes(&self) -> Result<u64> {
        peak_megabytes(&self.child).ok_or_else(|| "the server's memory cannot be read".into())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

pub fn on_the_server_core(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new("taskset");
    command.args(["-c", SERVER_CORE]).arg(program);
    command
}

pub fn take_the_load_core() -> Result<()> {
    let pid = std::process::id().to_string();
    let output = Command::new("taskset").args(["-apc", LOAD_CORE, &pid]).output()?;
    if output.status.success() { Ok(()) } else { Err("the benchmark needs two cores".into()) }
}

pub fn free_address() -> Result<String> {
    Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?.to_string())
}

/// Runs a command that must exit with `code`, and prints its time and memory.
pub fn time(what: &str, command: &mut Command, code: i32) -> Result<()> {
    let (began, mut child, mut megabytes) =
        (Instant::now(), command.stdout(Stdio::null()).spawn()?, 0);
    while child.try_wait()?.is_none() {
        megabytes = peak_megabytes(&child).unwrap_or(megabytes);
        std::thread::sleep(Duration::from_millis(10));
    }
    println!("{what}: {:.1?}, {megabytes} MB", began.elapsed());
    if child.wait()?.code() == Some(code) {
        Ok(())
    } else {
        Err(format!("the {what} failed").into())
    }
}

/// The most memory that the process has had resident.
fn peak_megabytes(child: &Child) -> Option<u64> {
    let status = fs::read_to_string(format!("/proc/{}/status", child.id())).ok()?;
    let line = status.lines().find(|line| line.starts_with("VmHWM:"))?;
    Some(line.split_whitespace().nth(1)?.parse::<u64>().ok()? * 1024 / 1_000_000)
}

/// How long the servers' core has been idle since the machine started.
pub fn server_core_idle() -> Result<Duration> {
    let stat = fs::read_to_string("/proc/stat")?;
    let line = stat.lines().find(|line| line.starts_with(&format!("cpu{SERVER_CORE} ")));
    let ticks = line.and_then(|line| line.split_whitespace().nth(4)).ok_or("no idle time")?;
    Ok(TICK * ticks.parse()?)
}
