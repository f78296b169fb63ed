//! The ways in: the layer, forward auth, real gateways, the example service and the Python SDK.

mod balancer;
mod cases;
mod cors;
mod example;
mod forward_auth;
mod layer;
mod middleware;
mod proxied;
mod python_sdk;
mod rate_limits;
mod remote;
mod rig;
mod same_answers;

#[path = "../../examples/mail_service/app.rs"]
mod mail_service;
