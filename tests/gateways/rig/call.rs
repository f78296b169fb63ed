//! A request that is sent exactly as written. Ordinary clients tidy up paths and headers.

use std::net::{Ipv4Addr, SocketAddr};

use bytes::Bytes;
use http::Request;
use http_body_util::{BodyExt, Full};
use hyper_util::rt::TokioIo;
use tokio::net::TcpSocket;

use crate::support::{PATIENCE, Reply};

#[derive(Debug, Clone)]
pub struct Call {
    pub method: String,
    pub target: String,
    pub headers: Vec<(String, String)>,
    body: Bytes,
    source: Ipv4Addr,
}

impl Call {
    /// `line` is a method and a target, such as `GET /v1/emails`.
    pub fn new(line: &str) -> Self {
        let (method, target) = line.split_once(' ').unwrap();
        let (method, target) = (method.to_owned(), target.to_owned());
        Self { method, target, headers: vec![], body: Bytes::new(), source: Ipv4Addr::LOCALHOST }
    }

    /// Adds a line, also when the header is there already.
    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.to_owned(), value.to_owned()));
        self
    }

    pub fn bearer(self, token: &str) -> Self {
        self.header("authorization", &format!("Bearer {token}"))
    }

    pub fn body(self, body: impl Into<Bytes>) -> Self {
        Self { body: body.into(), ..self }
    }

    /// Connects from another loopback address.
    pub fn source(self, source: &str) -> Self {
        Self { source: source.parse().unwrap(), ..self }
    }

    pub fn value_of(&self, wanted: &str) -> Option<&str> {
        self.headers.iter().find(|(name, _)| name == wanted).map(|(_, value)| value.as_str())
    }

    pub async fn to(&self, url: &str) -> Reply {
        let address = url.trim_start_matches("http://").parse().unwrap();
        tokio::time::timeout(PATIENCE, self.exchange(address)).await.unwrap()
    }

    async fn exchange(&self, address: SocketAddr) -> Reply {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind((self.source, 0).into()).unwrap();
        let stream = TokioIo::new(socket.connect(address).await.unwrap());
        let (mut sender, connection) = hyper::client::conn::http1::handshake(stream).await.unwrap();
        tokio::spawn(connection);
        let mut request = Request::builder().method(&*self.method).uri(&self.target);
        request = request.header("host", address.to_string());
        for (name, value) in &self.headers {
            request = request.header(name, value.as_bytes());
        }
        let request = request.body(Full::new(self.body.clone())).unwrap();
        let (head, body) = sender.send_request(request).await.unwrap().into_parts();
        let text = String::from_utf8(body.collect().await.unwrap().to_bytes().into()).unwrap();
        let body = serde_json::from_str(&text).unwrap_or_default();
        Reply { status: head.status.as_u16(), headers: head.headers, text, body }
    }
}
