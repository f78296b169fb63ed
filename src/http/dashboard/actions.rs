//! Choosing a key's actions: a preset, or boxes by resource.

use std::collections::{BTreeMap, BTreeSet};

use super::form::{Choice, Form};
use crate::{
    domain::{AllowedActions, InvalidValue, Scope, redact},
    policy::{Limit, PolicySet},
};

const ALL: &str = "all";
const CHOSEN: &str = "chosen";
const PRESETS: [(&str, &str, &[&str]); 3] = [
    ("send", "Send only", &["emails:send"]),
    ("track", "Send and track", &["emails:cancel", "emails:read", "emails:send"]),
    ("contacts", "Contacts only", &["audiences:*", "contacts:*"]),
];

pub struct Picker {
    pub presets: Vec<Choice>,
    /// By the part of their names before the colon.
    pub resources: BTreeMap<String, Vec<ActionBox>>,
}

pub struct ActionBox {
    pub value: String,
    pub label: String,
    /// The lowest scope that has it, by which the page hides what the chosen scope lacks.
    pub scope: Scope,
    pub is_checked: bool,
}

impl Picker {
    /// For a key with one of `scopes`. `None` if the policy files would not enforce a list.
    pub fn new(policy_set: &PolicySet, scopes: &[Scope], form: &Form) -> Option<Self> {
        if policy_set.unenforced_limits().contains(&Limit::Actions) {
            return None;
        }
        let mut open = BTreeMap::<String, Scope>::new();
        for &scope in Scope::ALL.iter().filter(|scope| scopes.contains(scope)) {
            for action in policy_set.actions_in(scope) {
                let wildcard = action.name.split_once(':').map(|(start, _)| format!("{start}:*"));
                for name in wildcard.into_iter().chain([action.name.to_string()]) {
                    open.entry(name).or_insert(scope);
                }
            }
        }
        let presets = PRESETS.iter().filter(|it| it.2.iter().all(|&name| open.contains_key(name)));
        let presets = ([Choice::new(ALL, "All in its scope", "")].into_iter())
            .chain(presets.map(|(value, label, _)| Choice::new(value, label, "")))
            .chain([Choice::new(CHOSEN, "Choose…", "")])
            .collect();
        // An entry that names no action any more is shown too, so that it is not dropped unseen.
        let checked: BTreeSet<&str> =
            form.all("action").take(AllowedActions::MAX_ENTRIES).collect();
        for name in &checked {
            open.entry(redact(name).into_owned()).or_insert(Scope::ReadOnly);
        }
        let mut resources = BTreeMap::<String, Vec<ActionBox>>::new();
        for (value, scope) in open {
            let (resource, verb) = value.split_once(':').unwrap_or(("other", &value));
            let label = if verb == "*" { "all" } else { verb }.replace('_', " ");
            let boxes =
                resources.entry(resource.replace('_', " ").replace("api ", "API ")).or_default();
            boxes.push(ActionBox { is_checked: checked.contains(&*value), value, label, scope });
        }
        Some(Self { presets, resources })
    }
}

/// The form, showing this list.
pub fn fill(form: Form, list: Option<&AllowedActions>) -> Form {
    let Some(list) = list else { return form.with("actions", ALL) };
    list.entries().iter().fold(form.with("actions", CHOSEN), |form, name| form.with("action", name))
}

/// The same for any order of the same entries.
pub fn fingerprint(list: Option<&AllowedActions>) -> String {
    let entries: BTreeSet<&str> =
        list.iter().flat_map(|it| it.entries()).map(AsRef::as_ref).collect();
    Vec::from_iter(entries).join(" ")
}

/// `None` if it is wrong, and `Some(None)` for no limit.
pub fn read(form: &mut Form) -> Option<Option<AllowedActions>> {
    let list = match form.raw("actions") {
        ALL | "" => Ok(None),
        CHOSEN => match form.all("action").collect::<Vec<_>>() {
            none if none.is_empty() => Err(InvalidValue("needs at least one action".to_owned())),
            names => AllowedActions::parse(&names).map(Some),
        },
        chosen => (PRESETS.iter().find(|preset| preset.0 == chosen))
            .map(|preset| Some(AllowedActions::of(preset.2.iter().copied())))
            .ok_or_else(|| InvalidValue("must be one of those offered".to_owned())),
    };
    form.check("allowed_actions", list)
}
