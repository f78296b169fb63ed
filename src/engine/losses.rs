//! Losing a rule is the change that can open access unnoticed, so a loss is refused or named.

use std::collections::{HashMap, HashSet};

use crate::policy::{
    Location, NamedPolicy, PolicySet, Problem, SourceFile, Sources, empty_files, misstated_routes,
    policies_among_tests, unread_files,
};

const MAX_LOGGED: usize = 20;

/// A file that is being written again can be valid and yet lack its `forbid`s. One that stops
/// exactly between two policies cannot be told from a deliberate edit.
pub fn refuse_truncated(old: &Sources, new: &Sources) -> Result<(), Problem> {
    let is_cut = |old: &SourceFile, new: &SourceFile| {
        let rest = old.text.strip_prefix(&*new.text).filter(|rest| !rest.trim().is_empty());
        let is_mid_line = |rest: &str| !new.text.ends_with('\n') && !rest.starts_with('\n');
        let is_emptied = rest.is_some() || new.text.trim().is_empty();
        rest.is_some_and(is_mid_line) || (is_emptied && new.is_blank() && !old.is_blank())
    };
    let by_name: HashMap<_, _> = old.policies.iter().map(|old| (&old.name, old)).collect();
    let policies = new.policies.iter().filter_map(|new| Some((*by_name.get(&new.name)?, new)));
    let cut = policies.chain([(&old.routes, &new.routes)]).find(|(old, new)| is_cut(old, new));
    cut.map_or(Ok(()), |(_, file)| {
        let message = "looks half-written: it stops in mid-line, or before its first rule";
        Err(Problem::new(file, message).with_help("to drop all of its rules, delete the file"))
    })
}

/// A new folder that is still being copied can be valid and yet lack the built-in `forbid`s.
pub fn refuse_incomplete(built_in: &PolicySet, new: &PolicySet) -> Result<(), Problem> {
    let gone = dropped(built_in, new);
    let Some(first) = gone.first() else { return Ok(()) };
    let message = format!(
        "is not used yet: the new folder lacks {} of the built-in policies, such as \"{first}\"",
        gone.len()
    );
    let help = "if it is complete, send SIGHUP or restart";
    Err(Problem::unreadable("policies", message).with_help(help))
}

pub fn warn_of_dropped(old: &PolicySet, new: &PolicySet) {
    let gone = dropped(old, new);
    if !gone.is_empty() {
        let first = gone.get(..MAX_LOGGED).unwrap_or(&gone);
        tracing::warn!(count = gone.len(), ?first, "the new set drops policies");
    }
}

fn dropped<'a>(old: &'a PolicySet, new: &PolicySet) -> Vec<&'a str> {
    let kept: HashSet<&str> = new.policies().iter().map(NamedPolicy::id).collect();
    old.policies().iter().map(NamedPolicy::id).filter(|id| !kept.contains(id)).collect()
}

pub fn warn_of_empty_files(sources: &Sources) {
    warn_of(empty_files(&sources.policies).iter().map(Problem::on_one_line));
}

pub fn warn_of_idle_policies(rules: &PolicySet) {
    warn_of(rules.never_apply().iter().map(Problem::on_one_line));
}

pub fn warn_of_misstated_routes(sources: &Sources, rules: &PolicySet) {
    warn_of(misstated_routes(&sources.routes, rules.routes()).iter().map(Problem::on_one_line));
}

/// The files that are not read. Each is logged when it appears, not on every reload.
#[derive(Default)]
pub struct UnreadFiles(HashSet<String>);

impl UnreadFiles {
    pub fn warn_of_new(&mut self, location: &Location) {
        let unread = [unread_files(location), policies_among_tests(location)].concat();
        let lines: Vec<String> = unread.iter().map(Problem::on_one_line).collect();
        warn_of(lines.iter().filter(|line| !self.0.contains(*line)).cloned());
        self.0 = lines.into_iter().collect();
    }
}

fn warn_of(mut lines: impl Iterator<Item = String>) {
    lines.by_ref().take(MAX_LOGGED).for_each(|line| tracing::warn!("{line}"));
    let more = lines.count();
    if more > 0 {
        tracing::warn!("and {more} more, which `policy check` names");
    }
}
