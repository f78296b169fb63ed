//! Services that a test runs in its own process.

use std::net::SocketAddr;

use axum::{Json, Router, extract::Request};
use sendry_authz::Authorized;
use serde_json::{Map, Value, json};
use tokio::{
    net::{TcpListener, TcpSocket},
    task::JoinHandle,
};

/// Stops listening when dropped.
pub struct Hosted {
    pub url: String,
    task: JoinHandle<()>,
}

impl Hosted {
    pub async fn start(router: Router) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let service = router.into_make_service_with_connect_info::<SocketAddr>();
        Self { url, task: tokio::spawn(async { axum::serve(listener, service).await.unwrap() }) }
    }
}

impl Drop for Hosted {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// A port that refuses connections, and that nobody else can take meanwhile.
pub struct Away {
    pub url: String,
    _socket: TcpSocket,
}

impl Away {
    pub fn new() -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        Self { url: format!("http://{}", socket.local_addr().unwrap()), _socket: socket }
    }
}

/// A handler that tells what reached it. Repeated headers are joined with `, `.
pub async fn echo(request: Request) -> Json<Value> {
    let (head, body) = request.into_parts();
    let joined = |name| {
        let values = head.headers.get_all(name).iter();
        values.map(|value| value.to_str().unwrap()).collect::<Vec<_>>().join(", ")
    };
    let headers = head.headers.keys().map(|name| (name.to_string(), joined(name).into()));
    Json(json!({
        "line": format!("{} {}", head.method, head.uri),
        "headers": headers.collect::<Map<_, _>>(),
        "body_bytes": axum::body::to_bytes(body, usize::MAX).await.unwrap().len(),
    }))
}

/// A handler that tells what the layer gave it.
pub async fn describe(caller: Authorized) -> Json<Value> {
    Json(json!({
        "action": caller.action(),
        "principal": caller.principal(),
        "obligations": caller.obligations(),
        "request_id": caller.request_id(),
        "stale": caller.is_stale(),
        "debug": format!("{caller:?}"),
    }))
}
