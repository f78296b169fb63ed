//! A key's profile: all that the policies can tell of it, worked out once and kept beside the key.
//!
//! Cedar evaluates the tests of what is distinctive about a key, such as its age, and the profile has
//! their results in place of those facts. So keys share cached decisions although each is different,
//! and a profile says until when the time cannot change any of the results.

use std::{net::IpAddr, ops::Range, sync::Arc};

use sha2::{Digest, Sha256};

use super::{
    Action, Context, PolicySet, PrincipalFacts, Request, Resource, Rule,
    cedar::{AddressTest, BadValue, Ranges, Value},
    facts::Reads,
    slice::Slices,
};
use crate::domain::{KeyFacts, Timestamp};

/// More than this in one key's own ranges, and its addresses are told apart one by one.
const MAX_OWN_RANGES: usize = 256;

#[derive(Debug)]
pub struct Profile {
    /// When it holds.
    pub span: Range<Timestamp>,
    /// `None` for a key whose decisions cannot be shared, such as one with an attribute that does not fit.
    pub(super) digest: Option<[u8; 32]>,
    /// What the rules that name this key or its organization leave to each request.
    pub(super) reads: Reads,
    /// Those that differ from key to key. `None` if the ranges do not say all about an address.
    ranges: Option<Box<[Ranges]>>,
}

/// What the profiles of all keys have in common.
#[derive(Debug, Default)]
pub struct Profiler {
    /// What the rules for every key leave to a request, by the action's index.
    reads: Vec<Reads>,
    all_reads: Reads,
    /// Those of them that have something to work out for each key.
    rules: Vec<Arc<Rule>>,
    /// Their ranges that are the same for all. `None` as in a profile.
    ranges: Option<Vec<Ranges>>,
}

impl Profiler {
    pub fn new(set: &PolicySet, sample: &KeyFacts) -> Self {
        let mut profiler = Self { ranges: Some(Vec::new()), ..Self::default() };
        let (context, mut seen) = (&Context::new(None), foldhash::HashSet::default());
        for action in set.catalog().actions_and_groups() {
            let mut reads = Slices::answer_reads();
            for rule in set.slices.general(action).filter(|_| is_profiled(action)) {
                reads = reads | rule.split().reads;
                if seen.insert(Arc::as_ptr(rule)) {
                    profiler.add(set, rule, &on_own_org(sample, action, context));
                }
            }
            profiler.reads.push(reads);
            profiler.all_reads = profiler.all_reads | reads;
        }
        profiler
    }

    fn add(&mut self, set: &PolicySet, rule: &Arc<Rule>, sample: &Request<'_>) {
        let split = rule.split();
        let tests = split.addresses.iter().flatten();
        if !split.settled.is_empty() || tests.clone().any(|it| !it.given.is_constant()) {
            self.rules.push(rule.clone());
        }
        let constant = tests.filter(|it| it.given.is_constant()).map(|test| {
            let input = set.input_for(rule, sample).ok()?;
            ranges_of(test, input.calculator(&sample.action.entity)(&test.given))
        });
        let constant: Option<Vec<Ranges>> = constant.collect();
        match (&mut self.ranges, constant) {
            (Some(all), Some(more)) if split.addresses.is_some() => all.extend(more),
            _ => self.ranges = None,
        }
    }

    pub(super) fn reads_for(&self, action: &Action) -> Option<Reads> {
        self.reads.get(action.index).copied().filter(|_| is_profiled(action))
    }

    /// The positions of the ranges that hold `address`. `None` if they do not say all about it.
    pub(super) fn ranges_with<'a>(
        &'a self,
        profile: &'a Profile,
        address: IpAddr,
    ) -> Option<impl Iterator<Item = u32> + 'a> {
        let all = self.ranges.as_ref()?.iter().chain(profile.ranges.as_deref()?);
        Some((0..).zip(all).filter(move |(_, it)| it.contains(address)).map(|it| it.0))
    }
}

impl PolicySet {
    /// For requests by `key` on its own organization, from `now` on.
    pub fn profile(&self, key: &KeyFacts, now: Timestamp) -> Profile {
        let now = now.start_of_millisecond();
        let span = now..Timestamp::from_micros(i64::MAX);
        let mut profile = Profile { span, digest: None, reads: Reads::default(), ranges: None };
        profile.digest = self.fill(&mut profile, key, &Context { now, ..Context::new(None) });
        profile
    }

    /// Returns the digest.
    fn fill(&self, profile: &mut Profile, key: &KeyFacts, context: &Context) -> Option<[u8; 32]> {
        let request =
            on_own_org(key, self.catalog().actions().find(|it| is_profiled(it))?, context);
        let general = self.profiler.rules.iter().map(|rule| (&**rule, false));
        let named = self.slices.anchored_rules(&request).map(|rule| (rule, true));
        let (mut results, mut ranges) = (Vec::new(), Some(Vec::new()));
        for (rule, is_named) in general.chain(named) {
            let (split, input) = (rule.split(), self.input_for(rule, &request).ok()?);
            let value_of = input.calculator(&request.action.entity);
            for (test, timing) in &split.settled {
                results.push(value_of(test).map_or(2, |it| u8::from(it == true.into())));
                let next = timing.clock(&value_of).next_change(context.now);
                profile.span.end = next.into_iter().fold(profile.span.end, Timestamp::min);
            }
            let own = split.addresses.as_ref().and_then(|tests| {
                let own = tests.iter().filter(|it| is_named || !it.given.is_constant());
                own.map(|test| ranges_of(test, value_of(&test.given))).collect::<Option<Vec<_>>>()
            });
            match (&mut ranges, own) {
                (Some(all), Some(more)) => all.extend(more),
                _ => ranges = None,
            }
            if is_named {
                profile.reads = profile.reads | split.reads;
            }
            if input.has_read_misfit() {
                return None;
            }
        }
        let is_small =
            |all: &Vec<Ranges>| all.iter().map(Ranges::count).sum::<usize>() <= MAX_OWN_RANGES;
        profile.ranges = ranges.filter(is_small).map(Into::into);
        let facts = self.principal_key(&request, self.profiler.all_reads | profile.reads, true)?;
        Some(Sha256::new().chain_update(facts).chain_update(results).finalize().into())
    }
}

fn is_profiled(action: &Action) -> bool {
    action.is_askable() && action.on_org && !action.needs_change_facts
}

fn on_own_org<'a>(key: &'a KeyFacts, action: &'a Action, context: &'a Context) -> Request<'a> {
    Request {
        principal: PrincipalFacts::Key(key),
        action,
        resource: Resource::Org(&key.org),
        context,
    }
}

/// A test whose other side fails does so for every address.
fn ranges_of(test: &AddressTest, given: Result<Value, BadValue>) -> Option<Ranges> {
    given.map_or_else(|_| Some(Ranges::default()), |value| test.ranges(&value))
}
