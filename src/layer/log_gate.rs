//! Keeps a fault that every request meets from flooding the log.

use std::{
    sync::Mutex,
    time::{Duration, Instant},
};

const PAUSE: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub struct LogGate {
    last_opened: Mutex<Option<Instant>>,
}

impl LogGate {
    /// True at most once a second.
    pub fn is_open(&self) -> bool {
        let Ok(mut last) = self.last_opened.try_lock() else { return false };
        let is_due = last.is_none_or(|last| last.elapsed() >= PAUSE);
        if is_due {
            *last = Some(Instant::now());
        }
        is_due
    }
}
