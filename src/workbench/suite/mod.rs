//! `policy test`: suites that cross principals with actions. What is not allowed must be denied.

mod file;

use std::collections::BTreeSet;

use serde_json::Value;

use self::file::{Case, Expectation};
use super::{
    Workspace,
    scenario::{Defaults, Description, Scenario},
    text::some_of,
};
use crate::{
    domain::Decision,
    policy::{Listing, Part, Problem, Problems, SourceFile},
};

/// The suites of one policy set, read and checked against its schema.
pub struct Suites<'a> {
    workspace: &'a Workspace,
    pub cases: Vec<Case<'a>>,
    pub files: usize,
    /// Files in the folder that are not suites, or hold no case.
    pub skipped: Vec<Problem>,
}

/// What came of one case.
#[derive(Debug, Default)]
pub struct Outcome {
    pub checks: usize,
    /// One entry for each principal and kind of surprise, naming the actions and the policies.
    pub failures: Vec<String>,
    /// The policies that decided a check, or gave obligations that a check names.
    pub exercised: BTreeSet<String>,
}

impl<'a> Suites<'a> {
    pub fn load(workspace: &'a Workspace) -> Result<Self, Problems> {
        let mut problems = Problems::default();
        let listing = Listing::read(&workspace.location, Part::Tests, &mut problems);
        let mut idle = Vec::new();
        let parse = |file: &SourceFile| {
            let cases = problems.note(file::parse(file, &workspace.policy_set))?;
            idle.extend(cases.is_empty().then(|| Problem::new(file, "holds no case")));
            Some(cases)
        };
        let cases = listing.files.iter().filter_map(parse).flatten().collect();
        let skipped = listing.others.iter().map(|path| {
            Problem::unreadable(path.display(), "is not run: a suite's name ends in .toml")
        });
        problems.or(Self {
            workspace,
            cases,
            files: listing.files.len(),
            skipped: skipped.chain(idle).collect(),
        })
    }

    pub fn run(&self, case: &Case<'a>) -> Outcome {
        let policy_set = &self.workspace.policy_set;
        let defaults = Defaults::of(policy_set.catalog());
        let mut outcome = Outcome::default();
        for row in &case.rows {
            let mut surprises: Vec<(String, Vec<&str>)> = Vec::new();
            for expected in &row.expectations {
                outcome.checks += 1;
                let surprise = self.check(&row.description, expected, &defaults, &mut outcome);
                let Err(surprise) = surprise else { continue };
                match surprises.iter_mut().find(|(known, _)| *known == surprise) {
                    Some((_, labels)) => labels.push(&expected.label),
                    None => surprises.push((surprise, vec![&expected.label])),
                }
            }
            outcome.failures.extend(surprises.into_iter().map(|(surprise, labels)| {
                format!("{} asks for {}\n{surprise}", row.principal, some_of(&labels))
            }));
        }
        outcome
    }

    fn check(
        &self,
        description: &Description,
        expected: &Expectation<'_>,
        defaults: &Defaults,
        outcome: &mut Outcome,
    ) -> Result<(), String> {
        let Workspace { policy_set, rules, .. } = self.workspace;
        let scenario = Scenario::new(policy_set, expected.action, description, defaults)?;
        let decision = scenario.decide();
        let mut deciders: Vec<String> = decision.policies.iter().map(|id| id.to_string()).collect();
        if decision.outcome.is_ok() && expected.outcome.as_ref().is_ok_and(|it| !it.is_empty()) {
            let obliging = rules.iter().filter(|rule| {
                !rule.obligations.is_empty()
                    && policy_set.matches(rule, &scenario.request()) == Ok(true)
            });
            deciders.extend(obliging.map(|rule| rule.id.to_string()));
        }
        outcome.exercised.extend(deciders.iter().cloned());
        if is_as_expected(&decision, expected) {
            return Ok(());
        }
        let wanted = match &expected.outcome {
            Ok(obligations) if obligations.is_empty() => "allow".to_owned(),
            Ok(obligations) => format!("allow with {}", Value::from(obligations.clone())),
            Err(None) => "deny".to_owned(),
            Err(Some(code)) => format!("deny with {code}"),
        };
        let got = match &decision.outcome {
            Ok(obligations) => format!("allow with {}", serde_json::json!(obligations)),
            Err(error) => format!("deny with {}", error.code),
        };
        let by = match deciders.is_empty() {
            true => "no policy matched".to_owned(),
            false => {
                deciders.iter().map(|id| self.workspace.cite(id)).collect::<Vec<_>>().join(", ")
            }
        };
        Err(format!("expected:   {wanted}\ngot:        {got}\ndecided by: {by}"))
    }

    /// The live policies that are not among `exercised`, each with where it is written.
    pub fn unexercised(&self, exercised: &BTreeSet<String>) -> Vec<String> {
        let idle = self.workspace.rules.iter().filter(|rule| !exercised.contains(rule.id.as_str()));
        idle.map(|rule| self.workspace.cite(&rule.id)).collect()
    }
}

fn is_as_expected(decision: &Decision, expected: &Expectation<'_>) -> bool {
    match (&decision.outcome, &expected.outcome) {
        (Ok(given), Ok(wanted)) => {
            let given = serde_json::json!(given);
            wanted.iter().all(|(name, value)| given.get(name) == Some(value))
        }
        (Err(error), Err(code)) => code.as_ref().is_none_or(|code| error.code == code),
        _ => false,
    }
}
