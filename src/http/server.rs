//! Accepts connections, up to a limit, and drains them at the end.

use std::{sync::Arc, time::Duration};

use tokio::net::TcpListener;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{
    App, Tls,
    connection::{self, Connection},
    dispatcher::Dispatcher,
};

/// How long requests under way get to finish once the server is told to stop.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(15);
const ACCEPT_RETRY_PAUSE: Duration = Duration::from_millis(100);

/// Serves until `stop` completes, and then until the requests under way are answered.
pub async fn serve(listener: TcpListener, app: App, stop: impl Future<Output = ()>) {
    let app = Arc::new(app);
    let dispatcher = Arc::new(Dispatcher::new(app.clone()));
    let (connections, draining) = (TaskTracker::new(), CancellationToken::new());
    let accepting = async {
        loop {
            match listener.accept().await {
                Ok((stream, _)) if connections.len() >= app.max_connections => {
                    app.engine.stats().shed.add(1);
                    // A handshake is more than an overloaded server can spare.
                    if app.tls.is_none() {
                        connection::refuse(stream);
                    }
                }
                Ok((stream, peer)) => {
                    let draining = draining.child_token();
                    let (peer, dispatcher) = (peer.ip(), dispatcher.clone());
                    let connection =
                        Connection { peer, dispatcher, idle_timeout: app.idle_timeout, draining };
                    connections
                        .spawn(connection.serve(stream, app.tls.as_deref().map(Tls::acceptor)));
                }
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(ACCEPT_RETRY_PAUSE).await;
                }
            }
        }
    };
    tokio::select! {
        () = accepting => {}
        () = stop => {}
    }
    drop(listener);
    tracing::info!(connections = connections.len(), "draining");
    draining.cancel();
    connections.close();
    if tokio::time::timeout(DRAIN_TIMEOUT, connections.wait()).await.is_err() {
        tracing::warn!(connections = connections.len(), "gave up waiting for connections");
    }
}
