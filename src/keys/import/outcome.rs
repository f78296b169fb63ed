//! What an import reports.

use std::{fmt, io};

use serde::Serialize;
use smol_str::SmolStr;

use crate::{domain::OrgId, store::StoreError};

/// Past this many faulty lines, the rest of the file is not read.
const MAX_FAULTS: usize = 20;

#[derive(Debug, Default, Serialize)]
pub struct Imported {
    pub imported: u64,
    pub organizations: usize,
    pub over_limit: Vec<OverLimit>,
}

/// An organization that now has more keys than its plan gives. All of them work.
#[derive(Debug, Serialize)]
pub struct OverLimit {
    pub org_id: OrgId,
    pub plan: SmolStr,
    pub limit: i64,
    pub key_count: i64,
}

#[derive(Debug, thiserror::Error)]
pub enum ImportError {
    #[error("nothing was imported:{0}")]
    Faults(Faults),
    #[error("nothing was imported: the file holds no keys")]
    Empty,
    #[error("nothing was imported: cannot read the file: {0}")]
    Read(#[from] io::Error),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// The first faulty lines, in order. They are found out of order, a batch at a time.
#[derive(Debug, Default)]
pub struct Faults {
    /// What the numbers count: lines, or the entries of an array.
    pub(super) unit: &'static str,
    first: Vec<(u64, String)>,
    has_more: bool,
}

impl Faults {
    pub(super) fn by(unit: &'static str) -> Self {
        Self { unit, ..Self::default() }
    }

    pub(super) fn add(&mut self, line: u64, problem: String) {
        let place = self.first.partition_point(|(earlier, _)| *earlier <= line);
        self.first.insert(place, (line, problem));
        self.has_more |= self.first.len() > MAX_FAULTS;
        self.first.truncate(MAX_FAULTS);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.first.is_empty()
    }

    pub(super) fn is_overfull(&self) -> bool {
        self.has_more
    }
}

impl fmt::Display for Faults {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (line, problem) in &self.first {
            write!(f, "\n  {} {line}: {problem}", self.unit)?;
        }
        if self.has_more {
            write!(f, "\n  and more; only the first {MAX_FAULTS} are shown")?;
        }
        Ok(())
    }
}
