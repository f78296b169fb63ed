//! `key import`, with its progress bar.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
    time::Duration,
};

use indicatif::{ProgressBar, ProgressStyle};

use super::{Outcome, output::print};
use crate::{keys::import::import, policy::PolicySet, store::Store};

const BAR: &str = "{spinner} importing {wide_bar} {bytes} of {total_bytes}, {elapsed}";
/// For a pipe, whose length is not known.
const COUNTER: &str = "{spinner} importing {bytes}, {elapsed}";
const REDRAW_INTERVAL: Duration = Duration::from_millis(100);

pub async fn run(store: &Store, policy_set: &PolicySet, path: &Path) -> Outcome {
    let (input, length) =
        open(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    // It draws on standard error, and only if that is a terminal.
    let style = ProgressStyle::with_template(if length == 0 { COUNTER } else { BAR })?;
    let progress = ProgressBar::new(length).with_style(style);
    progress.enable_steady_tick(REDRAW_INTERVAL);
    let outcome = import(store, policy_set, progress.wrap_read(input)).await;
    progress.finish_and_clear();
    print(outcome?)
}

fn open(path: &Path) -> io::Result<(Box<dyn Read>, u64)> {
    if path == Path::new("-") {
        return Ok((Box::new(io::stdin()), 0));
    }
    let file = File::open(path)?;
    let length = file.metadata()?.len();
    Ok((Box::new(file), length))
}
