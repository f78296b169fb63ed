//! The decision log: JSON Lines, written by a thread of its own. A request never waits for it.

use std::{
    cell::RefCell,
    fs,
    io::{self, Read, Seek, SeekFrom, Write},
    mem,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::Duration,
};

use parking_lot::Mutex;

use super::decision_line::LineWriter;
use crate::{
    domain::redact,
    engine::{Counter, DecisionRecord},
};

/// Past this many waiting bytes, more lines are dropped and counted.
const MAX_WAITING_BYTES: usize = 32 << 20;
/// The writer sleeps between batches, so that no request has to wake it.
const PAUSE: Duration = Duration::from_millis(10);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Keep {
    /// Every verdict
    #[default]
    All,
    /// Only denials
    Denials,
}

pub struct DecisionLog {
    keep: Keep,
    has_facts: bool,
    shared: Arc<Shared>,
}

struct Shared {
    waiting: Mutex<Lines>,
    file: Mutex<File>,
    must_reopen: AtomicBool,
    dropped: Arc<Counter>,
}

#[derive(Default)]
struct Lines {
    bytes: Vec<u8>,
    count: u64,
}

struct File {
    output: Box<dyn Write + Send>,
    path: PathBuf,
    is_failing: bool,
    /// Changes places with the waiting lines, so that neither buffer is made anew.
    batch: Lines,
}

impl DecisionLog {
    /// Appends to the file, or with the path `-` to standard output.
    pub fn open(path: &Path, keep: Keep, has_facts: bool) -> io::Result<Self> {
        let (waiting, must_reopen, dropped, batch) = Default::default();
        let file = File { output: open(path)?, path: path.to_owned(), is_failing: false, batch };
        let shared = Arc::new(Shared { waiting, file: file.into(), must_reopen, dropped });
        let log = Arc::downgrade(&shared);
        let write = move || {
            while log.upgrade().map(|it| it.write_waiting()).is_some() {
                thread::sleep(PAUSE);
            }
        };
        thread::Builder::new().name("decision-log".to_owned()).spawn(write)?;
        Ok(Self { keep, has_facts, shared })
    }

    /// Goes on in a new file of the same name, after the old one was moved away.
    pub fn reopen(&self) {
        self.shared.must_reopen.store(true, Relaxed);
    }

    pub(super) fn write(&self, record: &DecisionRecord<'_>) {
        thread_local!(static WRITER: RefCell<LineWriter> = RefCell::default());
        if self.keep == Keep::Denials && record.verdict.is_allowed() {
            return;
        }
        WRITER.with_borrow_mut(|writer| {
            let line = writer.line(record, self.has_facts);
            let mut waiting = self.shared.waiting.lock();
            let Some(line) = line.filter(|_| waiting.bytes.len() <= MAX_WAITING_BYTES) else {
                return self.shared.dropped.add(1);
            };
            waiting.bytes.extend_from_slice(line);
            waiting.count += 1;
        });
    }

    /// Blocks until every line so far is written.
    pub(super) fn flush(&self) {
        self.shared.write_waiting();
    }

    pub(super) fn dropped(&self) -> Arc<Counter> {
        self.shared.dropped.clone()
    }
}

impl std::fmt::Debug for DecisionLog {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("DecisionLog").finish_non_exhaustive()
    }
}

impl Shared {
    fn write_waiting(&self) {
        let File { output, path, is_failing, batch } = &mut *self.file.lock();
        batch.bytes.clear();
        batch.count = 0;
        mem::swap(batch, &mut self.waiting.lock());
        if self.must_reopen.swap(false, Relaxed) {
            match open(path) {
                Ok(new) => *output = new,
                Err(error) => tracing::error!("cannot reopen the decision log: {error}"),
            }
        }
        if batch.count == 0 {
            return;
        }
        let mut append = || {
            // A write that failed may have left half a line, which must not spoil the next.
            output.write_all(if *is_failing { b"\n" } else { b"" })?;
            output.write_all(
                redact(str::from_utf8(&batch.bytes).map_err(io::Error::other)?).as_bytes(),
            )?;
            output.flush()
        };
        match append() {
            Ok(()) => *is_failing = false,
            Err(error) => {
                self.dropped.add(batch.count);
                if !mem::replace(is_failing, true) {
                    tracing::error!("cannot write the decision log: {error}");
                }
            }
        }
    }
}

fn open(path: &Path) -> io::Result<Box<dyn Write + Send>> {
    if path == "-" {
        return Ok(Box::new(io::stdout()));
    }
    let mut file = fs::File::options().append(true).create(true).open(path)?;
    // A process that was killed may have left half a line.
    if ends_in_mid_line(path).unwrap_or(false) {
        file.write_all(b"\n")?;
    }
    Ok(Box::new(file))
}

fn ends_in_mid_line(path: &Path) -> io::Result<bool> {
    let mut last = [b'\n'];
    if fs::metadata(path)?.is_file() {
        let mut file = fs::File::open(path)?;
        file.seek(SeekFrom::End(-1))?;
        file.read_exact(&mut last)?;
    }
    Ok(last != *b"\n")
}
