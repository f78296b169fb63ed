//! Which folders a policy set is read from.

use std::{
    env, fmt, fs, io,
    path::{Path, PathBuf},
};

use super::folder::{holds_entities, holds_policies};

/// Where the files are. `None` is the copy built into the binary. Each folder stands on its own.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Location {
    /// The folder of Cedar policies.
    pub policies: Option<PathBuf>,
    /// The folder of the schema, plans and routes.
    pub entities: Option<PathBuf>,
}

impl Location {
    /// The `policies` and `entities` folders inside `root`. Loading fails if either is missing.
    pub fn under(root: impl AsRef<Path>) -> Self {
        let root = root.as_ref();
        Self { policies: Some(root.join("policies")), entities: Some(root.join("entities")) }
    }

    /// The given folders; for one not given, the working folder's if it is there.
    ///
    /// From inside `policies/` or `entities/`, the folder that holds them counts as the working one.
    pub fn resolve(policies: Option<PathBuf>, entities: Option<PathBuf>) -> Self {
        let given = Self { policies, entities };
        if given.policies.is_some() && given.entities.is_some() {
            return given;
        }
        given.or(Self::found_in(&enclosing_root().unwrap_or_default()))
    }

    /// Whichever of the two folders `root` holds.
    pub(crate) fn found_in(root: &Path) -> Self {
        // A broken link or a closed folder is an error to report, not a reason to use other rules.
        let is_there = |path: &PathBuf| {
            !fs::symlink_metadata(path).is_err_and(|error| error.kind() == io::ErrorKind::NotFound)
        };
        let find = |name| Some(root.join(name)).filter(is_there);
        Self { policies: find("policies"), entities: find("entities") }
    }

    /// These folders, with those of `other` in place of the built-in copies.
    pub(crate) fn or(self, other: Self) -> Self {
        Self {
            policies: self.policies.or(other.policies),
            entities: self.entities.or(other.entities),
        }
    }

    pub(crate) fn folders(&self) -> impl Iterator<Item = &Path> {
        [&self.policies, &self.entities].into_iter().filter_map(Option::as_deref)
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let show = |folder: &Option<PathBuf>| match folder {
            Some(path) => path.display().to_string(),
            None => "the built-in copy".to_owned(),
        };
        write!(f, "policies from {}, entities from {}", show(&self.policies), show(&self.entities))
    }
}

/// The way up to the set that the working folder is a part of, if it is part of one.
fn enclosing_root() -> Option<PathBuf> {
    let mut up = PathBuf::new();
    for folder in env::current_dir().ok()?.ancestors() {
        // Whatever its own name, a folder that holds a set is not a part of one.
        if Location::found_in(folder) != Location::default() {
            return None;
        }
        up.push("..");
        let is_part = match folder.ends_with("policies") {
            true => holds_policies(folder) || holds_entities(&folder.with_file_name("entities")),
            false => folder.ends_with("entities") && holds_entities(folder),
        };
        if is_part {
            return Some(up);
        }
    }
    None
}
