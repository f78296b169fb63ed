//! The rules in examples/policies, each dropped into the shipped set with its suite.

use super::folder::{Folder, ROUTES, SCHEMA};
use crate::support::{example_names, files_with_examples};

/// The name of each example, with a folder that has it installed.
fn installed() -> Vec<(String, Folder)> {
    let install = |name: String| {
        let folder = Folder::empty();
        for (path, text) in files_with_examples(&[&name]) {
            folder.write(&path, text);
        }
        (name, folder)
    };
    let all: Vec<_> = example_names().into_iter().map(install).collect();
    assert_eq!(all.len(), 15);
    all
}

#[test]
fn each_passes_its_suite_beside_the_shipped_ones_and_the_suite_needs_it() {
    for (name, folder) in installed() {
        println!("{name}");
        folder.policy("fmt --check").exits(0);
        folder.policy("check").exits(0).never_says("warning");
        folder.policy("test --require-coverage").exits(0);
        folder.remove(&format!("policies/{name}.cedar")).policy("test").exits(1).says("FAILED");
    }
}

#[test]
#[ignore = "needs cvc5"]
fn each_only_narrows_and_taking_it_away_widens() {
    for ((name, folder), (_, without)) in installed().into_iter().zip(installed()) {
        println!("{name}");
        without.remove(&format!("policies/{name}.cedar"));
        folder.diff_from(&without, &[]).exits(0).says("Access is narrower");
        without.diff_from(&folder, &[]).exits(1).never_says("unknown").never_says("Lost");
    }
}

#[test]
#[ignore = "needs cvc5"]
fn all_together_keep_the_shipped_invariants_with_a_list_of_100_000() {
    let (folder, names) = (Folder::empty(), example_names());
    for (path, text) in files_with_examples(&names.iter().map(String::as_str).collect::<Vec<_>>()) {
        folder.write(&path, text);
    }
    let more: String = (0..100_000).map(|number| format!("\"c{number}\", ")).collect();
    folder.edit("entities/data/embargo.json", "\"CU\"", &format!("{more}\"CU\""));
    let invariant = |country: &str| {
        let send = "forbid (principal, action == Action::\"emails:send\", resource)";
        format!("{send} when {{ context has country && context.country == \"{country}\" }};")
    };
    folder.write("policies/invariants/embargo.cedar", invariant("c99999"));
    folder.policy("prove").exits(0);
    folder.write("policies/invariants/embargo.cedar", invariant("c100000"));
    folder.policy("prove").exits(1).says("c100000");
}

#[test]
#[ignore = "needs cvc5"]
fn the_walkthrough_ends_in_a_proof() {
    let page = include_str!("../../docs/own-service.md");
    let blocks = page.split("```").skip(1).step_by(2).map(|it| it.split_once('\n').unwrap().1);
    let [schema, route, policy, suite, invariant, ..] = blocks.collect::<Vec<_>>()[..] else {
        unreachable!("the page has lost a step")
    };
    let folder = Folder::with_policy(policy);
    folder.append(SCHEMA, schema).append(ROUTES, route);
    folder
        .write("policies/tests/forms.toml", suite)
        .write("policies/invariants/forms.cedar", invariant);
    folder.policy("check").exits(0).never_says("warning");
    folder.policy("test --require-coverage").exits(0);
    folder.policy("prove").exits(0).says("forms.live-ones-stay");
    folder.remove("policies/extra.cedar").policy("prove").exits(1).says("is_live");
}
