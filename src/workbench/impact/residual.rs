//! What is left of a rule once a key's stored facts are put in. Cedar evaluates every test that needs
//! no more than those, and the others stay open.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    rc::Rc,
};

use foldhash::HashMap;
use smol_str::SmolStr;

use super::edit::EntityChanges;
use crate::{
    domain::{Attributes, KeyFacts, KeyId, OrgFacts, OrgId, ServiceResource, Timestamp},
    policy::{
        Action, Context, PolicySet, PrincipalFacts, Request, Resource, Rule,
        cedar::{Condition, Input, Logic, Needs, Timing, Unknowns, Value},
        facts::{self, Reads},
    },
};

pub type Residual = Logic<OpenTest>;

/// A kind of resource: its type, and whether it is in the key's own organization.
pub type Target = (SmolStr, bool);

/// A test whose result is not known. Those with one number have one result in any one request.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct OpenTest {
    pub number: usize,
    pub can_fail: bool,
    text: Rc<str>,
}

impl fmt::Display for OpenTest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// The text, the action if that is mentioned, the values of the known parts if the sets can differ in
/// them, and the set's version if they can differ in the rest.
type Identity = (Rc<str>, Option<SmolStr>, Vec<Option<Value>>, Option<SmolStr>);

#[derive(Default)]
pub struct Numbers(BTreeMap<Identity, usize>);

struct Test {
    condition: Condition,
    text: Rc<str>,
    shown: Rc<str>,
    needs: Needs,
}

/// All the requests that a rule cannot tell apart, by one of them.
struct View<'a> {
    action: &'a Action,
    target: &'a Target,
    /// For each test: `None` if it needs nothing unknown but perhaps the time, else what is left of it.
    open: Vec<Option<Unknowns>>,
    /// For each test that needs the time, what is left of it while that is unknown.
    timed: Vec<Option<Unknowns>>,
}

pub struct PreparedRule<'a> {
    pub rule: &'a Rule,
    /// The other set has no rule that is sure to say the same.
    pub is_changed: bool,
    /// The facts of a key on which its residuals depend.
    pub reads: Reads,
    pub sees_ids: bool,
    pub timing: Timing,
    set: &'a PolicySet,
    changes: Option<&'a EntityChanges>,
    logic: Logic<usize>,
    tests: Vec<Test>,
    views: Vec<View<'a>>,
    /// By the action's index and the target's.
    view_of: HashMap<(usize, usize), usize>,
}

impl<'a> PreparedRule<'a> {
    /// `data_names_ids` says that a plan or list names an organization, key or user.
    pub fn new(
        set: &'a PolicySet,
        rule: &'a Rule,
        is_in_both: bool,
        changes: &'a EntityChanges,
        targets: &'a [Target],
        data_names_ids: bool,
    ) -> Self {
        let (condition, catalog, mut tests) = (&rule.condition, set.catalog(), Vec::new());
        let logic = condition.logic().reduce(&mut |test| {
            let (text, shown) = (test.text().into(), test.source().into());
            tests.push(Test { condition: test.clone(), text, shown, needs: test.needs() });
            Logic::Test(tests.len() - 1)
        });
        let changes = Some(changes).filter(|it| it.bear_on(condition));
        let is_changed = !is_in_both || changes.is_some();
        let reads_data = condition.names().any(|name| facts::named(name) == Reads::other(name))
            || condition.literals().any(|(uid, _)| catalog.data().get(&uid).is_some());
        let sees_ids = condition.literals().any(|(uid, _)| uid.is_stored())
            || catalog.shows_ids(condition.names().map(facts::named).collect())
            || data_names_ids && reads_data;
        // A rule that both sets share cancels out, whatever the time is.
        let timing = if is_changed { Timing::of(condition) } else { Timing::default() };
        let (views, view_of, reads) = Default::default();
        let mut prepared = Self {
            rule,
            is_changed,
            reads,
            sees_ids,
            timing,
            set,
            changes,
            logic,
            tests,
            views,
            view_of,
        };
        prepared.find_views(targets);
        let is_read = |(position, _): &(usize, &Test)| {
            let is_closed = |view: &View<'_>| view.unknowns(*position, false).is_none();
            is_changed || prepared.views.iter().any(is_closed)
        };
        let read = prepared.tests.iter().enumerate().filter(is_read);
        prepared.reads =
            read.flat_map(|(_, test)| test.condition.names().map(facts::named)).collect();
        prepared
    }

    fn find_views(&mut self, targets: &'a [Target]) {
        let (condition, needs) = (&self.rule.condition, self.rule.condition.needs());
        let reaches_others = needs.other_entities && self.sees_ids;
        let sees_action = condition.mentions_action() || needs.whole_context;
        let sees_target = condition.mentions_resource() || reaches_others;
        let mut known = HashMap::default();
        for action in self.set.catalog().actions().filter(|it| it.by_key) {
            if !self.rule.applies_to(self.set.action_seen_by(self.rule, action)) {
                continue;
            }
            let is_unknown = |name: &&SmolStr| {
                action.has_context_field(name)
                    && (*name != "session" || action.team_fields.contains_key(*name))
            };
            let fields = BTreeSet::from_iter(needs.fields.iter().filter(is_unknown));
            let has_target = reaches_others && action.has_context_field("target");
            let targets =
                targets.iter().enumerate().filter(|(_, it)| action.resource_types.contains(&it.0));
            for (position, target) in targets {
                let key = (
                    sees_action.then_some(action.index),
                    fields.clone(),
                    has_target,
                    sees_target.then_some(position),
                );
                let view = *known.entry(key).or_insert_with(|| {
                    let is_own_org = target.0 == "Org" && target.1;
                    let is_open = |needs: &Needs, knows_time: bool| {
                        needs.whole_context
                            || needs
                                .fields
                                .iter()
                                .any(|it| fields.contains(it) && !(knows_time && it == "now"))
                            || needs.resource && !is_own_org
                            || needs.other_entities && reaches_others && (has_target || !is_own_org)
                    };
                    let each = |knows_time| {
                        let left =
                            |test: &Test| test.condition.unknowns(&|needs| is_open(needs, false));
                        self.tests
                            .iter()
                            .map(|test| is_open(&test.needs, knows_time).then(|| left(test)))
                            .collect()
                    };
                    self.views.push(View { action, target, open: each(true), timed: each(false) });
                    self.views.len() - 1
                });
                self.view_of.insert((action.index, position), view);
            }
        }
    }

