//! The OpenID AuthZEN Authorization API 1.0.

mod decide;
mod discovery;
mod evaluation;
mod model;
mod search;
mod transport;

use utoipa_axum::routes;

use super::Routes;

pub const TAG: &str = "AuthZEN";

pub fn router() -> Routes {
    Routes::default()
        .routes(routes!(evaluation::single))
        .routes(routes!(evaluation::batch))
        .routes(routes!(search::actions))
        .routes(routes!(discovery::metadata))
        .route_layer(axum::middleware::from_fn(transport::echo_request_id))
}
