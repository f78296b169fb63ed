//! Input past a stated limit is refused, and input within it works on an ordinary stack.

use sendry_authz::{
    policy::PolicySet,
    workbench::scenario::{Defaults, Description, Scenario, parse_facts},
};

use super::folder::{Folder, PLANS, ROUTES, SCHEMA};

const LONG: usize = 100_000;

fn forbid_when(condition: &str) -> String {
    format!(
        "forbid (principal is Key, action == Action::\"emails:send\", resource) when {{ {condition} }};"
    )
}

/// Conditions that nest about `levels` deep and hold only for a key named "deep".
fn deep_conditions(levels: usize) -> [String; 6] {
    let test = r#"principal.name == "deep""#;
    [
        format!("{}{test}{}", "(".repeat(levels), ")".repeat(levels)),
        format!("{test}{}", r#" || principal.name == "x""#.repeat(levels)),
        format!("{test}{}", r#" && principal.name != "x""#.repeat(levels)),
        format!("{test} && 0 < 1{}", " + 1".repeat(levels)),
        format!("{}{test}", r#"if principal.name == "x" then false else "#.repeat(levels)),
        format!("{test} && !{}1{}.isEmpty()", "[".repeat(levels), "]".repeat(levels)),
    ]
}

#[test]
fn a_policy_past_the_limits_is_refused_by_every_command() {
    let repeats = (0..40).fold("principal".to_owned(), |inner, _| {
        format!("(if {inner} is Key in principal.org then principal else principal)")
    });
    let others = [
        format!("{}true", "!".repeat(LONG)),
        format!("principal{} == 1", ".org".repeat(LONG / 10)),
        format!("principal.name == \"{}\"", "x".repeat(2 * LONG)),
        format!("true{}", " } when { true".repeat(1000)),
        format!("{repeats} == principal"),
    ];
    for condition in deep_conditions(250).into_iter().chain(deep_conditions(LONG)).chain(others) {
        let folder = Folder::with_policy(&forbid_when(&condition));
        for command in ["check", "fmt"] {
            let run = folder.policy(command).exits(1).says("policies/extra.cedar:1:");
            assert!(run.all.contains("limit") || run.all.contains("too many"), "{}", run.all);
            assert!(run.all.len() < 4000, "the message buries its point");
        }
    }
}

#[test]
fn the_deepest_policies_decide_rightly_on_a_tokio_worker() {
    let texts = deep_conditions(190).map(|condition| forbid_when(&condition));
    let folder = Folder::with_policy(&texts.concat());
    let location = folder.location();
    let runtime =
        tokio::runtime::Builder::new_multi_thread().thread_stack_size(2 << 20).build().unwrap();
    let task = runtime.spawn(async move {
        let policy_set = PolicySet::load(&location).unwrap();
        ["deep", "shallow"].map(|name| {
            let principal = parse_facts(&format!("full_access, name={name}")).unwrap();
            let description = Description { principal, ..Description::default() };
            let action = policy_set.catalog().action("emails:send").unwrap();
            let scenario = Scenario::new(
                &policy_set,
                action,
                &description,
                &Defaults::of(policy_set.catalog()),
            );
            scenario.unwrap().decide()
        })
    });
    let [deep, shallow] = runtime.block_on(task).unwrap();
    assert_eq!(deep.outcome.unwrap_err().message, "A policy does not allow this request.");
    assert_eq!(deep.policies.len(), texts.len());
    assert!(shallow.outcome.is_ok(), "{shallow:?}");
    folder.policy("fmt").exits(0);
}

#[test]
#[ignore = "needs cvc5"]
fn long_chains_can_be_proved_and_compared() {
    let networks = (0..150).map(|n| format!("context.ip.isInRange(ip(\"10.{n}.0.0/16\"))"));
    let chain = format!("context has ip && ({})", networks.collect::<Vec<_>>().join(" || "));
    let [_, or, and, ..] = deep_conditions(190);
    let folder = Folder::with_policy(&[chain, or, and].map(|it| forbid_when(&it)).concat());
    folder.policy("check").exits(0);
    folder.policy("prove").exits(0);
    folder.diff_from(&Folder::shipped(), &[]).exits(0).says("narrower emails:send");
    folder.diff_from(&folder, &[]).exits(0);
}

#[test]
fn brackets_in_strings_and_comments_do_not_count() {
    let brackets = "(".repeat(300);
    let policy = forbid_when(&format!("principal.name == \"\\\"{brackets}\" // {brackets}\n"));
    Folder::with_policy(&policy).policy("check").exits(0);
}

#[test]
fn a_schema_past_the_limits_is_refused() {
    let lines = |count, line: fn(usize, usize) -> String| {
        (0..count).map(|n| line(n, n + 1)).collect::<String>()
    };
    for (text, why) in [
        (format!("type Deep = {}Long{};", "Set<".repeat(LONG), ">".repeat(LONG)), "32 levels"),
        (format!("type Deep = {}Long{};", "{a: ".repeat(40), "}".repeat(40)), "32 levels"),
        (lines(500, |n, next| format!("type T{n} = T{next};")) + "type T500 = Long;", "32 levels"),
        (
            lines(12, |n, m| format!("type T{n} = {{ a: T{m}, b: T{m}, c: T{m}, d: T{m} }};"))
                + "type T12 = Long;",
            "written out",
        ),
        (lines(5000, |n, next| format!("action g{n} in [g{next}];")), "1000 declarations"),
        (format!("action {} last;", lines(2000, |n, _| format!("a{n},"))), "1000 actions"),
        ("type A = { b: B }; type B = { a: A };".to_owned(), "cycle"),
    ] {
        Folder::shipped().append(SCHEMA, &text).policy("check").exits(1).says(SCHEMA).says(why);
    }
}

#[test]
fn other_files_past_their_limits_are_refused() {
    let nested = format!("{}{}", "[".repeat(LONG), "]".repeat(LONG));
    for (name, text, why) in [
        ("policies/big.cedar", " ".repeat((8 << 20) + 1), "limit of 8 MiB"),
        (PLANS, nested.clone(), "recursion limit"),
        (ROUTES, format!("GET\t{}\tlogs:read", "/a".repeat(LONG)), "limit of 32 segments"),
        ("policies/tests/deep.toml", format!("case = {nested}"), "recurs"),
    ] {
        Folder::shipped().write(name, text).policy("check").exits(1).says(name).says(why);
    }
}
