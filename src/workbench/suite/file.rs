//! Reads a suite's TOML into one expectation for each principal and action.

use std::collections::BTreeMap;

use serde::Deserialize;
use toml::{Spanned, Table};

use crate::{
    policy::{Action, PolicySet, Problem, Problems, SourceFile},
    workbench::{
        pattern::{find_action, fits, names_action},
        scenario::{Defaults, Description, Facts, Scenario},
        text::did_you_mean,
    },
};

/// In place of a principal's name: everyone who has no entry of their own.
const EVERYONE: &str = "*";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SuiteText {
    principals: BTreeMap<String, Table>,
    case: Vec<CaseText>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CaseText {
    name: Spanned<String>,
    principals: Option<Vec<String>>,
    actions: Vec<String>,
    #[serde(default)]
    resource: Table,
    #[serde(default)]
    context: Table,
    #[serde(default)]
    allow: BTreeMap<String, Vec<String>>,
    #[serde(default)]
    deny: BTreeMap<String, Codes>,
    #[serde(default)]
    obligations: BTreeMap<String, Table>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a code, or a table of codes with a list of actions for each")]
enum Codes {
    ForAll(String),
    ByAction(BTreeMap<String, Vec<String>>),
}

pub struct Case<'a> {
    pub name: String,
    /// `path:line:column`.
    pub position: String,
    pub(super) rows: Vec<Row<'a>>,
}

pub struct Row<'a> {
    pub principal: String,
    pub description: Description,
    pub expectations: Vec<Expectation<'a>>,
}

pub struct Expectation<'a> {
    /// The action's name, or the route that the case names it by.
    pub label: String,
    pub action: &'a Action,
    /// An allow with at least these obligations, or a denial, perhaps with this code.
    pub outcome: Result<Facts, Option<String>>,
}

type Column<'a> = (String, &'a Action);

pub fn parse<'a>(file: &SourceFile, policy_set: &'a PolicySet) -> Result<Vec<Case<'a>>, Problems> {
    let suite: SuiteText = toml::from_str(&file.text)
        .map_err(|error| Problem { span: error.span(), ..Problem::new(file, error.message()) })?;
    let mut problems = Problems::default();
    let mut cases = Vec::new();
    for case in &suite.case {
        let rows = case.rows(&suite.principals, policy_set);
        let rows = rows.map_err(|why| Problem::new(file, why).at(case.name.span()));
        cases.extend(problems.note(rows).map(|rows| Case {
            name: case.name.get_ref().clone(),
            position: file.position(case.name.span().start),
            rows,
        }));
    }
    problems.or(cases)
}

