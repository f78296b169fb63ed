//! Lists a policy folder and says what each file in it is for.

use std::{
    collections::HashSet,
    fs,
    path::{Path, PathBuf},
};

use super::{Location, Problem, Problems, SourceFile, sources};

/// What Notepad, TextEdit and Word add to a name, often without showing it.
const ADDED_BY_EDITORS: [&str; 5] = ["txt", "text", "rtf", "doc", "docx"];

/// The three parts of a policy folder.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    /// Everything outside the other two.
    Live,
    Tests,
    Invariants,
}

impl Part {
    /// The part that a top-level file or folder belongs to.
    fn of(top: &str) -> Self {
        match top {
            "tests" => Self::Tests,
            "invariants" => Self::Invariants,
            _ => Self::Live,
        }
    }

    /// How the names of its files end, in any letter case.
    pub fn extension(self) -> &'static str {
        if self == Self::Tests { ".toml" } else { ".cedar" }
    }
}

/// The files of one part, sorted by name.
#[derive(Debug, Default)]
pub struct Listing {
    pub files: Vec<SourceFile>,
    /// The paths of the files that are not loaded, such as notes and backups.
    pub others: Vec<PathBuf>,
}

impl Listing {
    /// Whatever cannot be read, or looks meant for loading but is misnamed, goes to `problems`.
    pub fn read(location: &Location, part: Part, problems: &mut Problems) -> Self {
        let folder = location.policies.as_deref();
        let mut walk = Walk { part, seen: HashSet::new(), names: Vec::new(), problems };
        match folder {
            Some(folder) => walk.descend(folder, ""),
            None => walk.names.extend(sources::built_in_policy_names().filter(|name| {
                name.split('/').next().map(Part::of) == Some(part)
                    && !name.split('/').any(|segment| segment.starts_with('.'))
            })),
        }
        let mut names = walk.names;
        names.sort();
        let mut listing = Self::default();
        for name in names {
            let path = folder.unwrap_or(Path::new("policies")).join(&name);
            let lower = name.to_lowercase();
            if lower.ends_with(part.extension()) {
                listing.files.extend(problems.note(match folder {
                    Some(folder) => SourceFile::read(folder, &name),
                    None => sources::built_in_policy(&name),
                }));
            } else if is_misnamed(&lower, part.extension()) {
                let message =
                    format!("would not be loaded: its name must end in {}", part.extension());
                let problem = Problem::unreadable(path.display(), message);
                problems.push(problem.with_help("rename it, or move it out of the folder"));
            } else {
                listing.others.push(path);
            }
        }
        listing
    }
}

/// Backups and editors' temporary files (`.cedar~`, `.cedar.tmp`) are not: they come and go.
fn is_misnamed(name: &str, extension: &str) -> bool {
    name.rsplit_once(extension).is_some_and(|(_, tail)| {
        let tail = tail.trim().trim_matches('.');
        tail.is_empty() || ADDED_BY_EDITORS.contains(&tail)
    })
}

struct Walk<'a> {
    part: Part,
    seen: HashSet<PathBuf>,
    names: Vec<String>,
    problems: &'a mut Problems,
}

impl Walk<'_> {
    /// Links are followed, but never in a circle.
    fn descend(&mut self, folder: &Path, prefix: &str) {
        let entries = fs::canonicalize(folder).and_then(|real| match self.seen.insert(real) {
            true => fs::read_dir(folder)?.collect(),
            false => Ok(Vec::new()),
        });
        let unreadable =
            |error| Problem::unreadable(folder.display(), format!("cannot be read: {error}"));
        let mut entries = self.problems.note(entries.map_err(unreadable)).unwrap_or_default();
        // Of two links to one folder the first wins, and it must be the same on every replica.
        entries.sort_by_cached_key(fs::DirEntry::file_name);
        for entry in entries {
            let name = entry.file_name().to_string_lossy().into_owned();
            if name.starts_with('.') || (prefix.is_empty() && Part::of(&name) != self.part) {
                continue;
            }
            if entry.path().is_dir() {
                self.descend(&entry.path(), &format!("{prefix}{name}/"));
            } else {
                self.names.push(format!("{prefix}{name}"));
            }
        }
    }
}
