//! Sets up each connection to PostgreSQL.

use std::time::Duration;

/// The promise needs a server that is never behind, and commits that outlive a crash.
const SAFEGUARDS: &str = "DO $$ BEGIN
    IF pg_is_in_recovery() THEN
        RAISE 'this server is a standby, which can miss revocations. Use the primary';
    END IF;
    IF current_setting('synchronous_commit') = 'off' THEN
        SET synchronous_commit = on;
    END IF;
END $$";

/// The statements that each new connection runs first.
pub fn session_settings(timeout: Duration, frozen_after: Duration) -> String {
    let millis = |span: Duration| span.as_millis().min(i32::MAX as u128);
    format!(
        "SET statement_timeout = {}; SET idle_in_transaction_session_timeout = {}; \
         SET default_transaction_isolation = 'read committed'; \
         SET client_min_messages = warning; {SAFEGUARDS}",
        millis(timeout),
        millis(frozen_after)
    )
}
