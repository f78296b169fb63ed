//! The parts that these tests put around a server. All of them listen on loopback.

mod call;
mod each_gateway;
mod hosted;
mod middleware;
mod proxy;

use sendry_authz::{AuthzLayer, Engine, EngineOptions, Remote};

pub use call::Call;
pub(super) use each_gateway::through_each_gateway;
pub use hosted::{Away, Hosted, describe, echo};
pub use middleware::{FRAMEWORKS, Middleware};
pub use proxy::{BALANCER, CORS_ORIGIN, Kind, Proxy, Setup};

use crate::support::{Deployment, PATIENCE, Server};

pub const TRUST_LOOPBACK: [&str; 2] = ["--trusted-proxies", "127.0.0.1"];
pub const TRACEPARENT: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
pub const UNKNOWN_SERVICE_TOKEN: &str = "sn_svc_0000000000000000000000000000000000000000";

pub fn remote_layer(url: &str, service_token: &str) -> AuthzLayer {
    AuthzLayer::remote(Remote::new(url, service_token).unwrap().timeout(PATIENCE))
}

/// The layer in process, then the remote one.
pub async fn both_layers(deployment: &Deployment, server: &Server) -> [AuthzLayer; 2] {
    let engine = Engine::start(EngineOptions::new(&deployment.database.url)).await.unwrap();
    [AuthzLayer::in_process(engine), remote_layer(&server.url, &deployment.service_token)]
}

/// Makes the change feed unreadable, which to an engine is a database that is away.
pub async fn break_the_feed(deployment: &Deployment) {
    deployment.database.execute("ALTER TABLE changes RENAME TO hidden_changes").await;
}
