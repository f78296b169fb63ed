//! `policy impact`: which real keys an edit would break, from their stored facts and their usage.

mod compare;
mod edit;
mod findings;
mod residual;
mod side;

use std::{
    collections::{BTreeMap, BTreeSet},
    rc::Rc,
};

use foldhash::HashMap;
use smol_str::SmolStr;

pub use findings::Findings;

use self::{
    compare::{Cause, Rules, compare},
    edit::{Case, EntityChanges},
    residual::{Numbers, PreparedRule, Residual, Target},
    side::{Side, Step},
};
use super::Workspace;
use crate::{
    domain::{KeyFacts, Timestamp},
    policy::Action,
};

const MAX_KNOWN: usize = 20_000;
const NOT_DECLARED: &str = "(the schema)";
const NOT_LISTED: &str = "(the route table)";
const NOT_ENFORCED: &str = "(a limit that no policy enforces)";

/// The two sets, and what differs between them.
pub struct Edit<'a> {
    sets: [&'a Workspace; 2],
    changes: EntityChanges,
    targets: Vec<Target>,
}

/// What one action's answers come to.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct Effect {
    action: SmolStr,
    cause: Cause,
    is_certain: bool,
    /// The first period in which it shows. `None` if that is later than the time was followed.
    period: Option<usize>,
}

/// What the edit does to one kind of key, by action.
#[derive(Debug, Default, PartialEq, Eq, Hash)]
struct Effects {
    losses: Vec<Rc<Effect>>,
    gains: Vec<Rc<Effect>>,
}

/// A span of time in which the rules stand alike to a key.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Period {
    /// For each set: its outcomes, and whether it refuses the key for a limit.
    sides: [(Vec<usize>, bool); 2],
    is_vague: bool,
}

pub struct Assessor<'a> {
    now: Timestamp,
    sides: [Side<'a>; 2],
    cases: Vec<Case<'a>>,
    targets: &'a [Target],
    numbers: Numbers,
    known: HashMap<Vec<Period>, Rc<Effects>>,
}

impl<'a> Edit<'a> {
    pub fn new(old: &'a Workspace, new: &'a Workspace) -> Self {
        let catalogs = [old, new].map(|it| it.policy_set.catalog());
        let types = catalogs.iter().flat_map(|it| it.actions()).flat_map(|it| &it.resource_types);
        let targets = BTreeSet::from_iter(types)
            .into_iter()
            .flat_map(|it| [(it.clone(), true), (it.clone(), false)]);
        Self {
            sets: [old, new],
            changes: EntityChanges::between(catalogs),
            targets: targets.collect(),
        }
    }

    pub fn assessor(&'a self, now: Timestamp) -> Assessor<'a> {
        let Self { sets: [old, new], changes, targets } = self;
        Assessor {
            now,
            sides: [Side::new(old, new, changes, targets), Side::new(new, old, changes, targets)],
            cases: changes.cases([&old.policy_set, &new.policy_set]),
            targets,
            numbers: Numbers::default(),
            known: HashMap::default(),
        }
    }
}

impl Assessor<'_> {
    /// The effects on `key`, and when each of its periods begins.
    fn assess(&mut self, key: &KeyFacts) -> (Rc<Effects>, Vec<Timestamp>) {
        let timelines = self.sides.each_mut().map(|side| {
            let is_refused =
                side.set.unenforced_limits().iter().any(|limit| limit.is_set(&key.settings));
            (side.timelines(key, self.now, &mut self.numbers), is_refused)
        });
        let steps = || timelines.iter().flat_map(|it| &it.0);
        let mut starts =
            Vec::from_iter(steps().flat_map(|it| it.iter().skip(1).map(|step| step.from)));
        starts.push(self.now);
        starts.sort_unstable();
        starts.dedup();
        starts.retain(|&start| !key.has_expired(start));
        let period = |start: &Timestamp| {
            let current =
                |steps: &Rc<[Step]>| steps.iter().rfind(|step| step.from <= *start).copied();
            let sides = timelines.each_ref().map(|(all, is_refused)| {
                (all.iter().filter_map(current).map(|step| step.outcome).collect(), *is_refused)
            });
            Period { sides, is_vague: steps().filter_map(current).any(|step| step.is_vague) }
        };
        let periods: Vec<Period> = starts.iter().map(period).collect();
        if let Some(known) = self.known.get(&periods) {
            return (known.clone(), starts);
        }
        let effects = Rc::new(self.over_time(&periods));
        if self.known.len() >= MAX_KNOWN {
            self.known.clear();
        }
        self.known.insert(periods, effects.clone());
        (effects, starts)
    }

