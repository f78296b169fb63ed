//! Holds calls of the key API to the caller's rate limit.

use std::{
    sync::{Arc, OnceLock},
    time::Instant,
};

use axum::{extract::Request, middleware::Next, response::Response};

use crate::http::{State, credentials::Admitted};

/// A call is counted as its credential is read, since the policies decide on it only later, inside a
/// transaction. So one that is refused gets its request back here.
pub async fn settle(app: State, mut request: Request, next: Next) -> Response {
    let began = Instant::now();
    let admitted = Admitted(Arc::new(OnceLock::new()));
    request.extensions_mut().insert(admitted.clone());
    let mut response = next.run(request).await;
    let Some(caller) = admitted.0.get() else { return response };
    match caller.origin.admission {
        Some(Ok(status)) if response.status().is_success() => {
            status.write_to(response.headers_mut())
        }
        _ => app.engine.withdraw(caller, began.elapsed()),
    }
    response
}
