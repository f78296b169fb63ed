//! Strict validation of policies against the schema.

use std::collections::HashMap;

use cedar_policy::{PolicySet, Schema, ValidationMode, Validator};

use super::{Problem, Problems, parse::NamedPolicy, rule::record_literals};

/// Puts errors in `problems` and returns Cedar's warnings.
pub fn validate(
    policies: &[NamedPolicy],
    schema: &Schema,
    problems: &mut Problems,
) -> Vec<Problem> {
    let validator = Validator::new(schema.clone());
    let mut warnings = Vec::new();
    let mut is_clean: HashMap<String, bool> = HashMap::new();
    for named in policies {
        let shape = shape(named);
        if is_clean.get(&shape) == Some(&true) {
            continue;
        }
        let set = PolicySet::from_policies([named.policy.clone()]);
        let Some(set) = problems.note(set.map_err(|error| named.problem(error))) else { continue };
        let result = validator.validate(&set, ValidationMode::Strict);
        is_clean.insert(shape, result.validation_passed_without_warnings());
        let locate = |diagnostic: &dyn miette::Diagnostic| {
            let problem = Problem::from_diagnostic(&named.file, diagnostic);
            Problem { span: problem.span.clone().or(Some(named.span())), ..problem }
        };
        problems.0.extend(result.validation_errors().map(|error| locate(error)));
        warnings.extend(result.validation_warnings().map(|warning| locate(warning)));
    }
    warnings
}

/// The policy with the ids of its organizations, keys and users blanked out.
///
/// Validation costs a pass for each action and cannot depend on those ids, so ten thousand
/// policies that differ only in them are validated once.
fn shape(named: &NamedPolicy) -> String {
    let condition = named.ast().condition();
    let mut shape = condition.to_string();
    for (position, literal) in record_literals(&condition).enumerate() {
        shape =
            shape.replace(&literal.to_string(), &format!("{}#{position}", literal.entity_type()));
    }
    shape
}
