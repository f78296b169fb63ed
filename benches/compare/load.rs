//! The load: 32 connections, one request at a time on each, every answer checked.

use std::{
    cell::RefCell,
    time::{Duration, Instant},
};

use futures_util::future::try_join_all;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::{Result, process::Server};

const CONNECTIONS: usize = 32;
pub const WARM_UP: Duration = Duration::from_secs(2);

/// A request's body, or for a gateway its headers, and what its answer must hold.
pub type Exchange = (String, Expected);

pub enum Expected {
    Text(&'static str),
    /// For each result of a batch.
    Each(Vec<&'static str>),
}

impl From<&'static str> for Expected {
    fn from(text: &'static str) -> Self {
        Self::Text(text)
    }
}

impl From<Vec<&'static str>> for Expected {
    fn from(texts: Vec<&'static str>) -> Self {
        Self::Each(texts)
    }
}

impl Expected {
    fn is_in(&self, answer: &str) -> bool {
        match self {
            Self::Text(text) => answer.contains(text),
            Self::Each(texts) => {
                let mut results = answer.split_inclusive("policy_version");
                texts.iter().all(|text| results.next().is_some_and(|it| it.contains(text)))
            }
        }
    }
}

#[derive(Debug, Clone)]
pub struct Sample {
    pub rate: f64,
    pub p99: Duration,
    /// How busy the servers' core was. Well below 1, the load was the limit and not the server.
    pub core_use: f64,
    pub notes: String,
}

pub struct Load {
    connections: Vec<Connection>,
}

pub struct Connection {
    stream: TcpStream,
    head: String,
    is_gateway: bool,
    buffer: Vec<u8>,
}

impl Load {
    pub async fn connect(server: &Server, path: &str, token: &str) -> Result<Self> {
        let connecting = (0..CONNECTIONS).map(|_| Connection::open(server, "POST", path, token));
        Ok(Self { connections: try_join_all(connecting).await? })
    }

    pub async fn connect_as_nginx(server: &Server, token: &str) -> Result<Self> {
        let mut load = Self::connect(server, "", "").await?;
        for connection in &mut load.connections {
            connection.head = format!(
                "GET /forward-auth/nginx HTTP/1.1\r\nhost: localhost\r\nx-service-token: {token}\r\n"
            );
            connection.is_gateway = true;
        }
        Ok(load)
    }

    /// Sends what `next` gives until it gives no more. Returns how long each answer took.
    pub async fn drain(&mut self, next: impl FnMut() -> Option<Exchange>) -> Result<Vec<Duration>> {
        let next = RefCell::new(next);
        let take = || next.borrow_mut()();
        let running = self.connections.iter_mut().map(async |connection| {
            let mut times = Vec::new();
            while let Some((body, expected)) = take() {
                times.push(connection.exchange(&body, expected).await?);
            }
            Result::Ok(times)
        });
        Ok(try_join_all(running).await?.concat())
    }

    pub async fn run(
        &mut self,
        span: Duration,
        mut next: impl FnMut() -> Exchange,
    ) -> Result<Sample> {
        let (began, idle_before) = (Instant::now(), crate::process::server_core_idle()?);
        let mut times = self.drain(|| (began.elapsed() < span).then(&mut next)).await?;
        let (elapsed, idle) = (began.elapsed(), crate::process::server_core_idle()? - idle_before);
        times.sort_unstable();
        Ok(Sample {
            rate: times.len() as f64 / elapsed.as_secs_f64(),
            p99: times.get(times.len() * 99 / 100).copied().unwrap_or_default(),
            core_use: 1.0 - idle.div_duration_f64(elapsed),
            notes: String::new(),
        })
    }

    pub async fn warm_up_and_run(
        &mut self,
        span: Duration,
        mut next: impl FnMut() -> Exchange,
    ) -> Result<Sample> {
        self.run(WARM_UP, &mut next).await?;
        self.run(span, next).await
    }
}

impl Connection {
    pub async fn open(server: &Server, method: &str, path: &str, token: &str) -> Result<Self> {
        let stream = TcpStream::connect(&server.address).await?;
        stream.set_nodelay(true)?;
        let head = format!(
            "{method} {path} HTTP/1.1\r\nhost: localhost\r\nauthorization: Bearer {token}\r\n\
             content-type: application/json\r\ncontent-length: "
        );
        Ok(Self { stream, head, is_gateway: false, buffer: Vec::with_capacity(4096) })
    }

    /// Fails unless the answer is a success that holds `expected`. Returns how long it took.
    pub async fn exchange(
        &mut self,
        body: &str,
        expected: impl Into<Expected>,
    ) -> Result<Duration> {
        let request = match self.is_gateway {
            true => format!("{}{body}\r\n", self.head),
            false => format!("{}{}\r\n\r\n{body}", self.head, body.len()),
        };
        let began = Instant::now();
        self.stream.write_all(request.as_bytes()).await?;
        self.buffer.clear();
        while !is_whole(&self.buffer) {
            if self.stream.read_buf(&mut self.buffer).await? == 0 {
                return Err("the server closed the connection".into());
            }
        }
        let answer = self.answer();
        if !(self.is_gateway || answer.starts_with("HTTP/1.1 20")) || !expected.into().is_in(answer)
        {
            return Err(format!("a wrong answer to {body}:\n{answer}").into());
        }
        Ok(began.elapsed())
    }

    /// The last answer, head and all.
    pub fn answer(&self) -> &str {
        str::from_utf8(&self.buffer).unwrap_or_default()
    }
}

fn is_whole(buffer: &[u8]) -> bool {
    let mut lines = buffer.split_inclusive(|&byte| byte == b'\n');
    let (mut head_length, mut body_length) = (0, 0);
    lines.any(|line| {
        head_length += line.len();
        if let Some((name, value)) = line.split_at_checked("content-length:".len())
            && name.eq_ignore_ascii_case(b"content-length:")
        {
            body_length = String::from_utf8_lossy(value).trim().parse().unwrap_or(0);
        }
        line == b"\r\n"
    }) && buffer.len() >= head_length + body_length
}
