//! `init --diff`: how a folder differs from the built-in files. It writes nothing.

use std::{
    collections::BTreeSet,
    io::{self, Write},
    path::Path,
    time::Duration,
};

use similar::TextDiff;

use super::Outcome;
use crate::{
    domain::redact,
    policy::{Contents, Location, Problems, SourceFile, built_in_files, decode_text},
};

/// Past this, a file's diff is still right but no longer the shortest.
const DIFF_TIMEOUT: Duration = Duration::from_secs(2);

pub fn run(folder: &Path) -> Outcome {
    let mut problems = Problems::default();
    let mut own = list(folder, &mut problems)?;
    let mut built_in = built_in_files();
    built_in.sort();
    let (mut report, mut changed, mut missing) = (String::new(), 0, Vec::new());
    for (name, bytes) in built_in {
        let name = name.to_string_lossy().replace('\\', "/");
        if !own.remove(&name) {
            missing.push(name);
        } else if let Some(file) = problems.note(SourceFile::read(folder, &name)) {
            let diff = unified_diff(&file, &decode_text(bytes)?);
            changed += usize::from(!diff.is_empty());
            report += &diff;
        }
    }
    report.extend(missing.iter().map(|name| format!("missing: {name}\n")));
    report.extend(own.iter().map(|name| format!("extra: {name}\n")));
    if !report.is_empty() {
        report += &format!("{changed} changed, {} missing, {} extra\n", missing.len(), own.len());
    } else if problems.0.is_empty() {
        report = format!("{} does not differ from the built-in files\n", folder.display());
    }
    match io::stdout().write_all(redact(&report).as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(problems.or(())?),
    }
}

/// The names of the files in `policies/` and `entities/`, from `folder`.
fn list(folder: &Path, problems: &mut Problems) -> Outcome<BTreeSet<String>> {
    let Location { policies, entities } = Location::found_in(folder);
    if policies.is_none() && entities.is_none() {
        return Err(format!("there is no policies/ or entities/ in {}", folder.display()).into());
    }
    let mut names = BTreeSet::new();
    for (top, path) in [("policies", policies), ("entities", entities)] {
        let inside = path.map(|path| Contents::list(&path, None, problems).names);
        names.extend(inside.into_iter().flatten().map(|name| format!("{top}/{name}")));
    }
    Ok(names)
}

/// From the folder's text to the built-in one, so that the `+` lines are what there is to take over.
fn unified_diff(own: &SourceFile, built_in: &str) -> String {
    // Editors differ on whether the last line has an end.
    let [old, new] = [&*own.text, built_in]
        .map(|text| text.lines().flat_map(|line| [line, "\n"]).collect::<String>());
    let diff = TextDiff::configure().timeout(DIFF_TIMEOUT).diff_lines(old.as_str(), new.as_str());
    diff.unified_diff().header(&own.path, &format!("built-in/{}", own.name)).to_string()
}
