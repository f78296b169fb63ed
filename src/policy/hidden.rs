//! Finds the policy files that a leading dot keeps from being loaded.

use std::{
    fs,
    path::{Path, PathBuf},
};

use super::folder::is_policy_name;

const VERSION_CONTROL: [&str; 4] = [".git", ".hg", ".jj", ".svn"];

/// The policy files at `path` or up to `depth` folders below it, sorted. What tools keep for
/// themselves is left out.
pub fn hidden_policies(path: &Path, depth: usize) -> Vec<PathBuf> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    if belongs_to_a_tool(&name) {
        return Vec::new();
    }
    if !path.is_dir() {
        return Vec::from_iter(is_policy_name(&name).then(|| path.to_owned()));
    }
    let Some(depth) = depth.checked_sub(1) else { return Vec::new() };
    let entries = fs::read_dir(path).into_iter().flatten().flatten();
    let mut found = Vec::new();
    for entry in entries {
        // A link to a folder could lead in a circle.
        let is_link = entry.file_type().is_ok_and(|kind| kind.is_symlink());
        found.extend(hidden_policies(&entry.path(), if is_link { 0 } else { depth }));
    }
    found.sort();
    found
}

/// Kubernetes keeps a volume's files in `..data` and `..2030_01_09_…`; macOS and Emacs keep their
/// notes on `x.cedar` in `._x.cedar` and `.#x.cedar`.
fn belongs_to_a_tool(name: &str) -> bool {
    let is_volume = |rest: &str| {
        ["data", "data_tmp"].contains(&rest) || rest.starts_with(|c: char| c.is_ascii_digit())
    };
    VERSION_CONTROL.contains(&name)
        || name.strip_prefix("..").is_some_and(is_volume)
        || (is_policy_name(name) && ["._", ".#"].iter().any(|start| name.starts_with(start)))
}
