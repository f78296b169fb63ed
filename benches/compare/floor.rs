//! The floor: bare axum, JSON in and out, and no work.

use std::time::Duration;

use axum::{Json, Router, routing::post, serve::ListenerExt};
use fastrand::Rng;
use serde::{Deserialize, Serialize};

use crate::{
    Result,
    data::HOT_KEYS,
    load::{Load, Sample, WARM_UP},
    process::{Server, free_address, on_the_server_core},
    traffic::{Question, USUAL_ADDRESS},
};

/// The argument that turns this program into the floor's server.
pub const COMMAND: &str = "serve-the-floor";
pub const BARE: &str = "/authorize";
/// It writes its answers in a row, as the product does.
pub const YIELDING: &str = "/yielding";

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
    let yielding = async move |input| {
        let output = echo(input).await;
        tokio::task::yield_now().await;
        output
    };
    let routes = Router::new().route(BARE, post(echo)).route(YIELDING, post(yielding));
    tokio::runtime::Runtime::new()?.block_on(async {
        let listener = tokio::net::TcpListener::bind(address).await?;
        let listener = listener.tap_io(|stream| _ = stream.set_nodelay(true));
        Ok(axum::serve(listener, routes).await?)
    })
}

/// Its server, which idles between runs.
pub struct Floor(Server);

impl Floor {
    pub async fn start() -> Result<Self> {
        let address = free_address()?;
        let mut command = on_the_server_core(std::env::current_exe()?);
        let floor = Self(Server::start(command.args([COMMAND, &address]), address)?);
        floor.measure(BARE, WARM_UP).await.map(|_| floor)
    }

    pub async fn measure(&self, path: &str, span: Duration) -> Result<Sample> {
        let rng = &mut Rng::with_seed(1);
        let mut next = || {
            let question = Question::of(rng.usize(..HOT_KEYS), rng);
            (question.body(USUAL_ADDRESS), r#""allowed":true"#.into())
        };
        let mut load = Load::connect(&self.0, path, &"x".repeat(47)).await?;
        load.run(WARM_UP / 10, &mut next).await?;
        load.run(span, next).await
    }
}
