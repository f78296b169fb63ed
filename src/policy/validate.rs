//! Strict validation of policies against the schema.

use std::collections::HashSet;

use cedar_policy::{ValidationMode, ValidationWarning, Validator};

use super::{
    Catalog, Problem, Problems, enumerations::impossible_value, facts::SchemaVersion,
    parse::NamedPolicy,
};

/// What the validator found that does not stop a set from loading.
#[derive(Debug, Default)]
pub struct Findings {
    pub warnings: Vec<Problem>,
    /// Policies that match no request, or name a scope, mode or role that none can have.
    pub never_apply: Vec<Problem>,
}

/// Puts errors in `problems`. It needs a [deep stack](super::with_deep_stack).
pub fn validate<'a>(
    policies: impl IntoIterator<Item = &'a NamedPolicy>,
    catalog: &Catalog,
    problems: &mut Problems,
) -> Findings {
    let validator = Validator::new(catalog.schema().clone());
    let mut findings = Findings::default();
    let mut clean_shapes = HashSet::new();
    let has_tags = catalog.plan_entities().any(|plan| plan.has_tags());
    for named in policies {
        if !has_tags && named.condition.uses_tags() {
            let problem =
                named.problem("tags are not supported: no key, user or organization has any");
            let problem =
                problem.with_help("declare an optional attribute, and set it through /admin/v1");
            // Release 0.1 loaded such a policy.
            if catalog.version() >= SchemaVersion::V0_2 {
                problems.push(problem);
                continue;
            }
            findings.warnings.push(problem);
        }
        let shape = named.shape();
        if clean_shapes.contains(&shape) {
            continue;
        }
        let set = cedar_policy::PolicySet::from_policies([named.policy.clone()]);
        let Some(set) = problems.note(set.map_err(|error| named.problem(error))) else { continue };
        let result = validator.validate(&set, ValidationMode::Strict);
        let impossible = impossible_value(named, catalog).filter(|_| result.validation_passed());
        if result.validation_passed_without_warnings() && impossible.is_none() {
            clean_shapes.insert(shape);
        }
        let locate = |diagnostic: &dyn miette::Diagnostic| {
            let problem = Problem::from_diagnostic(&named.file, diagnostic);
            Problem { span: problem.span.clone().or(Some(named.span())), ..problem }
        };
        // Cedar finds a fault once for each action, in no fixed order.
        let mut errors: Vec<Problem> = result.validation_errors().map(|it| locate(it)).collect();
        errors.sort_by_key(|error| (error.span.as_ref().map(|it| it.start), error.message.clone()));
        errors.dedup_by(|later, first| later.span == first.span);
        problems.0.extend(errors);
        for warning in result.validation_warnings() {
            match warning {
                ValidationWarning::ImpossiblePolicy(_) if impossible.is_some() => {}
                ValidationWarning::ImpossiblePolicy(_) => findings.never_apply.push(
                    named
                        .problem(format!("the policy \"{}\" can never apply", named.id()))
                        .with_help("it is false for every request that the schema describes"),
                ),
                _ => findings.warnings.push(locate(warning)),
            }
        }
        findings.never_apply.extend(impossible);
    }
    findings
}
