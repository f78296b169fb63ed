//! Compares the two sets on one kind of request, for every way in which the open tests can come out.
//! Tests are taken to be independent, which can only find too much.

use std::collections::{BTreeMap, BTreeSet};

use cedar_policy::Effect;
use serde::Serialize;
use serde_json::Value;
use smol_str::SmolStr;

use super::residual::{PreparedRule, Residual};
use crate::{domain::Obligations, policy::cedar::Logic};

const MAX_COMBINATIONS: usize = 20_000;

/// The rules of one set that are for the request, or why the set refuses it without asking them.
pub type Rules<'a> = Result<Vec<(&'a PreparedRule<'a>, &'a Residual)>, &'static str>;

/// Why an answer changes.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize)]
pub struct Cause {
    pub rules: BTreeSet<SmolStr>,
    /// Any of these may bring it about. With none, it is certain.
    pub conditions: BTreeSet<String>,
    /// The conditions of those of `rules` that read the time.
    #[serde(skip)]
    pub timed: BTreeSet<String>,
}

#[derive(Default)]
pub struct Comparison {
    /// An allow becomes a denial, or gets other obligations.
    pub loss: Option<Cause>,
    pub gain: Option<Cause>,
    /// Some allow stays as it is.
    pub keeps: bool,
}

/// What a set answers once every test has a result.
#[derive(Default)]
struct Answer<'a> {
    blocking: Vec<usize>,
    permitting: Vec<usize>,
    obliging: Vec<usize>,
    /// `None` is a denial.
    obligations: Option<BTreeMap<&'a str, &'a Value>>,
}

impl Cause {
    pub fn merge(into: &mut Option<Self>, other: Option<Self>) {
        if let Some(Self { rules, conditions, timed }) = other {
            let all = into.get_or_insert_default();
            all.rules.extend(rules);
            all.conditions.extend(conditions);
            all.timed.extend(timed);
        }
    }

    fn of(
        rules: &Rules<'_>,
        positions: impl IntoIterator<Item = usize>,
        wrap: impl Fn(&Residual) -> String,
    ) -> Self {
        let mut cause = Self::default();
        for (rule, residual) in positions.into_iter().filter_map(|it| rules.as_ref().ok()?.get(it))
        {
            cause.rules.insert(rule.rule.id.clone());
            cause
                .conditions
                .extend((!matches!(residual, Logic::Settled(_))).then(|| wrap(residual)));
            cause.timed.extend((!rule.timing.is_empty()).then(|| rule.written()));
        }
        cause
    }
}

