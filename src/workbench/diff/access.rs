//! Compares who may do an action of the old set with who may do one of the new.

use cedar_policy_symcc::term_factory::{and, not};
use serde_json::json;

use super::{Change, Direction, Example, ExampleKind};
use crate::{
    domain::Obligations,
    policy::{Action, ENGINE_FIELDS},
    workbench::{
        Solver, Workspace,
        scenario::{Defaults, Description, Scenario},
        symbolic::{Access, Limits, Model, Shape, Unknown, shrink},
    },
};

/// The old side's and the new side's. `None` where that side has no such action or route.
type Pair<'a> = [Option<&'a Action>; 2];

pub struct Comparer<'a> {
    sides: [&'a Workspace; 2],
    models: [Model<'a>; 2],
    solver: &'a mut Solver,
    defaults: Defaults,
}

impl<'a> Comparer<'a> {
    pub fn new(
        old: &'a Workspace,
        new: &'a Workspace,
        solver: &'a mut Solver,
    ) -> Result<Self, Unknown> {
        let models = [Model::new(old, Limits::Given)?, Model::new(new, Limits::Given)?];
        Ok(Self {
            sides: [old, new],
            models,
            solver,
            defaults: Defaults::of(new.rulebook.catalog()),
        })
    }

    pub fn compare(
        &mut self,
        name: String,
        detail: Option<String>,
        pair: Pair<'a>,
    ) -> Result<Change, String> {
        let mut change = Change { name, change: Direction::Equal, detail, examples: Vec::new() };
        let mut doubt = None;
        for kind in [ExampleKind::Gained, ExampleKind::Obligations, ExampleKind::Lost] {
            for shape in Shape::all() {
                match self.find(kind, shape, pair) {
                    Ok(None) => {}
                    Ok(Some(example)) => {
                        change.examples.push(example);
                        break;
                    }
                    Err(Unknown::NoSolver(why)) => return Err(why),
                    Err(Unknown::Because(why)) => doubt = doubt.or(Some(why)),
                }
            }
        }
        let found = change.examples.iter().map(|example| match example.kind {
            ExampleKind::Lost => Direction::Narrower,
            ExampleKind::Gained | ExampleKind::Obligations => Direction::Wider,
        });
        change.change = found
            .chain(doubt.is_some().then_some(Direction::Unknown))
            .fold(Direction::Equal, Ord::max);
        // The server then asks about the caller's own organization, whoever's key is named.
        let is_key_ignored = matches!(pair, [Some(old), Some(new)] if old.on_key && !new.on_key);
        if is_key_ignored {
            change.change = change.change.max(Direction::Wider);
        }
        let blind = is_key_ignored.then(|| "the key acted on is no longer checked".to_owned());
        let details: Vec<String> =
            [change.detail.take(), blind, doubt].into_iter().flatten().collect();
        change.detail = Some(details.join("; ")).filter(|text| !text.is_empty());
        Ok(change)
    }

    fn find(
        &mut self,
        kind: ExampleKind,
        shape: Shape,
        pair: Pair<'a>,
    ) -> Result<Option<Example>, Unknown> {
        let mut accesses = [Access::never(), Access::never()];
        let mut requests = Vec::new();
        for ((model, action), access) in self.models.iter_mut().zip(pair).zip(&mut accesses) {
            if let Some(action) = action.filter(|action| shape.suits(action)) {
                *access = model.access(shape, action)?;
                requests.push(model.request(shape, action)?);
            }
        }
        let [old, new] = accesses;
        let (Some(first), Some(last), true) = (requests.first(), requests.last(), old != new)
        else {
            return Ok(None);
        };
        let goal = match kind {
            ExampleKind::Gained => and(not(old.allowed), new.allowed),
            ExampleKind::Lost => and(old.allowed, not(new.allowed)),
            ExampleKind::Obligations => {
                and(old.obligations.differ_from(&new.obligations), and(old.allowed, new.allowed))
            }
        };
        if goal == false.into() {
            return Ok(None);
        }
        let request = first.merge(last)?;
        if !self.solver.is_possible(&request, &goal)? {
            return Ok(None);
        }
        let witness = self.solver.example(&request, &goal, &true.into())?;
        self.confirm(kind, shape, pair, witness.description).map(Some)
    }

    fn confirm(
        &self,
        kind: ExampleKind,
        shape: Shape,
        pair: Pair<'a>,
        found: Description,
    ) -> Result<Example, Unknown> {
        let answers = |description: &Description| {
            self.scenarios(shape, pair, description).map(|scenario| {
                scenario?.decide().outcome.map_err(|error| format!("denied with {}", error.code))
            })
        };
        let description = shrink(found, |description| match (kind, answers(description)) {
            (ExampleKind::Gained, [Err(_), Ok(_)]) | (ExampleKind::Lost, [Ok(_), Err(_)]) => true,
            (ExampleKind::Obligations, [Ok(old), Ok(new)]) => old != new,
            _ => false,
        })?;
        let scenarios = self.scenarios(shape, pair, &description);
        let is_read = |name: &str| {
            let mut sides = self.sides.iter().zip(pair);
            sides.any(|(side, action)| action.is_some_and(|action| side.gets(action, name)))
        };
        let shown = scenarios
            .iter()
            .flatten()
            .next_back()
            .ok_or_else(|| Unknown::unconfirmed(&description))?;
        let request = shown.spell_out(&description, is_read);
        let [old, new] =
            answers(&description).map(|answer: Result<Obligations, String>| match answer {
                Ok(obligations) if kind == ExampleKind::Obligations => {
                    format!("allowed with {}", json!(obligations))
                }
                Ok(_) => "allowed".to_owned(),
                Err(why) => why,
            });
        Ok(Example { kind, words: shown.in_words(&request), request, old, new })
    }

    /// Each side gets only the context fields that it declares: callers pass a new one only later.
    fn scenarios(
        &self,
        shape: Shape,
        pair: Pair<'a>,
        description: &Description,
    ) -> [Result<Scenario<'a>, String>; 2] {
        let ([old, new], [was, is]) = (self.sides, pair);
        [(old, was), (new, is)].map(|(side, action)| {
            let action = action.filter(|action| shape.suits(action)).ok_or("no such request")?;
            let mut description = description.clone();
            description.context.retain(|name, _| {
                action.has_context_field(name) || ENGINE_FIELDS.contains(&name.as_str())
            });
            let scenario = Scenario::new(&side.rulebook, action, &description, &self.defaults);
            scenario.map_err(|why| format!("refused, as {why}"))
        })
    }
}
