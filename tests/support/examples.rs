//! The rules in examples/policies, installed as their comments say.

use std::{collections::BTreeMap, fs, path::Path};

use sendry_authz::policy::built_in_files;

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/policies");
const SCHEMA: &str = "entities/schema.cedarschema";

pub fn example_names() -> Vec<String> {
    let paths = fs::read_dir(EXAMPLES).unwrap().map(|entry| entry.unwrap().path());
    let name = |path: std::path::PathBuf| path.file_stem().unwrap().to_str().unwrap().to_owned();
    let mut names: Vec<String> = paths.filter(|path| path.is_file()).map(name).collect();
    // Two examples edit the same suite, so the order of the folder must not decide theirs.
    names.sort();
    names
}

/// The shipped files with these examples, by their paths.
pub fn files_with_examples(names: &[&str]) -> BTreeMap<String, String> {
    let text = |(path, bytes): (std::path::PathBuf, &[u8])| {
        (path.to_str().unwrap().to_owned(), String::from_utf8(bytes.to_vec()).unwrap())
    };
    let mut files = Files(built_in_files().into_iter().map(text).collect());
    names.iter().for_each(|name| files.install(name));
    files.0
}

struct Files(BTreeMap<String, String>);

impl Files {
    fn install(&mut self, name: &str) {
        let policy = self.copy(&format!("{name}.cedar"), "policies");
        self.copy(&format!("tests/{name}.toml"), "policies");
        // The indented lines of the comment are what it says to add to the schema.
        let lines: Vec<&str> = policy.lines().filter_map(|it| it.strip_prefix("//   ")).collect();
        match name {
            "recipient-limit" => self.declare("type SendRequest = {", lines[0]),
            "high-risk-org" => self.declare("entity Org {", lines[0]),
            "quarantined-key" => self.declare("entity Key in [Org] {", lines[0]),
            "embargo" => {
                self.copy("data/embargo.json", "entities");
                self.file(SCHEMA).push_str(lines[0]);
                self.declare("type SendRequest = {", lines[1]);
            }
            "locked-domain" => {
                self.replace(SCHEMA, "\"domains:delete\", ", "");
                self.file(SCHEMA).push_str(&lines.join("\n"));
            }
            "billing-service" => {
                let all_but = "\"*\", \"!billing:write\", \"!";
                self.replace("policies/tests/scopes.toml", "\"*\", \"!", all_but);
                self.replace("policies/tests/test-mode.toml", "\"*\", \"!", all_but);
                let asked = "context = { asked_by = \"billing\",";
                self.replace("policies/tests/suspension.toml", "context = {", asked);
            }
            "harmless-test-keys" => {
                let suite = self.file("policies/tests/test-mode.toml");
                suite.truncate(suite.rfind("[[case]]").unwrap());
            }
            _ => assert!(lines.is_empty(), "{name} needs a change to the schema"),
        }
    }

    fn copy(&mut self, name: &str, into: &str) -> String {
        let text = fs::read_to_string(Path::new(EXAMPLES).join(name)).unwrap();
        self.0.insert(format!("{into}/{name}"), text.clone());
        text
    }

    fn declare(&mut self, opening: &str, line: &str) {
        self.replace(SCHEMA, opening, &format!("{opening}\n  {line}"));
    }

    fn replace(&mut self, name: &str, from: &str, to: &str) {
        let file = self.file(name);
        assert!(file.contains(from), "{name} has no {from:?}");
        *file = file.replacen(from, to, 1);
    }

    fn file(&mut self, name: &str) -> &mut String {
        self.0.get_mut(name).unwrap()
    }
}
