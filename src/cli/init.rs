//! `init`: gives the security team the built-in files to edit.

use std::{
    fs,
    io::{self, Write},
    path::Path,
};

use serde_json::json;

use super::{Outcome, output::print};
use crate::policy::built_in_files;

pub fn run(folder: &Path) -> Outcome {
    let (mut written, mut kept) = (Vec::new(), Vec::new());
    for (name, contents) in built_in_files() {
        let path = folder.join(name);
        let failed = |error: io::Error| format!("cannot write {}: {error}", path.display());
        path.parent().map(fs::create_dir_all).transpose().map_err(failed)?;
        match fs::File::create_new(&path).and_then(|mut file| file.write_all(contents)) {
            Ok(()) => written.push(path.display().to_string()),
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                kept.push(path.display().to_string());
            }
            Err(error) => return Err(failed(error).into()),
        }
    }
    print(json!({ "written": written, "kept": kept }))
}
