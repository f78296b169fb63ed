//! Parses policy files and gives each policy its name.

use std::{collections::HashMap, ops::Range};

use cedar_policy::{Policy, PolicyId};

use super::{
    Problem, Problems, SourceFile,
    cedar::{Condition, Uid, span_of_policy, span_of_template},
    limits::{MAX_POLICY_DEPTH, check_policy_text},
};

const MAX_BLANKED: usize = 16;

/// A policy whose Cedar id is its `@id`, with the file that it came from.
#[derive(Debug, Clone)]
pub struct NamedPolicy {
    pub policy: Policy,
    pub condition: Condition,
    pub file: SourceFile,
}

impl NamedPolicy {
    pub fn id(&self) -> &str {
        self.policy.id().as_ref()
    }

    pub fn span(&self) -> Range<usize> {
        span_of_policy(&self.policy)
    }

    pub fn problem(&self, message: impl std::fmt::Display) -> Problem {
        Problem::new(&self.file, message).at(self.span())
    }

    /// The policy with the ids of its organizations, keys and users blanked out.
    ///
    /// Whether a policy is valid cannot depend on those ids, so ten thousand policies that differ
    /// only in them are checked once.
    pub fn shape(&self) -> String {
        let text = self.condition.to_string();
        // Each literal costs a pass over the text, and a policy with a long list is one of a kind.
        let literals = self
            .condition
            .literals()
            .map(|it| it.0)
            .filter(Uid::is_stored)
            .take(MAX_BLANKED)
            .enumerate();
        literals.fold(text, |text, (position, literal)| {
            text.replace(&literal.to_string(), &format!("{}#{position}", literal.entity_type()))
        })
    }
}

/// The policies that parse, in the order of the files; the rest go to `problems`.
pub fn parse_policies(files: &[SourceFile], problems: &mut Problems) -> Vec<NamedPolicy> {
    parse_changed(files, &HashMap::new(), problems)
}

/// As [`parse_policies`], with those of some files given by the file's name.
pub(super) fn parse_changed(
    files: &[SourceFile],
    parsed: &HashMap<&str, &[NamedPolicy]>,
    problems: &mut Problems,
) -> Vec<NamedPolicy> {
    let mut named: Vec<NamedPolicy> = Vec::new();
    let mut positions: HashMap<String, usize> = HashMap::new();
    for file in files {
        let policies =
            parsed.get(&*file.name).map_or_else(|| parse_file(file), |it| Ok(it.to_vec()));
        for policy in problems.note(policies).unwrap_or_default() {
            match positions.get(policy.id()).and_then(|&position| named.get(position)) {
                Some(first) => problems.push(
                    policy.problem(format!("duplicate @id \"{}\"", policy.id())).with_help(
                        format!("it is first used at {}", first.file.position(first.span().start)),
                    ),
                ),
                None => {
                    positions.insert(policy.id().to_owned(), named.len());
                    named.push(policy);
                }
            }
        }
    }
    named
}

fn parse_file(file: &SourceFile) -> Result<Vec<NamedPolicy>, Problems> {
    if is_json_policy(&file.text) {
        return Err(json_policy(file).into());
    }
    check_policy_text(file)?;
    let set = cedar_policy::PolicySet::from_str_with_depth_limit(&file.text, MAX_POLICY_DEPTH)
        .map_err(|errors| Problems(errors.iter().map(|error| syntax(file, error)).collect()))?;
    if let Some(template) = set.templates().next() {
        let problem = Problem::new(file, "a template is never linked, so it would not apply");
        return Err(problem
            .at(span_of_template(template))
            .with_help("name the entity instead of a slot; for many, use an attribute or a list in entities/data/")
            .into());
    }
    let mut policies: Vec<&Policy> = set.policies().collect();
    policies.sort_by_key(|&policy| span_of_policy(policy).start);
    let name = |(position, policy): (usize, &Policy)| {
        let id = match policy.annotation("id").filter(|id| !id.is_empty()) {
            Some(id) => PolicyId::new(id),
            None => PolicyId::new(format!("{}#{position}", file.name)),
        };
        NamedPolicy {
            policy: policy.new_id(id),
            condition: Condition::of(policy),
            file: file.clone(),
        }
    };
    Ok((1..).zip(policies).map(name).collect())
}

/// Whether it is a policy or a set of them in Cedar's JSON format.
pub(super) fn is_json_policy(text: &str) -> bool {
    text.trim_start().starts_with(['{', '['])
        && ["\"effect\"", "\"principal\"", "\"conditions\""].iter().all(|word| text.contains(word))
}

pub(super) fn json_policy(file: &SourceFile) -> Problem {
    Problem::new(file, "policies in Cedar's JSON format are not supported").with_help(
        "write it in Cedar's own syntax, in a .cedar file: `cedar translate-policy --direction json-to-cedar` converts it",
    )
}

fn syntax(file: &SourceFile, error: &cedar_policy::ParseError) -> Problem {
    let problem = Problem::from_diagnostic(file, error);
    if !problem.message.contains("depth") {
        return problem;
    }
    problem.with_help(
        "each operator of a chain counts as a level: write a long `||` as `[…].contains(x)`, or \
         split the policy",
    )
}