impl CaseText {
    fn rows<'a>(
        &self,
        known: &BTreeMap<String, Table>,
        policy_set: &'a PolicySet,
    ) -> Result<Vec<Row<'a>>, String> {
        let names = self.principals.clone().unwrap_or_else(|| known.keys().cloned().collect());
        let mut listed = self.allow.keys().chain(self.deny.keys()).chain(self.obligations.keys());
        if let Some(stray) = listed.find(|name| *name != EVERYONE && !names.contains(name)) {
            return Err(unknown_principal(stray, "this case", &names));
        }
        let columns = self.columns(policy_set)?;
        if names.is_empty() || columns.is_empty() {
            return Err("this case checks nothing: it needs a principal and an action".to_owned());
        }
        let defaults = Defaults::of(policy_set.catalog());
        let row = |name: &String| {
            let principal = known
                .get(name)
                .ok_or_else(|| unknown_principal(name, "this file", known.keys()))?;
            let description = Description {
                principal: facts(principal),
                resource: facts(&self.resource),
                context: facts(&self.context),
            };
            for (_, action) in &columns {
                let scenario = Scenario::new(policy_set, action, &description, &defaults);
                scenario
                    .and_then(Scenario::with_known_plans)
                    .map_err(|why| format!("{name}: {why}"))?;
            }
            let expectations = self.expectations(name, &columns)?;
            Ok(Row { principal: name.clone(), description, expectations })
        };
        names.iter().map(row).collect()
    }

    fn columns<'a>(&self, policy_set: &'a PolicySet) -> Result<Vec<Column<'a>>, String> {
        let by_name = |action: &'a Action| (action.name.to_string(), action);
        let mut all: Vec<Column<'a>> = policy_set.catalog().actions().map(by_name).collect();
        for route in self.actions.iter().filter(|entry| is_route(entry)) {
            all.push((route.clone(), find_action(policy_set, route)?));
        }
        let picked = pick(&self.actions, &all, "the schema")?;
        Ok(all.into_iter().zip(picked).filter_map(|(column, is)| is.then_some(column)).collect())
    }

    fn expectations<'a>(
        &self,
        principal: &str,
        columns: &[Column<'a>],
    ) -> Result<Vec<Expectation<'a>>, String> {
        let allowed = entry(&self.allow, principal).map_or(&[][..], Vec::as_slice);
        let obligations = entry(&self.obligations, principal).map(facts).unwrap_or_default();
        let codes = entry(&self.deny, principal);
        let usual_code = match codes {
            Some(Codes::ForAll(code)) => Some(code.clone()),
            _ => None,
        };
        let expect = |((label, action), is_allowed): (&Column<'a>, bool)| Expectation {
            label: label.clone(),
            action,
            outcome: if is_allowed { Ok(obligations.clone()) } else { Err(usual_code.clone()) },
        };
        let mut expectations: Vec<_> =
            columns.iter().zip(pick(allowed, columns, "this case")?).map(expect).collect();
        let Some(Codes::ByAction(codes)) = codes else { return Ok(expectations) };
        for (code, patterns) in codes {
            let picked = expectations.iter_mut().zip(pick(patterns, columns, "this case")?);
            for (expected, _) in picked.filter(|(_, is_picked)| *is_picked) {
                let clash = match &mut expected.outcome {
                    Err(slot) => slot.replace(code.clone()).is_some(),
                    Ok(_) => patterns.contains(&expected.label),
                };
                if clash {
                    return Err(format!("{principal} has two outcomes for {}", expected.label));
                }
            }
        }
        Ok(expectations)
    }
}

fn entry<'a, T>(table: &'a BTreeMap<String, T>, principal: &str) -> Option<&'a T> {
    table.get(principal).or_else(|| table.get(EVERYONE))
}

fn is_route(entry: &str) -> bool {
    !entry.starts_with('!') && entry.contains(" /")
}

/// Which columns `patterns` select. One that starts with `!` takes away from those before it.
fn pick(patterns: &[String], columns: &[Column<'_>], among: &str) -> Result<Vec<bool>, String> {
    let mut picked = vec![false; columns.len()];
    for entry in patterns {
        let pattern = entry.trim_start_matches('!');
        let mut is_used = false;
        for ((label, action), is_picked) in columns.iter().zip(&mut picked) {
            if fits(pattern, label) || (!is_route(label) && names_action(pattern, action)) {
                (*is_picked, is_used) = (pattern == entry, true);
            }
        }
        if !is_used {
            let hint = did_you_mean(pattern, columns.iter().map(|(label, _)| label.as_str()));
            return Err(format!("\"{pattern}\" names no action of {among}{hint}"));
        }
    }
    Ok(picked)
}

fn unknown_principal<'a>(
    name: &str,
    among: &str,
    known: impl IntoIterator<Item = &'a String>,
) -> String {
    let hint = did_you_mean(name, known.into_iter().map(String::as_str));
    format!("\"{name}\" is not a principal of {among}{hint}")
}

fn facts(table: &Table) -> Facts {
    table.iter().map(|(name, value)| (name.clone(), to_json(value))).collect()
}

fn to_json(value: &toml::Value) -> serde_json::Value {
    match value {
        toml::Value::Datetime(time) => time.to_string().into(),
        toml::Value::Array(items) => items.iter().map(to_json).collect(),
        toml::Value::Table(table) => facts(table).into(),
        plain => serde_json::json!(plain),
    }
}
