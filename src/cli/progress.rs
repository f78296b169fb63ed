//! Progress bars. They draw on standard error, and only if that is a terminal.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
    time::Duration,
};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const REDRAW_INTERVAL: Duration = Duration::from_millis(100);

/// It clears itself when it is dropped.
pub fn bar(length: u64, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(&format!("{{spinner}} {template}, {{elapsed}}"));
    let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::new(length).with_style(style).with_finish(ProgressFinish::AndClear);
    bar.enable_steady_tick(REDRAW_INTERVAL);
    bar
}

/// The file, or with `-` standard input, with a bar that follows the reading.
pub fn open(path: &Path, verb: &str) -> Result<impl Read + use<>, String> {
    let opened = || -> io::Result<(Box<dyn Read>, u64)> {
        if path == Path::new("-") {
            return Ok((Box::new(io::stdin()), 0));
        }
        let file = File::open(path)?;
        let length = file.metadata()?.len();
        Ok((Box::new(file), length))
    };
    let (input, length) = opened().map_err(|error| cannot_read(path, &error))?;
    // The length of a pipe is not known.
    let count = if length == 0 { "{bytes}" } else { "{wide_bar} {bytes} of {total_bytes}" };
    Ok(bar(length, &format!("{verb} {count}")).wrap_read(input))
}

pub fn cannot_read(path: &Path, error: &io::Error) -> String {
    format!("cannot read {}: {error}", path.display())
}
