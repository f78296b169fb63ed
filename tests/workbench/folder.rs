//! A scratch copy of the shipped files, and the binary run inside it.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use sendry_authz::policy::{Location, built_in_files};
use tempfile::TempDir;

pub use crate::support::Run;

pub const SCHEMA: &str = "entities/schema.cedarschema";
pub const PLANS: &str = "entities/plans.json";
pub const ROUTES: &str = "entities/routes.tsv";

pub struct Folder(TempDir);

impl Folder {
    pub fn empty() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn released() -> Self {
        let folder = Self::empty();
        for (name, bytes) in crate::support::released_files() {
            folder.write(&name, bytes);
        }
        folder
    }

    pub fn shipped() -> Self {
        let folder = Self::empty();
        for (path, bytes) in built_in_files() {
            folder.write(path.to_str().unwrap(), bytes);
        }
        folder
    }

    /// The shipped files and `policies/extra.cedar`.
    pub fn with_policy(text: &str) -> Self {
        let folder = Self::shipped();
        folder.write("policies/extra.cedar", text);
        folder
    }

    /// The shipped files with one edit.
    pub fn edited(name: &str, from: &str, to: &str) -> Self {
        let folder = Self::shipped();
        folder.edit(name, from, to);
        folder
    }

    pub fn root(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root().join(name)
    }

    pub fn location(&self) -> Location {
        Location::under(self.root())
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> &Self {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
        self
    }

    pub fn append(&self, name: &str, text: &str) -> &Self {
        self.write(name, self.read(name) + text)
    }

    #[track_caller]
    pub fn edit(&self, name: &str, from: &str, to: &str) -> &Self {
        let text = self.read(name);
        assert!(text.contains(from), "{name} has no {from:?}");
        self.write(name, text.replacen(from, to, 1))
    }

    pub fn remove(&self, name: &str) -> &Self {
        let path = self.path(name);
        if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) }.unwrap();
        self
    }

    /// Puts an action that needs full_access into another group.
    pub fn regroup(&self, action: &str, group: &str) -> &Self {
        self.edit(SCHEMA, &format!("\"{action}\","), "").add_action(action, group)
    }

    pub fn add_action(&self, action: &str, group: &str) -> &Self {
        let applies = "appliesTo { principal: [Key, User], resource: Org, context: Request }";
        self.append(SCHEMA, &format!("action \"{action}\" in [\"{group}\"] {applies};\n"))
    }

    /// Makes a route such as `GET /v1/emails` ask for `action`.
    #[track_caller]
    pub fn repoint(&self, route: &str, action: &str) -> &Self {
        let start = format!("{}\t", route.replace(' ', "\t"));
        let table = self.read(ROUTES);
        let line = table.lines().find(|line| line.starts_with(&start)).unwrap();
        self.edit(ROUTES, &format!("{line}\n"), &format!("{start}{action}\n"))
    }

    /// Runs `sendry-authz policy …`, with the arguments split at spaces.
    pub fn policy(&self, arguments: &str) -> Run {
        self.policy_with(&arguments.split(' ').collect::<Vec<_>>(), &[])
    }

    /// As [`Self::policy`], from a folder inside this one.
    pub fn policy_in(&self, inside: &str, arguments: &str) -> Run {
        Run::of(self.command().current_dir(self.path(inside)).args(arguments.split(' ')))
    }

    pub fn policy_with(&self, arguments: &[&str], variables: &[(&str, &str)]) -> Run {
        Run::of(self.command().envs(variables.iter().copied()).args(arguments))
    }

    fn command(&self) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sendry-authz"));
        for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("SENDRY_AUTHZ_")) {
            command.env_remove(name);
        }
        command.current_dir(self.root()).arg("policy");
        command
    }

    /// Runs `policy diff` from `old` to this folder.
    pub fn diff_from(&self, old: &Self, options: &[&str]) -> Run {
        let arguments = ["diff", old.root().to_str().unwrap(), "."];
        self.policy_with(&[&arguments, options].concat(), &[])
    }
}
