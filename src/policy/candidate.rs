//! Which files a folder for a shadow set stands for.

use std::{fs, path::Path};

use super::{Location, holds_entities, holds_policies, policies_below};

/// `None` while the folder is empty. What the candidate does not bring is the live set's.
pub fn candidate_location(folder: &Path, live: &Location) -> Option<Location> {
    let is_hidden = |entry: fs::DirEntry| {
        entry.file_name().as_encoded_bytes().starts_with(b".") || entry.file_name() == "lost+found"
    };
    if fs::read_dir(folder).is_ok_and(|entries| entries.flatten().all(is_hidden)) {
        return None;
    }
    let found = Location::found_in(folder);
    let candidate = match (&found.policies, &found.entities) {
        (Some(_), Some(_)) => found,
        (Some(_), None) if !holds_policies(folder) => found,
        (None, Some(_)) if policies_below(folder).is_empty() => found,
        _ => Location {
            policies: Some(folder.to_owned()),
            entities: found.entities.filter(|it| holds_entities(it)),
        },
    };
    Some(candidate.or(live.clone()))
}
