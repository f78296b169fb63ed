//! Which files are loaded, however they were saved and named.

use std::{fs, os::unix::fs::symlink};

use sendry_authz::policy::{Sources, built_in_files};

use super::folder::{Folder, ROUTES};

const NO_SENDING: &str = r#"@id("extra") @message("Ça non.")
forbid (principal, action == Action::"emails:send", resource);"#;
const SEND: &str = "explain emails:send --principal full_access";

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[test]
fn every_file_loads_alike_with_a_mark_crlf_or_utf16() {
    let clean = Sources::read(&Folder::with_policy(NO_SENDING).location()).unwrap().version();
    let encodings: [fn(&str) -> Vec<u8>; 7] = [
        |text| format!("\u{feff}{text}").into(),
        |text| format!("\u{feff}\u{feff}{text}").into(),
        |text| text.replace('\n', "\r\n").into(),
        |text| text.replace('\n', "\r").into(),
        |text| utf16(&format!("\u{feff}{}", text.replace('\n', "\r\n")), u16::to_le_bytes),
        |text| utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
        |text| utf16(text, u16::to_le_bytes),
    ];
    for encode in encodings {
        let folder = Folder::empty();
        for (path, bytes) in built_in_files() {
            folder.write(path.to_str().unwrap(), encode(str::from_utf8(bytes).unwrap()));
        }
        folder.policy("test").exits(0);
        folder.write("policies/extra.cedar", encode(NO_SENDING));
        assert_eq!(Sources::read(&folder.location()).unwrap().version(), clean);
    }
}

#[test]
fn a_legacy_code_page_is_named_with_its_line() {
    let folder = Folder::shipped();
    folder
        .write("policies/old.cedar", b"// fine\n// caf\xe9\nforbid (principal, action, resource);");
    folder
        .policy("check")
        .exits(1)
        .says("policies/old.cedar: line 2")
        .says("save the file as UTF-8");
}

#[test]
fn any_letter_case_and_any_depth_is_live() {
    for name in ["BLOCK.CEDAR", "a/b/block.Cedar", "team/tests/block.cedar", "tests.cedar"] {
        let folder = Folder::shipped();
        folder.write(&format!("policies/{name}"), NO_SENDING);
        folder.policy(SEND).exits(0).says("DENY").says("Ça non.");
    }
}

#[test]
fn hidden_files_tests_and_invariants_are_not_live() {
    let folder = Folder::shipped();
    for name in
        [".block.cedar", ".git/block.cedar", "tests/block.cedar", "invariants/a/block.cedar"]
    {
        folder.write(&format!("policies/{name}"), NO_SENDING);
    }
    folder.policy(SEND).exits(0).says("ALLOW");
}

#[test]
fn a_name_that_an_editor_lengthened_stops_the_set_from_loading() {
    for (name, command) in [
        ("block.cedar.txt", SEND),
        ("Block.Cedar.TXT", SEND),
        ("block.cedar.rtf", SEND),
        ("block.cedar ", SEND),
        ("invariants/block.cedar.txt", "prove"),
        ("tests/block.toml.txt", "test"),
    ] {
        let folder = Folder::shipped();
        folder.write(&format!("policies/{name}"), NO_SENDING);
        folder.policy(command).exits(1).says(name).says("would not be loaded");
    }
}

#[test]
fn backups_and_strays_are_left_alone_but_named_by_check() {
    let folder = Folder::shipped();
    let names =
        ["block.cedar~", "block.cedar.tmp", "block.ceder", "tests/a.yaml", "invariants/b.txt"];
    for name in names {
        folder.write(&format!("policies/{name}"), NO_SENDING);
    }
    folder.policy(SEND).exits(0).says("ALLOW");
    names.into_iter().fold(folder.policy("check").exits(0), |run, name| run.says(name));
}

#[test]
fn links_are_followed_once_and_a_broken_one_is_an_error() {
    let folder = Folder::shipped();
    folder.write("policies/..2030_01_01/block.cedar", NO_SENDING);
    symlink("..2030_01_01", folder.path("policies/..data")).unwrap();
    symlink("..data/block.cedar", folder.path("policies/block.cedar")).unwrap();
    symlink(".", folder.path("policies/loop")).unwrap();
    folder.policy(SEND).exits(0).says("extra (policies/block.cedar:1:1) forbids");

    fs::remove_file(folder.path("policies/..data")).unwrap();
    folder.policy("check").exits(1).says("policies/block.cedar: cannot be read");
}

#[test]
fn a_policy_without_an_id_is_named_after_its_file_and_position() {
    let send = r#"forbid (principal, action == Action::"emails:send", resource);"#;
    let folder = Folder::with_policy(&format!("{}\n{send}", send.replace("send", "cancel")));
    let explanation = folder.policy(&format!("{SEND} --format json")).exits(0).json();
    assert_eq!(explanation["policies"], serde_json::json!(["extra.cedar#2"]));
}

#[test]
fn the_route_table_may_come_from_a_spreadsheet() {
    let clean = Folder::shipped().policy("matrix --by-route").exits(0).stdout;
    let forms: [fn(&str) -> String; 5] = [
        |line| line.split('\t').rev().collect::<Vec<_>>().join("\t") + "\n",
        |line| format!("{line}\t\t\n\t\t\t\t\n"),
        |line| format!("\"{}\"\n", line.replace('\t', "\"\t\"")),
        |line| format!("{}\n", line.replace('\t', ",")),
        |line| format!("{};\n;;;\n", line.replace('\t', ";")),
    ];
    for form in forms {
        let folder = Folder::shipped();
        folder.write(ROUTES, folder.read(ROUTES).lines().map(form).collect::<String>());
        assert_eq!(folder.policy("matrix --by-route").exits(0).stdout, clean);
    }
}
