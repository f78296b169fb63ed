//! The statements that make a PostgreSQL transaction durable and bounded in time.
//!
//! A pooler may give each transaction another session, so each sets what it needs itself.

use std::time::Duration;

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub statement: Duration,
    /// How long a transaction may be silent before the server ends it.
    pub silence: Duration,
}

/// A standby lags, so it could accept a key that was revoked.
const REFUSE_STANDBY: &str = "DO $$ BEGIN
    IF pg_is_in_recovery() THEN
        RAISE 'this server is a standby, which can miss revocations. Use the primary'
        USING ERRCODE = 'read_only_sql_transaction';
    END IF;
END $$";

/// For reads on a direct connection, which need no transaction.
pub fn session_settings(limits: Limits, schema: &str) -> String {
    settings("SET", limits, schema)
}

pub fn transaction_settings(limits: Limits, schema: &str) -> String {
    let settings = settings("SET LOCAL", limits, schema);
    format!("SET TRANSACTION ISOLATION LEVEL READ COMMITTED; {settings}")
}

/// Fails at once where nothing can be written, and makes the commit outlive a crash. The lock `lock_id`
/// shows other sessions whether the transaction has ended.
pub fn prepare_to_write(lock_id: i64) -> String {
    format!(
        "DO $$ BEGIN
            IF current_setting('transaction_read_only')::boolean THEN
                RAISE 'it is read-only' USING ERRCODE = 'read_only_sql_transaction';
            END IF;
            PERFORM set_config('synchronous_commit',
                replace(current_setting('synchronous_commit'), 'off', 'on'), true);
            PERFORM pg_advisory_xact_lock({lock_id});
        END $$"
    )
}

pub fn has_ended(lock_id: i64) -> String {
    format!("SELECT pg_try_advisory_xact_lock({lock_id})")
}

fn settings(set: &str, limits: Limits, schema: &str) -> String {
    let millis = |span: Duration| span.as_millis().clamp(1, i32::MAX as u128);
    // The server gives up first, so that a slow statement does not cost the pool its connections.
    let statement = limits.statement - limits.statement / 20;
    format!(
        "{set} statement_timeout = {}; {set} idle_in_transaction_session_timeout = {}; \
         {set} client_min_messages = warning; {set} search_path = {}; {REFUSE_STANDBY}",
        millis(statement),
        millis(limits.silence),
        quote(schema),
    )
}

pub fn quote(identifier: &str) -> String {
    format!("\"{}\"", identifier.replace('"', "\"\""))
}
