//! The life of one connection, with the limits on slow clients.

use std::{
    convert::Infallible,
    io::{Read, Write},
    net::{IpAddr, Shutdown},
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use tokio::{io::AsyncWriteExt, net::TcpStream};
use tokio_util::sync::CancellationToken;

use super::{client::new_request_id, dispatcher::Dispatcher};
use crate::domain::ApiError;

/// How late an idle connection may be closed.
const IDLE_CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// The request line and the headers, with their line endings.
const MAX_HEAD_BYTES: usize = 32 << 10;
/// Closing with unread input resets the connection, which can cost the client its error message.
const LINGER: Duration = Duration::from_secs(1);

pub async fn serve(
    mut stream: TcpStream,
    peer: IpAddr,
    dispatcher: Arc<Dispatcher>,
    idle_timeout: Duration,
    draining: CancellationToken,
) {
    _ = stream.set_nodelay(true);
    // Odd while a request is under way. Watching this costs a request less than a timer would.
    let steps = AtomicU64::new(0);
    let service = service_fn(|request| async {
        steps.fetch_add(1, Relaxed);
        let response = dispatcher.handle(request, peer).await;
        steps.fetch_add(1, Relaxed);
        Ok::<_, Infallible>(response)
    });
    {
        let mut builder = http1::Builder::new();
        builder.header_read_timeout(None).writev(false);
        // The buffer's limit alone is loose: one read can carry a head well past it.
        builder.max_buf_size(MAX_HEAD_BYTES).max_header_size(MAX_HEAD_BYTES);
        // A client that has closed its sending side may still be waiting for the answer.
        builder.half_close(true);
        let mut connection = pin!(builder.serve_connection(TokioIo::new(&mut stream), service));
        tokio::select! {
            biased;
            _ = &mut connection => {}
            () = draining.cancelled() => {
                connection.as_mut().graceful_shutdown();
                let patience = if is_busy(&steps) { Duration::MAX } else { LINGER };
                _ = tokio::time::timeout(patience, connection).await;
                return;
            }
            () = wait_until_idle(&steps, idle_timeout) => return,
        }
    }
    _ = stream.shutdown().await;
    _ = tokio::time::timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
}

/// Tells a client that there is no room for it, without waiting for anything.
pub fn refuse(stream: TcpStream) {
    let Ok(mut stream) = stream.into_std() else { return };
    let body = serde_json::json!({ "error": ApiError::unavailable() }).to_string();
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

fn is_busy(steps: &AtomicU64) -> bool {
    steps.load(Relaxed) % 2 == 1
}

/// Completes once no request has been under way for `timeout`. That covers a client that is idle,
/// one that trickles its headers, and one that does not read its answer.
async fn wait_until_idle(steps: &AtomicU64, timeout: Duration) {
    let mut idle = Duration::ZERO;
    while idle < timeout {
        let pause = IDLE_CHECK_INTERVAL.min(timeout - idle);
        let before = steps.load(Relaxed);
        tokio::time::sleep(pause).await;
        let is_idle = steps.load(Relaxed) == before && !is_busy(steps);
        idle = if is_idle { idle + pause } else { Duration::ZERO };
    }
}
