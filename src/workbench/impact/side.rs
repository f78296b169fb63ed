//! One of the two sets, as it stands to a key from now on. Rules are evaluated once for all the keys
//! that look alike to them.

use std::rc::Rc;

use cedar_policy::Effect;
use foldhash::{HashMap, HashSet};
use smol_str::SmolStr;

use super::{
    edit::EntityChanges,
    residual::{Numbers, PreparedRule, Residual, Target},
};
use crate::{
    domain::{KeyFacts, Timestamp},
    policy::{Context, PolicySet, PrincipalFacts, Request, Resource, Rule, facts::Reads},
    workbench::Workspace,
};

/// A rule that turns on and off for ever is followed through this many changes.
const MAX_STEPS: usize = 16;
const MAX_KINDS_OF_KEY: usize = 20_000;

/// The position of each of some rules, with its residuals.
type Outcome = Vec<(usize, Vec<Residual>)>;

/// An outcome that holds until the next step.
#[derive(Clone, Copy)]
pub struct Step {
    pub from: Timestamp,
    pub outcome: usize,
    /// The time was not followed any further.
    pub is_vague: bool,
}

/// Rules that read the same facts of a key.
struct Group {
    rules: Vec<usize>,
    reads: Reads,
    sees_ids: bool,
    known: HashMap<Vec<u8>, Rc<[Step]>>,
}

pub struct Side<'a> {
    pub set: &'a PolicySet,
    pub rules: Vec<PreparedRule<'a>>,
    groups: Vec<Group>,
    /// The groups for one key or organization, and under `None` those for all.
    by_anchor: HashMap<Option<SmolStr>, Vec<usize>>,
    outcomes: Vec<Rc<Outcome>>,
    numbered: HashMap<Rc<Outcome>, usize>,
}

fn meaning(rule: &Rule) -> String {
    format!("{} {} {:?}", rule.effect, rule.condition, rule.obligations)
}

impl<'a> Side<'a> {
    pub fn new(
        own: &'a Workspace,
        other: &Workspace,
        changes: &'a EntityChanges,
        targets: &'a [Target],
    ) -> Self {
        let (set, theirs) = (&own.policy_set, HashSet::from_iter(other.rules.iter().map(meaning)));
        let data_names_ids = set.catalog().named_by_entities().any(|uid| uid.is_stored());
        let prepare = |rule| {
            PreparedRule::new(
                set,
                rule,
                theirs.contains(&meaning(rule)),
                changes,
                targets,
                data_names_ids,
            )
        };
        let rules: Vec<_> = own.rules.iter().map(prepare).collect();
        let (mut groups, mut by_anchor) =
            (Vec::<Group>::new(), HashMap::<_, Vec<usize>>::default());
        for (position, it) in rules.iter().enumerate() {
            // To overlook a forbid that both sets share can only make more keys seem affected.
            let anchor = match !it.is_changed && it.rule.effect == Effect::Forbid {
                true => it.rule.condition.anchor(),
                false => it.rule.condition.principal_anchor(),
            };
            let siblings = by_anchor.entry(anchor.map(|uid| uid.id().into())).or_default();
            let is_alike = |group: &Group| group.reads == it.reads && group.sees_ids == it.sees_ids;
            let alike = siblings.iter().find(|&&group| groups.get(group).is_some_and(is_alike));
            match alike.and_then(|&group| groups.get_mut(group)) {
                Some(group) => group.rules.push(position),
                None => {
                    siblings.push(groups.len());
                    groups.push(Group {
                        rules: vec![position],
                        reads: it.reads,
                        sees_ids: it.sees_ids,
                        known: HashMap::default(),
                    });
                }
            }
        }
        Self { set, rules, groups, by_anchor, outcomes: Vec::new(), numbered: HashMap::default() }
    }

    /// The steps of each group of rules that can concern `key`.
    pub fn timelines(
        &mut self,
        key: &KeyFacts,
        now: Timestamp,
        numbers: &mut Numbers,
    ) -> Vec<Rc<[Step]>> {
        let Self { set, rules, groups, by_anchor, outcomes, numbered } = self;
        let Some(action) = set.catalog().actions().next() else { return Vec::new() };
        let (principal, resource) = (PrincipalFacts::Key(key), Resource::Org(&key.org));
        let request = Request { principal, action, resource, context: &Context::new(None) };
        let mut follow = |group: &Group| {
            let (mut steps, mut next) = (Vec::<Step>::new(), Some(now));
            for count in 0..=MAX_STEPS {
                let Some(from) = next.take() else { break };
                let is_vague = count == MAX_STEPS;
                let evaluate = |&position: &usize| {
                    let (residuals, change) =
                        rules.get(position)?.residuals(key, (!is_vague).then_some(from), numbers);
                    next = next.into_iter().chain(change).min();
                    Some((position, residuals))
                };
                let outcome: Rc<Outcome> =
                    Rc::new(group.rules.iter().filter_map(evaluate).collect());
                let outcome = *numbered.entry(outcome.clone()).or_insert_with(|| {
                    outcomes.push(outcome);
                    outcomes.len() - 1
                });
                if steps.last().is_none_or(|last| last.outcome != outcome) {
                    steps.push(Step { from, outcome, is_vague });
                }
            }
            Rc::<[Step]>::from(steps)
        };
        let anchors = [None, Some(key.id.as_str().into()), Some(key.org.id.as_str().into())];
        let mut timelines = Vec::new();
        for &position in anchors.iter().filter_map(|it| by_anchor.get(it)).flatten() {
            let Some(group) = groups.get_mut(position) else { continue };
            let kind = set.principal_key(&request, group.reads, group.sees_ids);
            let known = kind.as_ref().and_then(|kind| group.known.get(kind)).cloned();
            timelines.push(known.unwrap_or_else(|| {
                let steps = follow(group);
                if group.known.len() >= MAX_KINDS_OF_KEY {
                    group.known.clear();
                }
                group.known.extend(kind.map(|kind| (kind, steps.clone())));
                steps
            }));
        }
        timelines
    }

    pub fn residuals(&self, outcomes: &[usize]) -> Vec<(&PreparedRule<'a>, &[Residual])> {
        let all = outcomes.iter().filter_map(|&it| self.outcomes.get(it)).flat_map(|it| it.iter());
        all.filter_map(|(rule, residuals)| Some((self.rules.get(*rule)?, residuals.as_slice())))
            .collect()
    }
}
