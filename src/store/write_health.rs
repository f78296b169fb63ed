//! Whether changes can be written.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;
use sea_orm::DbErr;

use super::error::Failure;

/// Why changes cannot be written.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum WriteFault {
    #[error("the database is read-only")]
    ReadOnly,
    #[error("a commit does not end, as when a synchronous standby is away")]
    CommitWaits,
    #[error("the last write failed; the log has the cause")]
    Failed,
}

#[derive(Debug, Default)]
pub struct WriteHealth {
    last_fault: Mutex<Option<WriteFault>>,
    overdue_commits: AtomicUsize,
}

/// Counts a commit as overdue for as long as it lives.
pub struct Overdue<'a>(&'a WriteHealth);

impl WriteHealth {
    pub fn fault(&self) -> Option<WriteFault> {
        if self.has_overdue_commit() {
            Some(WriteFault::CommitWaits)
        } else {
            *self.last_fault.lock()
        }
    }

    pub fn has_overdue_commit(&self) -> bool {
        self.overdue_commits.load(SeqCst) > 0
    }

    pub fn note_overdue(&self) -> Overdue<'_> {
        self.overdue_commits.fetch_add(1, SeqCst);
        Overdue(self)
    }

    pub fn note_commit(&self) {
        *self.last_fault.lock() = None;
    }

    pub fn note_failure(&self, error: &DbErr) {
        *self.last_fault.lock() = Some(match Failure::of(error) {
            Failure::Constraint | Failure::Encoding => return,
            Failure::ReadOnly => WriteFault::ReadOnly,
            _ => WriteFault::Failed,
        });
    }
}

impl Drop for Overdue<'_> {
    fn drop(&mut self) {
        self.0.overdue_commits.fetch_sub(1, SeqCst);
    }
}
