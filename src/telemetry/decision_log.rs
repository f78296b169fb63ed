//! The decision log: JSON Lines, written by a thread of its own. A request never waits for it.

use std::{
    fs,
    io::{self, Write},
    mem,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
        mpsc,
    },
    thread,
    time::Duration,
};

use super::decision_line::Line;
use crate::{
    domain::redact,
    engine::{Counter, DecisionRecord},
};

/// Past this many waiting lines, more are dropped and counted.
const QUEUE_LENGTH: usize = 32_768;
const LINES_PER_WRITE: usize = 512;
/// The writer sleeps between batches, so that no request has to wake it.
const PAUSE: Duration = Duration::from_millis(20);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Keep {
    /// Every verdict
    #[default]
    All,
    /// Only denials
    Denials,
}

#[derive(Debug)]
pub struct DecisionLog {
    keep: Keep,
    queue: mpsc::SyncSender<Message>,
    must_reopen: Arc<AtomicBool>,
    dropped: Arc<Counter>,
}

enum Message {
    Line(Box<Line>),
    /// The writer drops the sender once it has written every earlier line.
    Flush(mpsc::Sender<()>),
}

impl DecisionLog {
    /// Appends to the file, or with the path `-` to standard output.
    pub fn open(path: &Path, keep: Keep) -> io::Result<Self> {
        let (queue, messages) = mpsc::sync_channel(QUEUE_LENGTH);
        let log = Self { keep, queue, must_reopen: Arc::default(), dropped: Arc::default() };
        let writer = Writer {
            output: open(path)?,
            path: path.to_owned(),
            is_failing: false,
            must_reopen: log.must_reopen.clone(),
            dropped: log.dropped.clone(),
        };
        thread::Builder::new()
            .name("decision-log".to_owned())
            .spawn(move || writer.run(&messages))?;
        Ok(log)
    }

    /// Goes on in a new file of the same name, after the old one was moved away.
    pub fn reopen(&self) {
        self.must_reopen.store(true, Relaxed);
    }

    pub(super) fn write(&self, record: &DecisionRecord<'_>) {
        if self.keep == Keep::Denials && record.verdict.is_allowed() {
            return;
        }
        if self.queue.try_send(Message::Line(Box::new(Line::of(record)))).is_err() {
            self.dropped.add(1);
        }
    }

    /// Blocks until every line so far is written.
    pub(super) fn flush(&self) {
        let (done, waiting) = mpsc::channel();
        _ = self.queue.send(Message::Flush(done));
        _ = waiting.recv();
    }

    pub(super) fn dropped(&self) -> Arc<Counter> {
        self.dropped.clone()
    }
}

struct Writer {
    output: Box<dyn Write + Send>,
    path: PathBuf,
    is_failing: bool,
    must_reopen: Arc<AtomicBool>,
    dropped: Arc<Counter>,
}

impl Writer {
    fn run(mut self, messages: &mpsc::Receiver<Message>) {
        while let Ok(first) = messages.recv() {
            let batch = [first].into_iter().chain(messages.try_iter()).take(LINES_PER_WRITE);
            let (mut lines, mut flushes) = (Vec::new(), Vec::new());
            for message in batch {
                match message {
                    Message::Line(line) => lines.push(line.render()),
                    Message::Flush(done) => flushes.push(done),
                }
            }
            self.append(&lines);
            drop(flushes);
            if lines.len() < LINES_PER_WRITE {
                thread::sleep(PAUSE);
            }
        }
    }

    fn append(&mut self, lines: &[String]) {
        if self.must_reopen.swap(false, Relaxed) {
            match open(&self.path) {
                Ok(output) => self.output = output,
                Err(error) => tracing::error!("cannot reopen the decision log: {error}"),
            }
        }
        // A write that failed may have left half a line, which must not spoil the next.
        let start = if self.is_failing { "\n" } else { "" };
        let text = format!("{start}{}", redact(&lines.concat()));
        match self.output.write_all(text.as_bytes()).and_then(|()| self.output.flush()) {
            Ok(()) => self.is_failing = false,
            Err(error) => {
                self.dropped.add(lines.len() as u64);
                if !mem::replace(&mut self.is_failing, true) {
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
    Ok(Box::new(fs::File::options().append(true).create(true).open(path)?))
}
