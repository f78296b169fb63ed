//! `cargo install`, from the packaged crate and from git, gives a binary that needs no other file.

use std::{path::Path, process::Command};

use tempfile::TempDir;

use super::demo::follow_the_demo;
use crate::support::Server;

const SOURCE: &str = env!("CARGO_MANIFEST_DIR");

fn run(command: &mut Command) {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
}

/// Cargo, with a build folder that lasts, so that the dependencies are compiled once.
fn cargo(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO"));
    let builds = Path::new(env!("CARGO_TARGET_TMPDIR")).join("install");
    command.args(arguments).current_dir(SOURCE).env("CARGO_TARGET_DIR", builds);
    command
}

#[tokio::test]
#[ignore = "needs git, tar and minutes of compiling"]
async fn an_installed_binary_runs_the_demo_in_an_empty_folder() {
    let unpacked = TempDir::new().unwrap();
    run(&mut cargo(&["package", "--locked", "--no-verify", "--allow-dirty"]));
    let name = concat!("sendry-authz-", env!("CARGO_PKG_VERSION"));
    let archive = format!("{}/install/package/{name}.crate", env!("CARGO_TARGET_TMPDIR"));
    run(Command::new("tar").args(["-xmzf", &archive]).current_dir(&unpacked));
    let (package, git) = (unpacked.path().join(name), format!("file://{SOURCE}"));

    for source in [["--path", package.to_str().unwrap()], ["--git", &git]] {
        let (root, empty) = (TempDir::new().unwrap(), TempDir::new().unwrap());
        run(cargo(&["install", "--locked", "--debug"]).args(source).arg("--root").arg(root.path()));
        let installed = |arguments: &[&str]| {
            let mut command = Command::new(root.path().join("bin/sendry-authz"));
            command.args(arguments).current_dir(&empty);
            command
        };
        follow_the_demo(&Server::start(installed(&["serve", "--demo"]), "").await).await;
        run(&mut installed(&["init", "."]));
        run(&mut installed(&["policy", "test"]));
    }
}
