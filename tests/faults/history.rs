//! What happened in a run, on the one clock of the test process.

use std::{
    fmt,
    sync::{Mutex, MutexGuard},
    time::{Duration, Instant},
};

use super::nemesis::Fault;

/// The changes that the promise covers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Revoke,
    Rotate,
    Transfer,
    SignOut,
    Demote,
    Suspend,
}

impl Kind {
    pub const ALL: [Self; 6] =
        [Self::Revoke, Self::Rotate, Self::Transfer, Self::SignOut, Self::Demote, Self::Suspend];
}

/// From just before a call was sent to just after its answer came, since the start of the run.
#[derive(Debug, Clone, Copy)]
pub struct Span {
    pub start: Duration,
    pub end: Duration,
}

/// A token that may send email from the time it is issued until one change takes that away.
#[derive(Debug, Clone)]
pub struct Grant {
    pub token: String,
    pub issued: Duration,
}

/// One call that tried to take a grant away.
#[derive(Debug, Clone)]
pub struct Change {
    pub grant: usize,
    pub kind: Kind,
    /// The key, user or organization that its audit event must name.
    pub subject: String,
    pub replica: usize,
    pub span: Span,
    /// Otherwise it may or may not have taken effect.
    pub is_acknowledged: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Answer {
    Allowed,
    Denied,
    Unavailable,
    /// The connection failed.
    Silence,
}

#[derive(Debug, Clone, Copy)]
pub struct Check {
    pub grant: usize,
    pub replica: usize,
    pub span: Span,
    pub answer: Answer,
}

#[derive(Debug, Default, Clone)]
pub struct History {
    pub grants: Vec<Grant>,
    pub changes: Vec<Change>,
    pub checks: Vec<Check>,
    pub faults: Vec<(Fault, Span)>,
    /// Answers that no fault excuses, such as a 500, or a 401 for a good credential.
    pub surprises: Vec<String>,
}

pub struct Recorder {
    origin: Instant,
    history: Mutex<History>,
}

impl History {
    pub fn acknowledged(&self, kind: Kind) -> usize {
        self.changes.iter().filter(|change| change.kind == kind && change.is_acknowledged).count()
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { kind, subject, replica, span, .. } = self;
        write!(f, "{kind:?} of {subject} on replica {replica}, {:?} to {:?}", span.start, span.end)
    }
}

impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { grant, replica, span, answer } = self;
        write!(
            f,
            "grant {grant} {answer:?} on replica {replica}, {:?} to {:?}",
            span.start, span.end
        )
    }
}

impl Recorder {
    pub fn start() -> Self {
        Self { origin: Instant::now(), history: Mutex::default() }
    }

    pub fn now(&self) -> Duration {
        self.origin.elapsed()
    }

    pub fn history(&self) -> MutexGuard<'_, History> {
        self.history.lock().unwrap()
    }

    pub async fn time<T>(&self, call: impl Future<Output = T>) -> (Span, T) {
        let start = self.now();
        let outcome = call.await;
        (Span { start, end: self.now() }, outcome)
    }

    /// Returns the grant's number.
    pub fn grant(&self, token: &str) -> usize {
        let mut history = self.history();
        history.grants.push(Grant { token: token.to_owned(), issued: self.now() });
        history.grants.len() - 1
    }
}
