//! The command line only grows. Descriptions may be reworded.

use std::{collections::BTreeSet, process::Command};

const RELEASED: &str = include_str!("../fixtures/release-0.1-interface/help.txt");

/// What a script can rely on: each command, argument and option, with its variable, default and values.
fn offered(help: &str) -> BTreeSet<String> {
    let (mut offered, mut section, mut item, mut position) =
        (BTreeSet::new(), "", String::new(), 0);
    for line in help.lines().skip_while(|line| !line.starts_with("Usage:")) {
        let text = line.trim();
        let (indent, first) =
            (line.len() - line.trim_start().len(), text.split(' ').next().unwrap());
        if text.is_empty() {
            continue;
        } else if indent == 0 {
            section = text;
        } else if section == "Commands:" {
            offered.extend((indent == 2).then(|| format!("command {first}")));
        } else if indent < 10 && section == "Arguments:" {
            position += 1;
            item = format!("argument {position}");
            offered.insert(item.clone());
            offered.extend(text.ends_with("...").then(|| format!("{item} repeats")));
        } else if indent < 10 {
            let (names, value) = text.split_once(" <").map_or((text, ""), |it| (it.0, " VALUE"));
            for name in names.split(", ") {
                item = format!("{name}{value}");
                offered.insert(item.clone());
            }
        } else if let Some(values) = text.strip_prefix("[possible values: ") {
            let values = values.trim_end_matches(']').split(", ");
            offered.extend(values.map(|value| format!("{item} takes {value}")));
        } else if let Some(value) = text.strip_prefix("- ") {
            offered.insert(format!("{item} takes {}", value.split(':').next().unwrap()));
        } else if matches!(first, "[env:" | "[default:") && text.ends_with(']') {
            offered.insert(format!("{item} {text}"));
        }
    }
    offered
}

/// The options that must be given, and the number of arguments that must.
fn required(help: &str) -> (BTreeSet<&str>, usize) {
    let usage = help.lines().find(|line| line.starts_with("Usage:")).unwrap();
    let options = usage.split([' ', '<', '|']).filter(|word| word.starts_with("--"));
    (options.collect(), help.lines().filter(|line| line.starts_with("  <")).count())
}

fn breaks(released: &str, today: &str) -> Vec<String> {
    let (before, now) = (offered(released), offered(today));
    let mut breaks: Vec<_> = before.difference(&now).map(|it| format!("lost {it}")).collect();
    let (before, now) = (required(released), required(today));
    breaks.extend(now.0.difference(&before.0).map(|option| format!("requires {option}")));
    breaks.extend((now.1 > before.1).then(|| "requires another argument".to_owned()));
    breaks
}

/// The arguments of each command, with what it printed.
fn released_pages() -> impl Iterator<Item = (&'static str, &'static str)> {
    RELEASED.split("$ sendry-authz ").skip(1).map(|page| page.split_once('\n').unwrap())
}

#[test]
fn every_released_command_takes_what_it_took() {
    assert_eq!(released_pages().count(), 38);
    for (arguments, released) in released_pages() {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sendry-authz"));
        let output = command.args(arguments.split(' ')).env_clear().output().unwrap();
        assert!(output.status.success(), "{arguments}: {output:?}");
        let breaks = breaks(released, &String::from_utf8(output.stdout).unwrap());
        assert!(breaks.is_empty(), "{arguments}: {breaks:#?}");
    }
}

#[test]
fn the_comparison_notices_each_kind_of_break() {
    for (command, from, to, expected) in [
        ("key --help", "  revoke ", "  delete ", "lost command revoke"),
        ("serve --help", "--demo", "--sample", "lost --demo"),
        ("serve --help", "--demo", "--demo <SIZE>", "lost --demo"),
        ("serve --help", ": 12h]", ": 1h]", "lost --session-lifetime VALUE [default: 12h]"),
        ("serve --help", "_DEMO]", "_SAMPLE]", "lost --demo [env: SENDRY_AUTHZ_DEMO]"),
        ("serve --help", "- json", "- yaml", "lost --log-format VALUE takes json"),
        ("serve --help", "[OPTIONS]", "[OPTIONS] --listen <ADDRESS>", "requires --listen"),
        ("policy matrix --help", ", json]", "]", "lost --format VALUE takes json"),
        ("init --help", "  <DIR>\n", "  <DIR>\n  <NAME>\n", "requires another argument"),
    ] {
        let (_, page) = released_pages().find(|(arguments, _)| *arguments == command).unwrap();
        let breaks = breaks(page, &page.replace(from, to));
        assert!(breaks.iter().any(|it| it == expected), "{expected}: {breaks:?}");
    }
}
