//! The rules in examples/policies, each dropped into the shipped set with its suite.

use std::{fs, path::Path};

use super::folder::{Folder, SCHEMA};

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/policies");

/// The name of each example, with a folder that has it installed.
fn installed() -> Vec<(String, Folder)> {
    let paths = fs::read_dir(EXAMPLES).unwrap().map(|entry| entry.unwrap().path());
    let install = |path: std::path::PathBuf| {
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        let suite = fs::read(Path::new(EXAMPLES).join(format!("tests/{name}.toml"))).unwrap();
        let folder = Folder::with_policy(&fs::read_to_string(path).unwrap());
        folder.write("policies/tests/extra.toml", suite);
        if name == "recipient-limit" {
            folder.policy("check").exits(1);
            folder.edit(
                SCHEMA,
                "domain_verified?: Bool,",
                "domain_verified?: Bool, recipients?: Long,",
            );
        }
        (name, folder)
    };
    let all: Vec<_> = paths.filter(|path| path.is_file()).map(install).collect();
    assert_eq!(all.len(), 6);
    all
}

#[test]
fn each_passes_its_suite_beside_the_shipped_ones_and_the_suite_needs_it() {
    for (name, folder) in installed() {
        println!("{name}");
        folder.policy("fmt --check").exits(0);
        folder.policy("check").exits(0).never_says("warning");
        folder.policy("test --require-coverage").exits(0);
        folder.remove("policies/extra.cedar").policy("test").exits(1).says("FAILED");
    }
}

#[test]
#[ignore = "needs cvc5"]
fn each_only_narrows_and_taking_it_away_widens() {
    let shipped = Folder::shipped();
    for (name, folder) in installed() {
        println!("{name}");
        folder.diff_from(&shipped, &[]).exits(0).says("Access is narrower");
        shipped.diff_from(&folder, &[]).exits(1).never_says("unknown").never_says("Lost");
    }
}
