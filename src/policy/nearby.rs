//! Finds policy files near the working folder that a [`Location`] passes over.

use std::{
    collections::VecDeque,
    fs,
    path::{Path, PathBuf},
};

use super::{
    Location, Problem,
    folder::{holds_entities, holds_policies, is_policy_name},
    unread::{is_within, not_loaded},
};

/// Deep enough for a folder that was renamed, and for the one that `init DIR` makes.
const MAX_DEPTH: usize = 2;
/// The working folder may be a home folder, or the root of the file system.
const MAX_FOLDERS: usize = 500;

/// A problem for each folder of policies in or just below `root`.
pub fn policies_below(root: &Path) -> Vec<Problem> {
    folders_below(root, holds_policies).iter().map(|it| passed_over(it, "policies")).collect()
}

/// A warning for each folder near `root` for which a built-in copy stands in, and for each policy
/// file that lies beside `policies/`. Nothing is said of the folders of `in_use`.
pub fn ignored_nearby(root: &Path, location: &Location, in_use: Option<&Location>) -> Vec<Problem> {
    let is_in_use = |path: &Path| {
        in_use.into_iter().flat_map(Location::folders).any(|folder| is_within(path, folder))
    };
    let mut ignored = Vec::new();
    let mut search = |name: &str, holds: fn(&Path) -> bool| {
        let above = fs::canonicalize(root).unwrap_or_default();
        let beside = location.folders().map(|folder| folder.with_file_name(name));
        let mut around = beside.chain(above.ancestors().skip(1).map(|folder| folder.join(name)));
        let mut found = folders_below(root, holds);
        if found.is_empty() {
            found.extend(around.find(|folder| holds(folder)));
        }
        ignored.extend(found.iter().filter(|it| !is_in_use(it)).map(|it| passed_over(it, name)));
    };
    if location.policies.is_none() {
        search("policies", holds_policies);
    }
    if location.entities.is_none() {
        search("entities", holds_entities);
    }
    ignored.extend(loose_policies(root, location));
    ignored
}

/// A warning for each policy file that lies beside `root`'s `policies/`, if that is in use.
pub fn loose_policies(root: &Path, location: &Location) -> Vec<Problem> {
    let own = location.policies.as_ref().filter(|it| is_within(&root.join("policies"), it));
    let Some(policies) = own else { return Vec::new() };
    let is_loose =
        |path: &PathBuf| is_policy_name(&path.to_string_lossy()) && !is_within(path, policies);
    let why = format!("it lies outside {}", policies.display());
    visible_entries(root).into_iter().filter(is_loose).map(|path| not_loaded(&path, &why)).collect()
}

fn passed_over(folder: &Path, name: &str) -> Problem {
    let message = format!("holds {name} that are not loaded");
    Problem::unreadable(folder.display(), message)
        .with_help(format!("to use them, give --{name} {}", folder.display()))
}

/// The topmost folders that `holds` is true of, nearest first.
fn folders_below(root: &Path, holds: fn(&Path) -> bool) -> Vec<PathBuf> {
    let (mut found, mut pending) = (Vec::new(), VecDeque::from([(root.to_owned(), 0)]));
    for _ in 0..MAX_FOLDERS {
        let Some((folder, depth)) = pending.pop_front() else { break };
        if holds(&folder) {
            found.push(folder);
        } else if depth < MAX_DEPTH {
            let inner = visible_entries(&folder).into_iter().filter(|path| path.is_dir());
            pending.extend(inner.take(MAX_FOLDERS).map(|path| (path, depth + 1)));
        }
    }
    found
}

fn visible_entries(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let visible = entries.filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    let mut paths: Vec<PathBuf> = visible.map(|entry| entry.path()).collect();
    paths.sort();
    paths
}