pub fn compare([mut old, mut new]: [Rules<'_>; 2]) -> Comparison {
    for rules in [&mut old, &mut new].into_iter().flatten() {
        rules.retain(|(rule, residual)| {
            **residual != Logic::Settled(Some(false)) || rule.is_changed
        });
    }
    // An open forbid that both share makes no difference where it does not hold, and none where it does.
    if let (Ok(old), Ok(new)) = (&mut old, &mut new) {
        let open_forbids = |rules: &[(&PreparedRule<'_>, &Residual)]| {
            let forbids = rules.iter().filter(|(it, residual)| {
                it.rule.effect == Effect::Forbid && !residual.tests().is_empty()
            });
            Vec::from_iter(forbids.map(|(_, residual)| (*residual).clone()))
        };
        let [in_old, in_new] = [open_forbids(old), open_forbids(new)];
        for (rules, theirs) in [(old, in_new), (new, in_old)] {
            rules.retain(|(it, residual)| {
                it.rule.effect == Effect::Permit || !theirs.contains(residual)
            });
        }
    }
    // How many results each open test can have.
    let mut tests = BTreeMap::<usize, usize>::new();
    for test in [&old, &new].into_iter().flatten().flatten().flat_map(|(_, it)| it.tests()) {
        let results = tests.entry(test.number).or_insert(2);
        *results = (*results).max(2 + usize::from(test.can_fail));
    }
    let combinations = tests
        .values()
        .try_fold(1, |all: usize, it| Some(all * it).filter(|it| *it <= MAX_COMBINATIONS));
    let Some(combinations) = combinations else { return too_many_tests(&old, &new) };
    let mut found = Comparison::default();
    let mut seen = BTreeSet::new();
    for mut combination in 0..combinations {
        let mut results = BTreeMap::new();
        for (&number, &count) in &tests {
            results.insert(
                number,
                [Some(false), Some(true)].get(combination % count).copied().flatten(),
            );
            combination /= count;
        }
        let [before, after] = [&old, &new].map(|rules| answer(rules, &results));
        if before.obligations == after.obligations {
            found.keeps |= before.obligations.is_some();
        } else if seen.insert(
            [&before, &after]
                .map(|it| [&it.blocking, &it.permitting, &it.obliging].map(Clone::clone)),
        ) {
            match before.obligations {
                Some(_) => {
                    Cause::merge(&mut found.loss, Some(blame((&old, &before), (&new, &after))))
                }
                None => Cause::merge(&mut found.gain, Some(blame((&new, &after), (&old, &before)))),
            }
        }
    }
    found
}

/// As `PolicySet::decide` combines the rules.
fn answer<'a>(rules: &Rules<'a>, results: &BTreeMap<usize, Option<bool>>) -> Answer<'a> {
    let (mut answer, mut obligations) = (Answer::default(), BTreeMap::new());
    for (position, (PreparedRule { rule, .. }, residual)) in rules.iter().flatten().enumerate() {
        match (residual.result(&mut |test| *results.get(&test.number)?), rule.effect) {
            (Some(false), _) => {}
            (None, _) | (_, Effect::Forbid) => answer.blocking.push(position),
            _ if rule.obligations.is_empty() => answer.permitting.push(position),
            _ => {
                answer.obliging.push(position);
                let mut clashes = false;
                for (name, value) in &rule.obligations {
                    clashes |= obligations
                        .insert(name.as_str(), value)
                        .is_some_and(|other| other != value);
                }
                answer.blocking.extend(clashes.then_some(position));
            }
        }
    }
    let are_usable = || {
        let all = obligations.iter().map(|(name, value)| (*name, (*value).clone()));
        serde_json::from_value::<Obligations>(all.collect()).is_ok()
    };
    let is_allowed = answer.blocking.is_empty() && !answer.permitting.is_empty() && are_usable();
    Answer { obligations: is_allowed.then_some(obligations), ..answer }
}

/// Why one set allows what the other does not, or not on the same terms.
fn blame(
    (allowing, allow): (&Rules<'_>, &Answer<'_>),
    (other, refusal): (&Rules<'_>, &Answer<'_>),
) -> Cause {
    if let Err(why) = other {
        return Cause { rules: [(*why).into()].into(), ..Cause::default() };
    }
    if !refusal.blocking.is_empty() {
        return Cause::of(other, refusal.blocking.iter().copied(), ToString::to_string);
    }
    let granting = if refusal.permitting.is_empty() { &allow.permitting } else { &allow.obliging };
    let mut cause = Cause::of(allowing, granting.iter().copied(), ToString::to_string);
    let versions =
        other.iter().flatten().enumerate().filter(|(_, (it, _))| cause.rules.contains(&it.rule.id));
    let narrowed = Cause::of(other, Vec::from_iter(versions.map(|it| it.0)), |it| {
        Logic::Not(it.clone().into()).reduce(&mut |test| Logic::Test(test.clone())).to_string()
    });
    if !narrowed.conditions.is_empty() {
        cause.conditions = narrowed.conditions;
    }
    cause.timed.extend(narrowed.timed.iter().map(|it| format!("!({it})")));
    cause
}

fn too_many_tests(old: &Rules<'_>, new: &Rules<'_>) -> Comparison {
    let meanings = |rules: &Rules<'_>| {
        Vec::from_iter(rules.iter().flatten().map(|(it, residual)| {
            (it.rule.effect, it.rule.obligations.clone(), (*residual).clone())
        }))
    };
    let mut cause = None;
    for (rules, others) in [(old, new), (new, old)] {
        let theirs = meanings(others);
        let own = meanings(rules).into_iter().enumerate().filter(|(_, it)| !theirs.contains(it));
        let own = Cause::of(rules, own.map(|it| it.0), ToString::to_string);
        Cause::merge(&mut cause, Some(own).filter(|it| !it.rules.is_empty()));
    }
    Comparison { loss: cause.clone(), gain: cause, keeps: true }
}
