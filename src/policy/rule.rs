//! One policy, prepared for evaluation.

use std::sync::OnceLock;

use cedar_policy::Effect;
use http::StatusCode;
use serde::Deserialize;
use serde_json::Value;
use smol_str::SmolStr;

use super::{
    Action, Catalog, NamedPolicy, Problem,
    action::OBLIGATIONS,
    cedar::{Condition, Entity, Uid},
    facts::{self, Reads},
    split::Split,
};
use crate::domain::{ApiError, Delivery, ErrorKind};

const OBLIGATION_PREFIX: &str = "obligation_";
const MAX_CODE_CHARS: usize = 64;

/// A policy with its annotations read.
#[derive(Debug)]
pub struct Rule {
    pub id: SmolStr,
    pub effect: Effect,
    pub condition: Condition,
    pub(super) reads: Reads,
    pub obligations: Vec<(String, Value)>,
    code: Option<SmolStr>,
    message: Option<String>,
    split: OnceLock<Split>,
}

impl Rule {
    pub fn new(named: &NamedPolicy) -> Result<Self, Problem> {
        let condition = named.condition.clone();
        let reads = match condition.has_whole_context() {
            true => Reads::ALL,
            false => condition.names().map(facts::named).collect(),
        };
        let obligations = named.policy.annotations().filter_map(|(name, text)| {
            let name = name.strip_prefix(OBLIGATION_PREFIX)?;
            let value: Value = serde_json::from_str(text).unwrap_or_else(|_| text.into());
            // Serde has a second spelling for it, and proofs compare spellings.
            let delivery = Delivery::deserialize(&value).ok().filter(|_| name == "delivery");
            Some((name.to_owned(), delivery.map_or(value, |it| it.as_str().into())))
        });
        let rule = Self {
            id: named.id().into(),
            effect: named.policy.effect(),
            reads,
            split: OnceLock::new(),
            condition,
            obligations: obligations.collect(),
            code: named.policy.annotation("code").map(SmolStr::new),
            message: named
                .policy
                .annotation("message")
                .filter(|text| !text.is_empty())
                .map(str::to_owned),
        };
        rule.check_annotations(named).map(|()| rule)
    }

    fn check_annotations(&self, named: &NamedPolicy) -> Result<(), Problem> {
        let is_word = |code: &str| {
            (1..=MAX_CODE_CHARS).contains(&code.len())
                && code.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte))
        };
        if !self.code.as_deref().is_none_or(is_word) {
            return Err(named.problem(format!(
                "@code must be 1 to {MAX_CODE_CHARS} letters, digits, `_`, `-` or `.`"
            )));
        }
        let may_oblige =
            self.condition.sole_action() == Some(OBLIGATIONS) && self.effect == Effect::Permit;
        if !self.obligations.is_empty() && !may_oblige {
            return Err(named.problem(format!(
                "obligations belong on a permit for `action == Action::\"{OBLIGATIONS}\"`"
            )));
        }
        Ok(())
    }

    /// Made on first use: most rules that name one organization never meet a request.
    pub(super) fn split(&self) -> &Split {
        self.split.get_or_init(|| self.condition.with_stack(|| Split::of(self)))
    }

    pub fn applies_to(&self, action: &Action) -> bool {
        if action.name == OBLIGATIONS {
            return !self.obligations.is_empty();
        }
        self.condition.is_for(&action.entity)
    }

    /// The actions that it names and whose groups it may ask about.
    pub(super) fn named_actions(&self) -> impl Iterator<Item = Uid> {
        let looks_up = self.condition.looks_up_ancestors();
        self.condition
            .literals()
            .map(|it| it.0)
            .filter(move |uid| looks_up && uid.entity_type() == "Action")
    }

    /// The entities of `entities/data/` that it names.
    pub(super) fn named_rows(&self, catalog: &Catalog) -> Vec<Entity> {
        let literals = self.condition.literals().take_while(|_| !catalog.data().is_empty());
        literals.filter_map(|(uid, _)| catalog.data().get(&uid).cloned()).collect()
    }

    /// What the customer is told when this rule forbids.
    pub fn error(&self) -> ApiError {
        let code = self.code.as_deref().unwrap_or("forbidden");
        let mut error =
            ApiError::new(StatusCode::FORBIDDEN, code, "A policy does not allow this request.");
        if error.kind() == ErrorKind::NotFound {
            error = ApiError::not_found();
        }
        if let Some(message) = &self.message {
            error.message.clone_from(message);
        }
        error
    }
}
