//! What the commands that manage data print: one JSON object.

use std::io::{self, Write};

use serde::Serialize;

use super::Outcome;
use crate::store::{Cursor, PageRequest};

/// Which page of a list to print.
#[derive(clap::Args)]
pub struct Paging {
    /// Most entries to print, newest first
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = clap::value_parser!(u16).range(1..=10_000))]
    limit: u16,
    /// The next_cursor of the page before
    #[arg(long)]
    cursor: Option<Cursor>,
}

impl Paging {
    pub fn request(self) -> PageRequest {
        PageRequest { limit: self.limit.into(), after: self.cursor }
    }
}

pub fn print(value: impl Serialize) -> Outcome {
    Ok(writeln!(io::stdout(), "{}", serde_json::to_string(&value)?)?)
}
