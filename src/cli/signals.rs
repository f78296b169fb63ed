//! What the server does on a signal.

use std::{io, time::Duration};

use tokio_util::sync::CancellationToken;

/// Reloads on SIGHUP. Cancels `stopping` on SIGTERM and completes `delay` later, or at once on
/// SIGINT. The handlers are in place on return.
#[cfg(unix)]
pub fn handle(
    delay: Duration,
    stopping: CancellationToken,
    reload: impl Fn(),
) -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut hangup = signal(SignalKind::hangup())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        let mut delayed = std::pin::pin!(async {
            terminate.recv().await;
            stopping.cancel();
            if !delay.is_zero() {
                tracing::info!("no longer ready; serving for another {delay:?}");
                tokio::time::sleep(delay).await;
            }
        });
        loop {
            tokio::select! {
                _ = hangup.recv() => reload(),
                () = &mut delayed => break,
                _ = interrupt.recv() => break,
            }
        }
    })
}

#[cfg(not(unix))]
pub fn handle(
    _: Duration,
    _: CancellationToken,
    _: impl Fn(),
) -> io::Result<impl Future<Output = ()>> {
    Ok(async { _ = tokio::signal::ctrl_c().await })
}
