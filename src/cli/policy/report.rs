//! How `impact` and `replay` write their reports, and what they exit with.

use std::{
    io::{self, BufWriter, Write},
    process::ExitCode,
};

use serde::Serialize;

use super::{
    CANNOT_TELL,
    output::{Failure, say},
};
use crate::workbench::{
    Format,
    report::{Outcome, Report},
};

const ROWS_IN_TEXT: usize = 25;
const ROWS_ON_A_PAGE: usize = 2000;

#[derive(Debug, Clone, Copy, Default, clap::ValueEnum)]
enum ReportFormat {
    #[default]
    Text,
    #[value(alias = "md")]
    Markdown,
    Json,
    Html,
}

#[derive(Debug, clap::Args)]
pub struct ReportOptions {
    /// How to write the report
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    format: ReportFormat,
    /// Most rows in each table; JSON has all [default: 25, or 2000 in HTML]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    limit: Option<u32>,
}

impl ReportOptions {
    pub fn print(&self, report: Report<'_>, whole: &impl Serialize) -> Result<ExitCode, Failure> {
        let (outcome, limit) =
            (report.outcome, |default| self.limit.map_or(default, |it| it as usize));
        match self.format {
            ReportFormat::Text => say(report.render(Format::Text, limit(ROWS_IN_TEXT))),
            ReportFormat::Markdown => say(report.render(Format::Markdown, limit(ROWS_IN_TEXT))),
            ReportFormat::Html => say(report.page(limit(ROWS_ON_A_PAGE))?),
            ReportFormat::Json => {
                let mut output = BufWriter::new(io::stdout().lock());
                let written = serde_json::to_writer(&mut output, whole).map_err(io::Error::from);
                match written.and_then(|()| writeln!(output)).and_then(|()| output.flush()) {
                    Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                        return Err(error.into());
                    }
                    _ => {}
                }
            }
        }
        Ok(match outcome {
            Outcome::Safe => ExitCode::SUCCESS,
            Outcome::Breaks | Outcome::MayBreak => ExitCode::FAILURE,
            Outcome::CannotTell => CANNOT_TELL.into(),
        })
    }
}
