//! Names the files in a set's folders that add nothing to it.

use std::{
    collections::HashSet,
    fs,
    path::{Path, PathBuf},
};

use super::{
    Location, Part, Problem, Problems, SourceFile,
    folder::{Contents, is_data_name, is_policy_name},
    hidden_policies,
    parse::{is_json_policy, json_policy},
    sources::ENTITY_FILES,
};

/// A problem for each file without a policy: one that was emptied by mistake has lost its `forbid`s.
pub fn empty_files(files: &[SourceFile]) -> Vec<Problem> {
    let problem = |file| {
        Problem::new(file, "holds no policy")
            .with_help("restore it, or if its rules are meant to go, delete the file")
    };
    files.iter().filter(|file| file.is_blank()).map(problem).collect()
}

/// A problem for each live file that holds policies in Cedar's JSON format, which would never apply.
pub fn json_policies(location: &Location) -> Vec<Problem> {
    let Some(folder) = &location.policies else { return Vec::new() };
    let names = Contents::list(folder, Some(Part::Live), &mut Problems::default()).names;
    let names = names.iter().filter(|name| name.to_lowercase().ends_with(".json"));
    let files = names.filter_map(|name| SourceFile::read(folder, name).ok());
    files.filter(|file| is_json_policy(&file.text)).map(|file| json_policy(&file)).collect()
}

/// A warning for each file that is not read. Suites and invariants report their own folders.
pub fn unread_files(location: &Location) -> Vec<Problem> {
    let mut unread = Vec::new();
    if let Some(folder) = &location.policies {
        let is_entity_file = |path: &Path| {
            let entities = location.entities.iter();
            let mut files = entities.flat_map(|folder| ENTITY_FILES.map(|name| folder.join(name)));
            files.any(|file| is_same(&file, path))
        };
        // What cannot be listed here stops the set from loading, and is reported then.
        let live = Contents::list(folder, Some(Part::Live), &mut Problems::default());
        let others = live.names.iter().filter(|name| !is_policy_name(name));
        let others = others.map(|name| folder.join(name)).filter(|path| !is_entity_file(path));
        unread.extend(others.map(|path| match path.exists() {
            true => not_loaded(&path, "a policy file's name ends in .cedar"),
            false => not_loaded(&path, "it is a link that leads nowhere"),
        }));
        unread.extend(live.closed.iter().map(|it| not_loaded(it, "this user may not open it")));
    }
    if let Some(folder) = &location.entities {
        let mut unlisted = Problems::default();
        let contents = Contents::list(folder, None, &mut unlisted);
        let others = contents.names.iter().filter(|name| {
            !ENTITY_FILES.contains(&name.as_str()) && !is_data_name(Path::new(name))
        });
        let others = others.map(|name| folder.join(name)).filter(|path| {
            !location.policies.as_ref().is_some_and(|policies| is_within(path, policies))
        });
        let why =
            format!("only {} and data/*.json are read from this folder", ENTITY_FILES.join(", "));
        unread.extend(others.map(|path| not_loaded(&path, &why)));
        if folder.is_dir() {
            unread.extend(unlisted.0);
        }
    }
    unread.extend(hidden_files(location));
    unread
}

/// A warning for each policy file under a dot name, unless a link makes it visible.
fn hidden_files(location: &Location) -> Vec<Problem> {
    let (mut known, mut hidden) = (HashSet::new(), Vec::new());
    for folder in [&location.policies, &location.entities].into_iter().flatten() {
        let contents = Contents::list(folder, None, &mut Problems::default());
        known.extend(contents.names.iter().filter_map(|name| real(&folder.join(name))));
        hidden.extend(contents.hidden.iter().flat_map(|path| hidden_policies(path, usize::MAX)));
    }
    hidden.retain(|path| known.insert(real(path).unwrap_or_else(|| path.clone())));
    let why = |path: &Path| match path
        .file_name()
        .is_some_and(|it| it.as_encoded_bytes().starts_with(b"."))
    {
        true => "its name starts with a dot",
        false => "it is in a folder whose name starts with a dot",
    };
    hidden.iter().map(|path| not_loaded(path, why(path))).collect()
}

/// A warning for each policy file under `tests/`, where it decides nothing.
pub fn policies_among_tests(location: &Location) -> Vec<Problem> {
    let Some(folder) = &location.policies else { return Vec::new() };
    let names = Contents::list(folder, Some(Part::Tests), &mut Problems::default()).names;
    let policies = names.iter().filter(|name| is_policy_name(name));
    policies.map(|name| not_loaded(&folder.join(name), "tests/ is for suites")).collect()
}

pub(super) fn not_loaded(path: &Path, why: &str) -> Problem {
    Problem::unreadable(path.display(), format!("is not loaded: {why}"))
}

fn real(path: &Path) -> Option<PathBuf> {
    fs::canonicalize(path).ok()
}

fn is_same(one: &Path, other: &Path) -> bool {
    real(one).is_some_and(|one| Some(one) == real(other))
}

pub(super) fn is_within(path: &Path, folder: &Path) -> bool {
    real(path).zip(real(folder)).is_some_and(|(path, folder)| path.starts_with(folder))
}
