//! No rule on disk is left out in silence: which folders the `policy` commands use, and what they name.

use std::{
    fs,
    os::unix::{
        fs::{MetadataExt, PermissionsExt, symlink},
        process::CommandExt,
    },
    process::Command,
};

use sendry_authz::Location;

use super::folder::{Folder, PLANS, Run, SCHEMA};

const NO_SENDING: &str =
    r#"@id("extra") forbid (principal, action == Action::"emails:send", resource);"#;
const ALLOW_ALL: &str = "permit (principal, action, resource);";
const SEND: &str = "explain emails:send --principal full_access";
const COMMANDS: [&str; 6] = ["check", "test", "prove", "fmt --check", "matrix", SEND];

fn rename(folder: &Folder, from: &str, to: &str) {
    fs::create_dir_all(folder.path(to).parent().unwrap()).unwrap();
    fs::rename(folder.path(from), folder.path(to)).unwrap();
}

fn first_message(run: &Run) -> &str {
    run.all[run.stdout.len()..].lines().next().unwrap()
}

#[test]
fn each_folder_stands_on_its_own() {
    let folder = Folder::with_policy(NO_SENDING);
    rename(&folder, "entities", "entities.old");
    let run = folder.policy(SEND).exits(0).says("DENY").says("--entities ./entities.old");
    assert!(first_message(&run).starts_with("warning: using the built-in entities"));
    folder.policy(&format!("{SEND} --entities entities.old")).exits(0).says("DENY");
    folder.write("policies/extra.cedar", "forbid (");
    for command in COMMANDS {
        folder.policy(command).exits(1).says("policies/extra.cedar:1:");
    }

    let folder = Folder::edited(PLANS, "\"pro\"", "\"gold\"");
    let run = folder.remove("policies").policy(&format!("{SEND},org.plan=gold")).exits(0);
    assert!(first_message(&run).starts_with("warning: using the built-in policies,"));
}

#[test]
fn the_library_resolves_each_folder_on_its_own() {
    // Tests run in the crate's root, which holds both folders.
    let given = || Some("elsewhere".into());
    let expected = Location { policies: Some("policies".into()), entities: given() };
    assert_eq!(Location::resolve(None, given()), expected);
    let expected = Location { policies: given(), entities: Some("entities".into()) };
    assert_eq!(Location::resolve(given(), None), expected);
}

#[test]
fn from_inside_a_set_the_commands_use_that_set() {
    let folder = Folder::with_policy(NO_SENDING);
    for inside in ["policies", "policies/tests", "policies/invariants", "entities"] {
        folder.policy_in(inside, SEND).exits(0).says("DENY").never_says("warning");
    }
    folder.policy_in("policies", "check --policies .").exits(0).says("entities from ../entities");
    folder.remove("entities").policy_in("policies", "test").exits(1).says("FAILED");
}

#[test]
#[ignore = "needs cvc5"]
fn a_permit_of_everything_is_refuted_wherever_prove_is_run() {
    let folder = Folder::with_policy(ALLOW_ALL);
    folder.policy_in("policies", "prove").exits(1).says("REFUTED");
    rename(&folder, "entities", "renamed");
    folder.policy("prove").exits(1).says("REFUTED");
}

#[test]
#[ignore = "needs cvc5"]
fn diff_compares_a_lone_folder_and_lists_emptied_invariants_as_dropped() {
    let (old, new) = (Folder::shipped(), Folder::shipped());
    new.remove("entities").write("policies/invariants/plans.cedar", "");
    let run = new.diff_from(&old, &["--keep-invariants"]).exits(1).says("drops or weakens");
    assert!(first_message(&run).starts_with("warning: using the built-in entities for ."));
}

#[test]
fn the_built_in_set_does_not_stand_in_for_policies_nearby() {
    for name in ["rules", "policy", "authz/policies"] {
        let folder = Folder::with_policy(ALLOW_ALL);
        rename(&folder, "policies", name);
        for command in COMMANDS {
            folder.policy(command).exits(1).says(&format!("give --policies ./{name}"));
        }
        folder.diff_from(&Folder::shipped(), &[]).exits(2).says("policies nearby");
    }
    Folder::empty().write("mine.cedar", ALLOW_ALL).policy("prove").exits(1).says("--policies .");

    let folder = Folder::empty();
    symlink("unmounted", folder.path("policies")).unwrap();
    folder.policy("check").exits(1).says("policies: cannot be read");
}

#[test]
fn the_built_in_set_is_announced_first() {
    for command in ["check", "test", "fmt --check", "matrix", SEND] {
        let run = Folder::empty().policy(command).exits(0);
        let first = first_message(&run);
        assert!(first.starts_with("warning: using the built-in policies and entities"), "{first}");
    }
    let folder = Folder::shipped();
    folder.write("docs/notes.md", "").policy_in("docs", SEND).says("policies that are not loaded");
}

#[test]
fn an_emptied_file_fails_the_check_and_is_named_by_the_other_commands() {
    for text in ["", "\n", "\u{feff}\r\n", "// Keys expire.\n"] {
        let folder = Folder::shipped();
        folder.write("policies/expiry.cedar", text);
        folder
            .policy("check")
            .exits(1)
            .says("policies/expiry.cedar: holds no policy")
            .says("1 error");
        folder.policy(SEND).exits(0).says("warning: policies/expiry.cedar: holds no policy");
    }
    let folder = Folder::shipped();
    folder.write("policies/tests/expiry.toml", "").policy("check").says("tests/expiry.toml");
    folder.write("policies/invariants/plans.cedar", "");
    for command in ["check", "prove"] {
        folder.policy(command).exits(1).says("invariants/plans.cedar: holds no policy");
    }
    let run = folder.write("policies/obligations.cedar", "").policy("check").exits(1);
    assert_eq!(first_message(&run), "policies/obligations.cedar: holds no policy");
}

