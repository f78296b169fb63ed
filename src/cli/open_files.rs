//! Limits the number of connections by the files that the process may open.
//!
//! Clients that took the last descriptor would leave none for the database or the policy files.

use super::Outcome;

/// For the listener, the runtime, logs, policy files and telemetry.
const RESERVED: u64 = 64;
/// A SQLite connection has two files, and PostgreSQL's two pools double while they are renewed.
const RESERVED_PER_POOL_SLOT: u64 = 4;

/// Raises the soft limit as far as is needed and allowed. Returns how many connections then fit.
pub fn room_for_connections(wanted: usize, pool_size: u32) -> Outcome<usize> {
    let reserved = RESERVED + RESERVED_PER_POOL_SLOT * u64::from(pool_size);
    let needed = reserved.saturating_add(wanted as u64);
    let limit = rlimit::increase_nofile_limit(needed)?;
    if limit >= needed {
        return Ok(wanted);
    }
    let advice = format!("raise it to {needed} with ulimit -n or LimitNOFILE");
    let room = limit.saturating_sub(reserved);
    if room == 0 {
        return Err(format!("a limit of {limit} open files is too low to serve: {advice}").into());
    }
    tracing::warn!("a limit of {limit} open files leaves room for {room} connections: {advice}");
    Ok(room as usize)
}