    /// Which of [`Self::residuals`] is about this request. `None` if the rule is not for it.
    pub fn view_of(&self, action: &Action, target: usize) -> Option<usize> {
        self.view_of.get(&(action.index, target)).copied()
    }

    /// One for each view, and the instant from which they may be others. Without `now`, tests of the
    /// time stay open.
    pub fn residuals(
        &self,
        key: &KeyFacts,
        now: Option<Timestamp>,
        numbers: &mut Numbers,
    ) -> (Vec<Residual>, Option<Timestamp>) {
        let now = now.filter(|_| !self.timing.is_empty());
        let context = &Context { now: now.unwrap_or(key.created_at), ..Context::new(None) };
        let mut next_change = None;
        let residual = |view: &View<'_>| {
            let (entity_type, is_own) = view.target;
            let org = if *is_own { key.org.clone() } else { OrgFacts::missing(OrgId::new("-")) };
            let (other, service);
            let resource = match entity_type.as_str() {
                "Org" => Resource::Org(&org),
                "Key" => {
                    other = KeyFacts::plain(KeyId::new("-"), org.clone(), key.settings.clone());
                    Resource::Key(&other)
                }
                _ => {
                    let (entity_type, attributes) = (entity_type.clone(), Attributes::default());
                    service = ServiceResource {
                        entity_type,
                        id: "-".into(),
                        org: org.clone(),
                        attributes,
                    };
                    Resource::Service(&service)
                }
            };
            let request = Request {
                principal: PrincipalFacts::Key(key),
                action: view.action,
                resource,
                context,
            };
            let Ok(input) = self.set.input_for(self.rule, &request) else {
                return Logic::Settled(None);
            };
            let action = self.set.action_seen_by(self.rule, view.action);
            if let Some(now) = now {
                let next = self.timing.clock(input.calculator(&action.entity)).next_change(now);
                next_change = next_change.into_iter().chain(next).min();
            }
            self.reduce(view, now.is_some(), &input, action, numbers)
        };
        (self.views.iter().map(residual).collect(), next_change)
    }

    fn reduce(
        &self,
        view: &View<'_>,
        knows_time: bool,
        input: &Input,
        action: &Action,
        numbers: &mut Numbers,
    ) -> Residual {
        let (holds, value_of) = (input.evaluator(&action.entity), input.calculator(&action.entity));
        if (0..self.tests.len()).all(|position| view.unknowns(position, knows_time).is_none()) {
            return Logic::Settled(holds(&self.rule.condition).ok());
        }
        let mut open = |identity: Identity, text: Rc<str>, can_fail| {
            let next = numbers.0.len();
            Logic::Test(OpenTest {
                number: *numbers.0.entry(identity).or_insert(next),
                can_fail,
                text,
            })
        };
        let version = || self.set.version().clone();
        let residual = self.logic.reduce(&mut |&position| {
            let Some(test) = self.tests.get(position) else { return Logic::Settled(None) };
            let Some(unknowns) = view.unknowns(position, knows_time) else {
                return Logic::Settled(holds(&test.condition).ok());
            };
            let known = unknowns.known.iter().filter(|_| self.is_changed);
            let mut values: Vec<Option<Value>> = known.map(|part| value_of(part).ok()).collect();
            let differs = self.changes.is_some_and(|changes| {
                unknowns.looks_up.iter().any(|name| changes.names.contains(name))
                    || unknowns.asks_ancestors && changes.has_other_ancestors
            });
            let can_fail = unknowns.can_fail || differs || values.contains(&None);
            values.retain(|_| self.changes.is_some());
            let action = test.condition.mentions_action().then(|| action.name.clone());
            open(
                (test.text.clone(), action, values, differs.then(version)),
                test.shown.clone(),
                can_fail,
            )
        });
        if !input.has_read_misfit() {
            return residual;
        }
        // Whether a value that does not fit denies is settled for the condition as a whole.
        let identity = (
            self.rule.condition.text().into(),
            Some(action.name.clone()),
            Vec::new(),
            self.is_changed.then(version),
        );
        open(identity, "a stored attribute that does not fit the schema is read".into(), true)
    }

    /// Its conditions as they were written, but for the test that the principal is a key.
    pub fn written(&self) -> String {
        let mut shown = |&position: &usize| match self.tests.get(position) {
            Some(test) if &*test.text != "principal is Key" => Logic::Test(test.shown.clone()),
            _ => Logic::Settled(Some(true)),
        };
        self.logic.reduce(&mut shown).to_string()
    }
}

impl View<'_> {
    fn unknowns(&self, test: usize, knows_time: bool) -> Option<&Unknowns> {
        if knows_time { &self.open } else { &self.timed }.get(test)?.as_ref()
    }
}
