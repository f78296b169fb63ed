//! The life of one connection, with the limits on slow clients.

use std::{
    convert::Infallible,
    io::{self, Read, Write},
    net::{IpAddr, Shutdown},
    pin::{Pin, pin},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use hyper::{
    server::conn::{http1, http2},
    service::service_fn,
};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::{client::new_request_id, dispatcher::Dispatcher, tls::HTTP_2};
use crate::domain::ApiError;

/// How late an idle connection may be closed.
const IDLE_CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// The request line and the headers, with their line endings.
const MAX_HEAD_BYTES: usize = 32 << 10;
/// Closing with unread input resets the connection, which can cost the client its error message.
const LINGER: Duration = Duration::from_secs(1);
/// Requests under way on one HTTP/2 connection.
const MAX_STREAMS: u32 = 100;
/// What an HTTP/2 client may send ahead of what was read.
const RECEIVE_WINDOW: u32 = 256 << 10;
const HTTP_2_PREFACE: &[u8] = b"PRI * ";
const PREFACE_PAUSE: Duration = Duration::from_millis(20);

pub struct Connection {
    pub peer: IpAddr,
    pub dispatcher: Arc<Dispatcher>,
    pub idle_timeout: Duration,
    pub draining: CancellationToken,
}

/// Counts of requests. Watching them costs a request less than a timer would.
#[derive(Default)]
struct Activity {
    begun: AtomicU64,
    ended: AtomicU64,
}

/// Ends a request also if its client cancels it.
struct UnderWay<'a>(&'a Activity);

impl Connection {
    pub async fn serve(self, mut stream: TcpStream, tls: Option<TlsAcceptor>) {
        _ = stream.set_nodelay(true);
        let Some(tls) = tls else {
            return match self.in_time(begins_http_2(&mut stream)).await {
                Some(true) => Box::pin(self.serve_http_2(stream)).await,
                Some(false) => self.serve_http_1(stream).await,
                None => {}
            };
        };
        match self.in_time(Box::pin(tls.accept(stream))).await {
            Some(stream) if stream.get_ref().1.alpn_protocol() == Some(HTTP_2) => {
                Box::pin(self.serve_http_2(stream)).await;
            }
            Some(stream) => Box::pin(self.serve_http_1(stream)).await,
            None => {}
        }
    }

    /// For what comes before the first request.
    async fn in_time<T>(&self, opening: impl Future<Output = io::Result<T>>) -> Option<T> {
        let draining = async {
            self.draining.cancelled().await;
            tokio::time::sleep(LINGER).await;
        };
        let opened = tokio::select! {
            opened = tokio::time::timeout(self.idle_timeout, opening) => opened.ok()?,
            () = draining => return None,
        };
        opened
            .inspect_err(
                |why| tracing::debug!(peer = %self.peer, "a connection failed to open: {why}"),
            )
            .ok()
    }

    async fn serve_http_1(&self, mut stream: impl AsyncRead + AsyncWrite + Unpin) {
        let activity = Activity::default();
        let service = service_fn(|request| async {
            let _under_way = activity.begin();
            Ok::<_, Infallible>(self.dispatcher.handle(request, self.peer).await)
        });
        let mut builder = http1::Builder::new();
        builder.header_read_timeout(None).writev(false);
        // The buffer's limit alone is loose: one read can carry a head well past it.
        builder.max_buf_size(MAX_HEAD_BYTES).max_header_size(MAX_HEAD_BYTES);
        // A client that has closed its sending side may still be waiting for the answer.
        builder.half_close(true);
        let connection = builder.serve_connection(TokioIo::new(&mut stream), service);
        if self.drive(connection, http1::Connection::graceful_shutdown, &activity, false).await {
            let closing = async {
                stream.shutdown().await?;
                tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
            };
            _ = tokio::time::timeout(LINGER, closing).await;
        }
    }

    async fn serve_http_2(&self, stream: impl AsyncRead + AsyncWrite + Unpin + 'static) {
        let (activity, peer) = (Arc::<Activity>::default(), self.peer);
        let service = service_fn(|request| {
            let (activity, dispatcher) = (activity.clone(), self.dispatcher.clone());
            async move {
                let _under_way = activity.begin();
                Ok::<_, Infallible>(dispatcher.handle(request, peer).await)
            }
        });
        let connection = http2::Builder::new(TokioExecutor::new())
            .max_concurrent_streams(MAX_STREAMS)
            .max_header_list_size(MAX_HEAD_BYTES as u32)
            .initial_connection_window_size(RECEIVE_WINDOW)
            .initial_stream_window_size(RECEIVE_WINDOW / 4)
            .serve_connection(TokioIo::new(stream), service);
        self.drive(connection, http2::Connection::graceful_shutdown, &activity, true).await;
    }

    /// Whether the connection came to its own end. `says_goodbye` winds down an idle one too.
    async fn drive<C: Future>(
        &self,
        connection: C,
        wind_down: fn(Pin<&mut C>),
        activity: &Activity,
        says_goodbye: bool,
    ) -> bool {
        let mut connection = pin!(connection);
        tokio::select! {
            biased;
            _ = &mut connection => return true,
            () = self.draining.cancelled() => {}
            () = activity.wait_until_idle(self.idle_timeout) => if !says_goodbye {
                return false;
            },
        }
        wind_down(connection.as_mut());
        tokio::select! {
            _ = connection => {}
            () = activity.wait_until_idle(LINGER) => {}
        }
        false
    }
}

async fn begins_http_2(stream: &mut TcpStream) -> io::Result<bool> {
    let mut first = [0; HTTP_2_PREFACE.len()];
    loop {
        let length = stream.peek(&mut first).await?;
        match first.get(..length).filter(|it| !it.is_empty() && HTTP_2_PREFACE.starts_with(it)) {
            Some(part) if part != HTTP_2_PREFACE => tokio::time::sleep(PREFACE_PAUSE).await,
            whole => return Ok(whole.is_some()),
        }
    }
}

/// Tells a client that there is no room for it, without waiting for anything.
pub fn refuse(stream: TcpStream) {
    let Ok(mut stream) = stream.into_std() else { return };
    let body = ApiError::unavailable().body();
    let response = format!(
        "HTTP/1.1 503 Service Unavailable\r\ncontent-type: application/json\r\n\
         content-length: {}\r\nretry-after: 1\r\nx-request-id: {}\r\nconnection: close\r\n\r\n{body}",
        body.len(),
        new_request_id()
    );
    _ = stream.read(&mut [0; 4096]);
    _ = stream.write(response.as_bytes());
    _ = stream.shutdown(Shutdown::Write);
}

impl Activity {
    fn begin(&self) -> UnderWay<'_> {
        self.begun.fetch_add(1, Relaxed);
        UnderWay(self)
    }

    /// Completes once no request has been under way for `timeout`. That covers a client that is idle,
    /// one that trickles its headers, and one that does not read its answer.
    async fn wait_until_idle(&self, timeout: Duration) {
        let mut idle = Duration::ZERO;
        while idle < timeout {
            let pause = IDLE_CHECK_INTERVAL.min(timeout - idle);
            let ended = self.ended.load(Relaxed);
            tokio::time::sleep(pause).await;
            idle = if self.begun.load(Relaxed) == ended { idle + pause } else { Duration::ZERO };
        }
    }
}

impl Drop for UnderWay<'_> {
    fn drop(&mut self) {
        self.0.ended.fetch_add(1, Relaxed);
    }
}
