//! `policy replay`.

use std::{
    fs::File,
    io::{BufWriter, Write},
    path::PathBuf,
    process::ExitCode,
};

use super::{output::Failure, report::ReportOptions};
use crate::{
    cli::progress,
    workbench::{
        Workspace,
        replay::{Replay, each_line},
    },
};

#[derive(Debug, clap::Args)]
pub struct Options {
    /// Decision logs, plain or gzip; - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Also write a JSON line for each decision that changes to this new file
    #[arg(long, value_name = "FILE")]
    changes: Option<PathBuf>,
    #[command(flatten)]
    report: ReportOptions,
}

pub fn run(options: Options, workspace: &Workspace) -> Result<ExitCode, Failure> {
    // It overwrites nothing, as a slip of the shell's wildcard would make that a log.
    let create = |path: &PathBuf| {
        File::create_new(path).map_err(|why| format!("cannot create {}: {why}", path.display()))
    };
    let mut details = options.changes.as_ref().map(create).transpose()?.map(BufWriter::new);
    let mut replay = Replay::new(&workspace.policy_set, details.as_mut().map(|it| it as _));
    for path in &options.files {
        let mut written = Ok(());
        let read = each_line(progress::open(path, "replaying")?, |line, number| {
            written = replay.add(line, || format!("{}:{number}", path.display()));
            written.is_ok()
        });
        read.map_err(|error| progress::cannot_read(path, &error))?;
        written.map_err(|error| format!("cannot write the changes: {error}"))?;
    }
    let findings = replay.finish();
    details.as_mut().map(Write::flush).transpose()?;
    options.report.print(findings.report(), &findings)
}
