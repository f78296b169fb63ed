//! Picks the rules that can match a request, so that the cost does not grow with the rest.

use std::sync::Arc;

use cedar_policy::Effect;
use foldhash::HashMap;
use smol_str::SmolStr;

use super::{
    Action, Catalog, Limit, Request, Rule,
    action::OBLIGATIONS,
    cedar::{Entity, Uid},
    facts::{self, Reads},
};
use crate::domain::Scope;

/// Rules that are picked together.
#[derive(Debug, Default)]
struct Slice {
    rules: Vec<Arc<Rule>>,
    reads: Reads,
    /// The rows of data that its rules name.
    rows: Vec<Entity>,
}

impl Slice {
    fn add(&mut self, rule: &Arc<Rule>, rows: &[Entity]) {
        self.rules.push(rule.clone());
        self.rows.extend_from_slice(rows);
        self.reads = self.reads | rule.reads;
    }
}

#[derive(Debug)]
pub struct Slices {
    all: Vec<Arc<Rule>>,
    /// Rules with no anchor, by action index.
    by_action: Vec<Slice>,
    /// Anchored rules. Every id that any policy, plan or list names has an entry, if only an empty one.
    by_id: HashMap<SmolStr, Slice>,
    /// What is read on top of any action's own rules, for obligations and a session's scope.
    shared_reads: Reads,
    shared_rows: Vec<Entity>,
    shared_rules: Vec<Arc<Rule>>,
    /// Actions other than the one asked for whose groups a condition may ask about.
    named_actions: Vec<Entity>,
}

impl Slices {
    pub fn new(rules: Vec<Rule>, catalog: &Catalog) -> Self {
        let actions = catalog.actions_and_groups();
        let rules: Vec<Arc<Rule>> = rules.into_iter().map(Arc::new).collect();
        let mut slices = Self {
            all: rules.clone(),
            by_action: actions.iter().map(|_| Slice::default()).collect(),
            by_id: HashMap::default(),
            shared_reads: Self::answer_reads(),
            shared_rules: Vec::new(),
            shared_rows: Vec::new(),
            named_actions: Vec::new(),
        };
        let shared = actions.iter().filter(|action| is_shared(action)).map(|it| it.entity.uid());
        shared.chain(catalog.named_by_entities()).for_each(|uid| slices.note_name(&uid, catalog));
        for rule in rules {
            for uid in rule
                .condition
                .literals()
                .map(|it| it.0)
                .filter(Uid::is_stored)
                .chain(rule.named_actions())
            {
                slices.note_name(&uid, catalog);
            }
            let rows = rule.named_rows(catalog);
            if let Some(uid) = rule.condition.anchor() {
                slices.by_id.entry(uid.id().into()).or_default().add(&rule, &rows);
                continue;
            }
            for (action, slice) in actions.iter().zip(&mut slices.by_action) {
                if rule.applies_to(action) {
                    slice.add(&rule, &rows);
                    if is_shared(action) && rule.effect == Effect::Permit {
                        slices.shared_reads = slices.shared_reads | rule.reads;
                        slices.shared_rows.extend_from_slice(&rows);
                        slices.shared_rules.push(rule.clone());
                    }
                }
            }
        }
        slices
    }

    fn note_name(&mut self, uid: &Uid, catalog: &Catalog) {
        if uid.is_stored() {
            self.by_id.entry(uid.id().into()).or_default();
        }
        let action = catalog.action_or_group(uid.id()).filter(|_| uid.entity_type() == "Action");
        // An action in no group has nothing to look up.
        if let Some(action) = action.filter(|action| action.entity.ancestors().next().is_some())
            && !self.named_actions.iter().any(|known| known.uid() == *uid)
        {
            self.named_actions.push(action.entity.clone());
        }
    }

    pub fn all(&self) -> impl Iterator<Item = &Rule> {
        self.all.iter().map(|rule| &**rule)
    }

    /// The rules that could match `request` if it were about `action`.
    pub fn rules<'a>(
        &'a self,
        request: &Request<'a>,
        action: &'a Action,
    ) -> impl Iterator<Item = &'a Rule> + use<'a> {
        let general = self.by_action.get(action.index).into_iter().flat_map(|slice| &slice.rules);
        let anchored = self.anchored(request).flat_map(|slice| &slice.rules);
        general.chain(anchored.filter(move |rule| rule.applies_to(action))).map(|rule| &**rule)
    }

    /// An answer depends on these, whatever the policies read.
    pub fn answer_reads() -> Reads {
        (["scope", "plan"].into_iter().chain(Limit::ALL.map(Limit::field)))
            .map(facts::named)
            .collect()
    }

    /// The rules with no anchor that deciding on `action` can run.
    pub fn general(&self, action: &Action) -> impl Iterator<Item = &Arc<Rule>> {
        let own = self.by_action.get(action.index).into_iter().flat_map(|slice| &slice.rules);
        own.chain(&self.shared_rules)
    }

    /// The rules, for any action, that name a party to `request`.
    pub fn anchored_rules<'a>(
        &'a self,
        request: &Request<'a>,
    ) -> impl Iterator<Item = &'a Rule> + use<'a> {
        self.anchored(request).flat_map(|slice| &slice.rules).map(|rule| &**rule)
    }

    /// Every fact that deciding `request` can read.
    pub fn reads(&self, request: &Request<'_>) -> Reads {
        self.slices(request).fold(self.shared_reads, |reads, slice| reads | slice.reads)
    }

    /// The actions and rows of data that deciding `request` can ask about by name.
    pub fn named_entities<'a>(
        &'a self,
        request: &Request<'a>,
    ) -> impl Iterator<Item = Entity> + use<'a> {
        let rows = self.slices(request).flat_map(|slice| &slice.rows).chain(&self.shared_rows);
        self.named_actions.iter().chain(rows).cloned()
    }

    fn slices<'a>(&'a self, request: &Request<'a>) -> impl Iterator<Item = &'a Slice> + use<'a> {
        self.by_action.get(request.action.index).into_iter().chain(self.anchored(request))
    }

    /// Whether any policy, plan or list names this organization, key or user.
    pub fn names(&self, id: &str) -> bool {
        self.by_id.contains_key(id)
    }

    pub fn named_actions(&self) -> &[Entity] {
        &self.named_actions
    }

    fn anchored<'a>(&'a self, request: &Request<'a>) -> impl Iterator<Item = &'a Slice> + use<'a> {
        let Request { principal, resource, .. } = *request;
        let ids = [
            principal.id(),
            principal.org().id.as_str(),
            resource.id(),
            resource.org().id.as_str(),
        ];
        let searched = if self.by_id.is_empty() { 0 } else { ids.len() };
        let is_first_mention = move |&(position, id): &(usize, &str)| {
            !ids.iter().take(position).any(|earlier| *earlier == id)
        };
        ids.into_iter()
            .take(searched)
            .enumerate()
            .filter(is_first_mention)
            .filter_map(|(_, id)| self.by_id.get(id))
    }
}

/// Whether it is evaluated beside the action asked for: for obligations, or for a session's scope.
fn is_shared(action: &Action) -> bool {
    action.name == OBLIGATIONS || action.name.parse::<Scope>().is_ok()
}
