//! The tests that made a rule match, or not.

use crate::policy::{
    PolicySet, Request, Rule,
    cedar::{BadValue, Condition, Logic, Value},
};

const MAX_VALUE_CHARS: usize = 120;

/// Each as a sentence, with the values that it read.
pub fn reasons(policy_set: &PolicySet, rule: &Rule, request: &Request<'_>) -> Vec<String> {
    let Ok(input) = policy_set.input_for(rule, request) else { return Vec::new() };
    let action = &policy_set.action_seen_by(rule, request.action).entity;
    let (holds, value_of) = (input.evaluator(action), input.calculator(action));
    let (logic, mut deciding) = (rule.condition.logic(), Vec::new());
    collect(&logic, &|test| holds(test).ok(), &mut deciding);
    // The kind of principal goes without saying.
    deciding
        .retain(|(test, _)| !["principal is Key", "principal is User"].contains(&&*test.text()));
    deciding.into_iter().map(|(test, holds)| in_words(test, holds, &value_of)).collect()
}

fn collect<'a>(
    logic: &'a Logic<Condition>,
    holds: &dyn Fn(&Condition) -> Option<bool>,
    found: &mut Vec<(&'a Condition, bool)>,
) {
    let result = |part: &Logic<Condition>| part.result(&mut |test| holds(test));
    let deciding: Vec<&Logic<Condition>> = match (logic, logic.parts(), result(logic)) {
        (Logic::Test(test), _, Some(result)) => return found.push((test, result)),
        // One part is enough to make a conjunction false, or a disjunction true.
        (Logic::And(_), parts, whole @ Some(false)) | (Logic::Or(_), parts, whole @ Some(true)) => {
            parts.iter().find(|part| result(part) == whole).into_iter().collect()
        }
        (Logic::If(_), [test, then, otherwise], _) => {
            vec![test, if result(test) == Some(true) { then } else { otherwise }]
        }
        (_, parts, _) => parts.iter().collect(),
    };
    deciding.into_iter().for_each(|part| collect(part, holds, found));
}

fn in_words(
    test: &Condition,
    holds: bool,
    value_of: &dyn Fn(&Condition) -> Result<Value, BadValue>,
) -> String {
    let text = shortened(test.source());
    let mut values = Vec::new();
    for path in test.paths() {
        let value = value_of(&path)
            .ok()
            .map(|value| format!("{} is {}", path.source(), shortened(value.to_string())));
        values.extend(value.filter(|value| path.source() != text && !values.contains(value)));
    }
    match values.is_empty() {
        true => format!("`{text}` is {holds}"),
        false => format!("`{text}` is {holds}, as {}", values.join(" and ")),
    }
}

fn shortened(text: String) -> String {
    text.char_indices()
        .nth(MAX_VALUE_CHARS)
        .and_then(|(end, _)| Some(format!("{}…", text.get(..end)?)))
        .unwrap_or(text)
}