    fn over_time(&self, periods: &[Period]) -> Effects {
        let each: Vec<_> = periods.iter().map(|period| self.in_period(period)).collect();
        let [losses, gains] = [0, 1].map(|kind| {
            let each = Vec::from_iter(each.iter().filter_map(|it| it.get(kind)));
            let mut effects = BTreeMap::<&SmolStr, Effect>::new();
            for ((position, period), found) in periods.iter().enumerate().zip(&each) {
                for (action, (cause, _)) in *found {
                    let is_certain = each.iter().all(|it| it.get(action).is_some_and(|it| it.1));
                    let period = (!period.is_vague).then_some(position);
                    let effect = effects.entry(action).or_insert_with(|| Effect {
                        action: action.clone(),
                        cause: cause.clone(),
                        is_certain,
                        period,
                    });
                    effect.cause.rules.extend(cause.rules.iter().cloned());
                    effect.cause.timed.extend(cause.timed.iter().cloned());
                }
            }
            let finish = |mut effect: Effect| {
                let Cause { conditions, timed, .. } = &mut effect.cause;
                if effect.is_certain {
                    conditions.clear();
                } else if conditions.is_empty() {
                    conditions.append(timed);
                }
                if !effect.is_certain && conditions.is_empty() {
                    conditions.insert("for some resources or times".to_owned());
                }
                Rc::new(effect)
            };
            effects.into_values().map(finish).collect()
        });
        Effects { losses, gains }
    }

    /// The losses and the gains by action, each with whether it is certain.
    fn in_period(&self, period: &Period) -> [BTreeMap<SmolStr, (Cause, bool)>; 2] {
        let ([old, new], [(before, is_refused), (after, will_be_refused)]) =
            (&self.sides, &period.sides);
        let (before, after) = (old.residuals(before), new.residuals(after));
        let mut found: [BTreeMap<SmolStr, (Cause, bool)>; 2] = Default::default();
        for Case { actions: [was, is], route, doubt } in &self.cases {
            let (mut loss, mut gain, mut keeps) = (None, None, false);
            let missing = if route.is_some() { NOT_LISTED } else { NOT_DECLARED };
            for target in self.targets.iter().enumerate() {
                let rules = [
                    rules_for(&before, *was, target, *is_refused, missing),
                    rules_for(&after, *is, target, *will_be_refused, missing),
                ];
                let comparison = compare(rules);
                Cause::merge(&mut loss, comparison.loss);
                Cause::merge(&mut gain, comparison.gain);
                keeps |= comparison.keeps;
            }
            if let Some(doubt) = doubt.as_ref().filter(|_| keeps) {
                let cause = Cause {
                    rules: [NOT_DECLARED.into()].into(),
                    conditions: [doubt.clone()].into(),
                    ..Cause::default()
                };
                Cause::merge(&mut loss, Some(cause));
            }
            let is_plain_gain = gain.as_ref().is_some_and(|it: &Cause| it.conditions.is_empty());
            for ((cause, action, is_certain), found) in
                [(loss, was, !keeps), (gain, is, is_plain_gain)].into_iter().zip(&mut found)
            {
                let Some((mut cause, action)) = cause.zip(*action) else { continue };
                let is_certain = is_certain && route.is_none();
                if let Some(route) = route {
                    cause.conditions = [format!("it asks by the route {route}")].into();
                }
                let (all, _) =
                    found.entry(action.name.clone()).or_insert((Cause::default(), is_certain));
                all.rules.extend(cause.rules);
                all.conditions.extend(cause.conditions);
                all.timed.extend(cause.timed);
            }
        }
        found
    }
}

fn rules_for<'a>(
    residuals: &[(&'a PreparedRule<'a>, &'a [Residual])],
    action: Option<&Action>,
    (position, target): (usize, &Target),
    is_refused: bool,
    missing: &'static str,
) -> Rules<'a> {
    let action = action.ok_or(missing)?;
    if !action.resource_types.contains(&target.0) {
        return Err(NOT_DECLARED);
    }
    let own = residuals
        .iter()
        .filter_map(|(rule, all)| Some((*rule, all.get(rule.view_of(action, position)?)?)));
    if is_refused { Err(NOT_ENFORCED) } else { Ok(own.collect()) }
}