#[test]
fn every_file_that_is_not_read_is_named() {
    let folder = Folder::shipped();
    let names = [
        "entities/block.cedar",
        "entities/more/plans.json",
        "entities/routes.csv",
        "policies/.block.cedar",
        "policies/block.ceder",
        "beside.cedar",
    ];
    for name in names {
        folder.write(name, NO_SENDING);
    }
    for command in ["check", "test", SEND] {
        let run = folder.policy(command).exits(0);
        for name in names {
            assert_eq!(
                run.all.matches(&format!("{name}: is not loaded")).count(),
                1,
                "{}",
                run.all
            );
        }
    }
}

#[test]
fn one_folder_may_serve_as_both() {
    let folder = Folder::shipped();
    for name in ["schema.cedarschema", "plans.json", "routes.tsv"] {
        rename(&folder, &format!("entities/{name}"), &format!("policies/{name}"));
    }
    folder.policy("check --entities policies").exits(0).never_says("warning");
}

#[test]
fn a_closed_lost_and_found_is_passed_over_but_no_other_closed_folder() {
    const NOBODY: u32 = 65534;
    let folder = Folder::shipped();
    let set_mode = |name: &str, mode| {
        fs::create_dir_all(folder.path(name)).unwrap();
        fs::set_permissions(folder.path(name), fs::Permissions::from_mode(mode)).unwrap();
    };
    // Nothing is closed to root, and another user may not reach the build folder.
    let (built, binary) = (env!("CARGO_BIN_EXE_sendry-authz"), folder.path("sendry-authz"));
    if fs::hard_link(built, &binary).is_err() {
        assert!(Command::new("cp").arg(built).arg(&binary).status().unwrap().success());
    }
    assert!(
        Command::new("chmod").args(["-R", "a+rX"]).arg(folder.root()).status().unwrap().success()
    );
    let explain = || {
        let mut command = Command::new(&binary);
        if fs::metadata(folder.root()).unwrap().uid() == 0 {
            command.uid(NOBODY).gid(NOBODY);
        }
        Run::of(command.current_dir(folder.root()).arg("policy").args(SEND.split(' ')))
    };
    let closed = ["policies/lost+found", "entities/lost+found", "policies/team"];
    closed[..2].iter().for_each(|name| set_mode(name, 0));
    explain().exits(0).says("ALLOW");
    set_mode(closed[2], 0);
    explain().exits(1).says("policies/team: cannot be read");
    closed.iter().for_each(|name| set_mode(name, 0o700));
}

#[test]
fn a_rule_on_a_value_that_the_engine_lacks_fails_the_check() {
    for (last, value, condition) in [
        ("\"full_access\"]", "Scope", "principal is Key && principal.scope"),
        ("\"test\"]", "Mode", "principal is Key && principal.mode"),
        ("\"owner\"]", "Role", "principal is User && principal has role && principal.role"),
    ] {
        let folder = Folder::edited(SCHEMA, last, &last.replace(']', ", \"billing\"]"));
        folder.policy("check").exits(0);
        let rule = format!(
            "forbid (principal, action, resource) when {{ {condition} == {value}::\"billing\" }};"
        );
        for name in ["policies/extra.cedar", "policies/invariants/extra.cedar"] {
            let run = folder.write(name, &rule).policy("check").exits(1).says("\n1 error");
            let cause = format!("no request can have {value}::\"billing\"");
            assert!(
                first_message(&run).starts_with(name) && run.all.contains(&cause),
                "{}",
                run.all
            );
            folder.remove(name);
        }
    }
}

#[test]
fn a_value_that_a_caller_can_pass_is_no_fault() {
    let rule = r#"forbid (principal, action == Action::"emails:send", resource)
        when { context has asked && context.asked == Scope::"billing" };"#;
    Folder::with_policy(rule)
        .edit(SCHEMA, "\"full_access\"]", "\"full_access\", \"billing\"]")
        .edit(SCHEMA, "domain_verified?: Bool,", "domain_verified?: Bool, asked?: Scope,")
        .policy("check")
        .exits(0);
}

#[test]
fn a_fault_in_the_entities_is_named_first_and_once() {
    let shipped = Folder::shipped();
    let (schema, plans) = (shipped.read(SCHEMA), shipped.read(PLANS));
    let limit = |to: &str| plans.replacen("\"max_keys\": 2", &format!("\"max_keys\": {to}"), 1);
    for (name, text, cause) in [
        (SCHEMA, String::new(), "the schema is empty"),
        (SCHEMA, "// To do.\n".to_owned(), "the schema is empty"),
        (SCHEMA, schema[..schema.find("// ---- Sending").unwrap()].to_owned(), "needs the action"),
        (SCHEMA, "entity Key;".to_owned(), "needs the entity type User"),
        (SCHEMA, schema.replace("  scope: Scope,\n  mode: Mode,\n  cr", "  cr"), "does not fit"),
        (PLANS, String::new(), "is empty"),
        (PLANS, limit("2.0"), "max_keys is 2.0, but Cedar has only whole numbers"),
        (PLANS, limit("1e3"), "max_keys is 1e3"),
        (PLANS, limit("99999999999999999999"), "64 bits"),
        (PLANS, limit("null"), "max_keys is null"),
    ] {
        let run =
            Folder::shipped().write(name, text).policy("check").exits(1).never_says("untagged");
        let first = first_message(&run);
        assert!(first.starts_with(name) && first.contains(cause), "{}", run.all);
        assert!(run.all.lines().count() < 10, "{}", run.all);
    }
    let run = shipped.policy("check --entities gone").exits(1);
    assert_eq!(run.all.matches("cannot be read").count(), 1, "{}", run.all);
}
