//! Finds the folders that a `policy` command is about, and says first what it leaves out.

use std::path::Path;

use super::output::{Failure, warn, warn_of};
use crate::{
    policy::{
        Location, Problems, Sources, empty_files, ignored_nearby, policies_below, unread_files,
    },
    workbench::Workspace,
};

/// The folders of `--policies` and `--entities`, else those of the working folder.
pub fn find(given: &Location) -> Result<Location, Failure> {
    let location = Location::resolve(given.policies.clone(), given.entities.clone());
    let root = Path::new(".");
    if *given == Location::default() {
        refuse_built_in_beside_others(root, &location)?;
    }
    warn_of_gaps(root, &location, "");
    Ok(location)
}

/// One side of `policy diff`: what a server would load in `root`, which must hold a folder.
pub fn load_from(root: &Path) -> Result<Workspace, Failure> {
    let mut location = Location::found_in(root);
    if location == Location::default() {
        location = Location::under(root);
    }
    refuse_built_in_beside_others(root, &location)?;
    warn_of_gaps(root, &location, &format!(" for {}", root.display()));
    load(&location)
}

/// Loads the set, with a warning for each policy file that is empty and each misstated route.
pub fn load(location: &Location) -> Result<Workspace, Failure> {
    let workspace = load_for_check(location)?;
    warn_of(&empty_files(&workspace.sources.policies));
    warn_of(&workspace.misstated_routes());
    Ok(workspace)
}

/// Leaves empty files to `check`, unless they may be why the set does not load.
pub fn load_for_check(location: &Location) -> Result<Workspace, Failure> {
    let sources = Sources::read(location)?;
    let empty = empty_files(&sources.policies);
    Workspace::compile(location, sources)
        .map_err(|problems| Problems([empty, problems.0].concat()).into())
}

/// An answer about the built-in policies would be taken for one about the person's own.
fn refuse_built_in_beside_others(root: &Path, location: &Location) -> Result<(), Failure> {
    let others = if location.policies.is_none() { policies_below(root) } else { Vec::new() };
    Problems(others).or(()).map_err(|others| {
        let missing = root.join("policies");
        format!("there is no {}, but there are policies nearby:\n\n{others}", missing.display())
            .into()
    })
}

fn warn_of_gaps(root: &Path, location: &Location, side: &str) {
    let built_in = match (&location.policies, &location.entities) {
        (None, None) => Some("policies and entities"),
        (None, Some(_)) => Some("policies"),
        (Some(_), None) => Some("entities"),
        (Some(_), Some(_)) => None,
    };
    if let Some(what) = built_in {
        warn(format!("warning: using the built-in {what}{side}, as no folder of them was found"));
    }
    warn_of(&ignored_nearby(root, location, None));
    warn_of(&unread_files(location));
}
