//! Lists a policy folder and says what each file in it is for.

use std::{
    collections::HashSet,
    fs, io,
    path::{Path, PathBuf},
};

use super::{
    Location, Problem, Problems, SourceFile,
    facts::SchemaVersion,
    sources::{self, DATA_FOLDER},
};

const DATA_EXTENSION: &str = ".json";
/// The built-in files of these names need a schema of version 0.2.
const SINCE_0_2: [&str; 2] = ["narrow-keys.", "lineage."];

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
        let Some(folder) = &location.policies else {
            let names = built_in_names(part, SchemaVersion::at(location));
            let read = sources::built_in_policy;
            return Self::of(Path::new("policies"), names, part.extension(), read, problems);
        };
        let names = Contents::list(folder, Some(part), problems).names;
        Self::of(folder, names, part.extension(), |name| SourceFile::read(folder, name), problems)
    }

    /// As [`Self::read`], for `entities/data/`, which need not exist.
    pub(super) fn read_data(location: &Location, problems: &mut Problems) -> Self {
        let Some(folder) = &location.entities else { return Self::default() };
        let data = folder.join(DATA_FOLDER);
        if fs::symlink_metadata(&data).is_err_and(|it| it.kind() == io::ErrorKind::NotFound) {
            return Self::default();
        }
        let names = Contents::list(&data, None, problems).names;
        let names = names.iter().map(|name| format!("{DATA_FOLDER}/{name}")).collect();
        let read = |name: &str| SourceFile::read_up_to(folder, name, sources::MAX_DATA_BYTES);
        Self::of(folder, names, DATA_EXTENSION, read, problems)
    }

    fn of(
        folder: &Path,
        names: Vec<String>,
        extension: &str,
        read: impl Fn(&str) -> Result<SourceFile, Problem>,
        problems: &mut Problems,
    ) -> Self {
        let mut listing = Self::default();
        for name in names {
            let (path, lower) = (folder.join(&name), name.to_lowercase());
            if lower.ends_with(extension) {
                listing.files.extend(problems.note(read(&name)));
            } else if is_misnamed(&lower, extension) {
                let message = format!("would not be loaded: its name must end in {extension}");
                let problem = Problem::unreadable(path.display(), message);
                problems.push(problem.with_help("rename it, or move it out of the folder"));
            } else {
                listing.others.push(path);
            }
        }
        listing
    }
}

fn built_in_names(part: Part, version: SchemaVersion) -> Vec<String> {
    let is_listed = |name: &String| {
        name.split('/').next().map(Part::of) == Some(part)
            && !name.split('/').any(|segment| segment.starts_with('.'))
            && (version >= SchemaVersion::V0_2 || !SINCE_0_2.iter().any(|it| name.contains(it)))
    };
    let mut names: Vec<String> = sources::built_in_policy_names().filter(is_listed).collect();
    names.sort();
    names
}

pub(super) fn is_policy_name(name: &str) -> bool {
    name.to_lowercase().ends_with(Part::Live.extension())
}

/// `name` is the path inside the entities folder.
pub(super) fn is_data_name(name: &Path) -> bool {
    name.starts_with(DATA_FOLDER) && name.to_string_lossy().to_lowercase().ends_with(DATA_EXTENSION)
}

/// Whether the set at `location` can be made of this file.
pub fn is_loaded(location: &Location, path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let inside = location.entities.as_ref().and_then(|folder| path.strip_prefix(folder).ok());
    is_policy_name(&name)
        || sources::ENTITY_FILES.contains(&&*name)
        || inside.is_some_and(is_data_name)
}

/// Whether a policy file lies directly in `folder`.
pub fn holds_policies(folder: &Path) -> bool {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut names = entries.map(|entry| entry.file_name().to_string_lossy().to_lowercase());
    names.any(|name| {
        !name.starts_with('.')
            && (is_policy_name(&name) || is_misnamed(&name, Part::Live.extension()))
    })
}

/// Whether a schema, plans or routes lie directly in `folder`.
pub fn holds_entities(folder: &Path) -> bool {
    sources::ENTITY_FILES.iter().any(|name| folder.join(name).exists())
}

/// Backups and editors' temporary files (`.cedar~`, `.cedar.tmp`) are not: they come and go.
fn is_misnamed(name: &str, extension: &str) -> bool {
    name.rsplit_once(extension).is_some_and(|(_, tail)| {
        let tail = tail.trim().trim_matches('.');
        tail.is_empty() || ADDED_BY_EDITORS.contains(&tail)
    })
}

/// What is in a folder, at any depth.
#[derive(Debug, Default)]
pub struct Contents {
    /// The files, by their sorted paths inside the folder.
    pub names: Vec<String>,
    /// The files and folders whose names start with a dot.
    pub hidden: Vec<PathBuf>,
    /// Each `lost+found` that may not be opened.
    pub closed: Vec<PathBuf>,
}

impl Contents {
    /// Lists one part of `folder`, or all of it. What cannot be listed goes to `problems`.
    pub fn list(folder: &Path, part: Option<Part>, problems: &mut Problems) -> Self {
        let mut walk = Walk { part, seen: HashSet::new(), found: Self::default(), problems };
        walk.descend(folder, "");
        walk.found.names.sort();
        walk.found
    }
}

struct Walk<'a> {
    part: Option<Part>,
    seen: HashSet<PathBuf>,
    found: Contents,
    problems: &'a mut Problems,
}

impl Walk<'_> {
    /// Links are followed, but never in a circle.
    fn descend(&mut self, folder: &Path, prefix: &str) {
        let entries = fs::canonicalize(folder).and_then(|real| match self.seen.insert(real) {
            true => fs::read_dir(folder)?.collect(),
            false => Ok(Vec::new()),
        });
        // Every ext4 volume has one that only root may open. Any other closed folder may hold rules.
        let is_denied = |error: &io::Error| error.kind() == io::ErrorKind::PermissionDenied;
        if !prefix.is_empty()
            && folder.ends_with("lost+found")
            && entries.as_ref().is_err_and(is_denied)
        {
            return self.found.closed.push(folder.to_owned());
        }
        let unreadable =
            |error| Problem::unreadable(folder.display(), format!("cannot be read: {error}"));
        let mut entries = self.problems.note(entries.map_err(unreadable)).unwrap_or_default();
        // Of two links to one folder the first wins, and it must be the same on every replica.
        entries.sort_by_cached_key(fs::DirEntry::file_name);
        for entry in entries {
            let name = entry.file_name().to_string_lossy().into_owned();
            if prefix.is_empty() && self.part.is_some_and(|part| part != Part::of(&name)) {
                continue;
            }
            if name.starts_with('.') {
                self.found.hidden.push(entry.path());
            } else if entry.path().is_dir() {
                self.descend(&entry.path(), &format!("{prefix}{name}/"));
            } else {
                self.found.names.push(format!("{prefix}{name}"));
            }
        }
    }
}
