//! `policy fmt`: Cedar's own formatter, over the live policies and the invariants.

use std::{fs, io, path::Path};

use cedar_policy_formatter::{Config, policies_str_to_pretty};

use crate::policy::{Listing, Location, Part, Problem, Problems, SourceFile, parse_policies};

/// A file with the text that it should have.
#[derive(Debug)]
pub struct Change {
    pub file: SourceFile,
    text: String,
}

/// The files that are not formatted. If any file does not parse, there are only problems.
pub fn changes(location: &Location) -> Result<Vec<Change>, Problems> {
    let mut problems = Problems::default();
    let mut changes = Vec::new();
    for part in [Part::Live, Part::Invariants] {
        for file in Listing::read(location, part, &mut problems).files {
            // The formatter has no limits of its own, and no policy is left out of an empty result.
            if parse_policies(std::slice::from_ref(&file), &mut problems).is_empty() {
                continue;
            }
            let text = policies_str_to_pretty(&file.text, &Config::default())
                .map_err(|error| Problem::from_diagnostic(&file, error.as_ref()));
            let text = problems.note(text).filter(|text| **text != *file.text);
            changes.extend(text.map(|text| Change { file, text }));
        }
    }
    problems.or(changes)
}

impl Change {
    /// Replaces the file in one step, so that a running server never reads half of it.
    pub fn write(&self, folder: &Path) -> Result<(), Problem> {
        let replace = || -> io::Result<()> {
            let path = fs::canonicalize(folder.join(&*self.file.name))?;
            let draft = path.with_file_name(format!(".fmt-{}", std::process::id()));
            fs::write(&draft, &self.text)
                .and_then(|()| fs::set_permissions(&draft, fs::metadata(&path)?.permissions()))
                .and_then(|()| fs::rename(&draft, &path))
                .inspect_err(|_| drop(fs::remove_file(&draft)))
        };
        replace().map_err(|error| Problem::new(&self.file, format!("cannot be written: {error}")))
    }
}
