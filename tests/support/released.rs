//! The folder that `init` wrote in release 0.1, which people still have.

use std::{fs, path::Path};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/release-0.1");

/// Each file, with its path from the folder that holds `policies/` and `entities/`.
pub fn released_files() -> Vec<(String, Vec<u8>)> {
    let (mut files, mut folders) = (Vec::new(), vec![Path::new(ROOT).to_owned()]);
    while let Some(folder) = folders.pop() {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                folders.push(path);
            } else {
                let name = path.strip_prefix(ROOT).unwrap().to_str().unwrap();
                files.push((name.to_owned(), fs::read(&path).unwrap()));
            }
        }
    }
    files
}

/// The one policy that the upgrade step tells its owners to copy.
pub fn takeover_rule() -> &'static str {
    let file = include_str!("../../policies/address-limits.cedar");
    let rule = &file[file.find("@id(\"address.no-takeover\")").unwrap()..];
    rule.split_inclusive("};\n").next().unwrap()
}
