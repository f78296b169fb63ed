//! The floor: bare axum, JSON in and out, and no work.

use std::time::Duration;

use axum::{Json, Router, routing::post, serve::ListenerExt};
use fastrand::Rng;
use serde::{Deserialize, Serialize};

use crate::{
    Result,
    data::HOT_KEYS,
    load::{Load, Sample},
    process::{Server, free_address, on_the_server_core},
    traffic::{Question, USUAL_ADDRESS},
};

/// The argument that turns this program into the floor's server.
pub const COMMAND: &str = "serve-the-floor";

#[derive(Deserialize)]
struct Input {
    token: String,
    action: String,
}

#[derive(Serialize)]
struct Output {
    allowed: bool,
    action: String,
}

pub fn serve(address: &str) -> Result<()> {
    let echo = async |Json(input): Json<Input>| {
        Json(Output { allowed: !input.token.is_empty(), action: input.action })
    };
    tokio::runtime::Runtime::new()?.block_on(async {
        let listener = tokio::net::TcpListener::bind(address).await?;
        let listener = listener.tap_io(|stream| _ = stream.set_nodelay(true));
        Ok(axum::serve(listener, Router::new().route("/authorize", post(echo))).await?)
    })
}

pub async fn measure(span: Duration) -> Result<Sample> {
    let address = free_address()?;
    let mut command = on_the_server_core(std::env::current_exe()?);
    let server = Server::start(command.args([COMMAND, &address]), address)?;
    let rng = &mut Rng::with_seed(1);
    let next = || {
        (Question::of(rng.usize(..HOT_KEYS), rng).body(USUAL_ADDRESS), r#""allowed":true"#.into())
    };
    let token = "x".repeat(47);
    Load::connect(&server, "/authorize", &token).await?.warm_up_and_run(span, next).await
}
