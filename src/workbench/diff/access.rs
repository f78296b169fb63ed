//! Compares who may do an action of the old set with who may do one of the new.

use std::collections::BTreeMap;

use cedar_policy_symcc::{
    term::Term,
    term_factory::{and, not, or},
};
use serde_json::json;

use super::{Change, Direction, Example, ExampleKind};
use crate::{
    domain::{Obligations, Scope},
    policy::Action,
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
            defaults: Defaults::of(new.policy_set.catalog()),
        })
    }

    /// `names_key` is whether, on each side, the request can name a key to act on.
    pub fn compare(
        &mut self,
        name: String,
        detail: Option<String>,
        pair: Pair<'a>,
        names_key: [bool; 2],
    ) -> Result<Change, String> {
        let kinds = [ExampleKind::Gained, ExampleKind::Obligations, ExampleKind::Lost];
        let is_on_org = names_key == [false; 2] && pair.iter().flatten().all(|it| it.on_org);
        let mut shapes = Shape::any_of(pair.into_iter().flatten());
        shapes.retain(|it| !(is_on_org && it.on_key()));
        let mut change = self.search(name, &kinds, &[pair], &shapes)?;
        let doubt = std::mem::replace(&mut change.detail, detail);
        // The server then asks about the caller's own organization, whoever's key is named.
        let [named_key, _] = names_key;
        let is_key_ignored =
            named_key && matches!(pair, [Some(old), Some(new)] if old.on_key && !new.on_key);
        if is_key_ignored {
            change.change = change.change.max(Direction::Wider);
        }
        let blind = is_key_ignored.then(|| "the key acted on is no longer checked".to_owned());
        let details: Vec<String> =
            [change.detail.take(), blind, doubt].into_iter().flatten().collect();
        change.detail = Some(details.join("; ")).filter(|text| !text.is_empty());
        Ok(change)
    }

    /// The scope that answers give a signed-in user, which services act on too. `None` if it is the same.
    pub fn compare_sessions(&mut self, pairs: &[Pair<'a>]) -> Result<Option<Change>, String> {
        let kinds = [ExampleKind::HigherScope, ExampleKind::LowerScope];
        let shapes = Shape::any_of(pairs.iter().copied().flatten().flatten());
        let change = self.search("the scope of a session".to_owned(), &kinds, pairs, &shapes)?;
        Ok(Some(change).filter(|it| it.change != Direction::Equal))
    }

    /// Looks for one example of each kind. The detail says why any doubt remains.
    fn search(
        &mut self,
        name: String,
        kinds: &[ExampleKind],
        pairs: &[Pair<'a>],
        shapes: &[Shape],
    ) -> Result<Change, String> {
        let (mut examples, mut doubt) = (Vec::new(), None);
        for &kind in kinds {
            for (&pair, shape) in
                pairs.iter().flat_map(|it| shapes.iter().map(move |&shape| (it, shape)))
            {
                match self.find(kind, shape, pair) {
                    Ok(None) => {}
                    Ok(Some(example)) => {
                        examples.push(example);
                        break;
                    }
                    Err(Unknown::NoSolver(why)) => return Err(why),
                    Err(Unknown::Because(why)) => doubt = doubt.or(Some(why)),
                }
            }
        }
        let found = examples.iter().map(|example| match example.kind {
            ExampleKind::Lost | ExampleKind::LowerScope => Direction::Narrower,
            _ => Direction::Wider,
        });
        let change = found
            .chain(doubt.is_some().then_some(Direction::Unknown))
            .fold(Direction::Equal, Ord::max);
        Ok(Change { name, change, detail: doubt, examples })
    }

    /// When the old side gives a user a scope that the new one does not, or with `is_gain` the reverse.
    fn scope_moves(&mut self, shape: Shape, pair: Pair<'a>, is_gain: bool) -> Term {
        let ([old, new], [Some(was), Some(is)], false) = (&mut self.models, pair, shape.by_key)
        else {
            return false.into();
        };
        // An answer names the lowest scope even where no policy grants it.
        let moves = Scope::ALL.iter().skip(1).map(|&scope| {
            let (had, has) = (old.user_has_scope(scope, was), new.user_has_scope(scope, is));
            if is_gain { and(not(had), has) } else { and(had, not(has)) }
        });
        moves.fold(false.into(), or)
    }

    fn find(
        &mut self,
        kind: ExampleKind,
        shape: Shape,
        pair: Pair<'a>,
    ) -> Result<Option<Example>, Unknown> {
        let scope_moves = match kind {
            ExampleKind::HigherScope | ExampleKind::LowerScope => {
                self.scope_moves(shape, pair, kind == ExampleKind::HigherScope)
            }
            _ => true.into(),
        };
        if scope_moves == false.into() {
            return Ok(None);
        }
        let mut accesses = [Access::never(), Access::never()];
        let mut requests = Vec::new();
        let is_rerouted = matches!(pair, [Some(was), Some(is)] if was.name != is.name);
        for ((model, action), access) in self.models.iter_mut().zip(pair).zip(&mut accesses) {
            if let Some(action) = action.filter(|action| shape.suits(action)) {
                let general = model.access(shape, action)?;
                *access = if is_rerouted { general.for_action(action) } else { general };
                requests.push(model.request(shape, action)?);
            }
        }
        let [old, new] = accesses;
        let Some((first, last)) = requests.first().zip(requests.last()) else { return Ok(None) };
        first.require_same_types(last)?;
        let goal = match kind {
            ExampleKind::Gained => and(not(old.allowed), new.allowed),
            ExampleKind::Lost => and(old.allowed, not(new.allowed)),
            ExampleKind::Obligations => {
                and(old.obligations.differ_from(&new.obligations), and(old.allowed, new.allowed))
            }
            ExampleKind::HigherScope | ExampleKind::LowerScope => {
                and(scope_moves, and(old.allowed, new.allowed))
            }
        };
        if goal == false.into() {
            return Ok(None);
        }
        let goal = self.storable(shape, pair)?.fold(goal, and);
        let request = first.merge(last)?;
        let Some(action) = pair.into_iter().flatten().next() else { return Ok(None) };
        let Some(goal) = self.solver.narrow(&request, &goal, action)? else { return Ok(None) };
        let witness = self.solver.example(&request, &goal, &true.into())?;
        self.confirm(kind, shape, pair, witness.description).map(Some)
    }

    /// That each stored attribute fits one of the schemas, or it could have been stored under neither.
    fn storable(
        &mut self,
        shape: Shape,
        pair: Pair<'a>,
    ) -> Result<impl Iterator<Item = Term>, Unknown> {
        let mut fits = BTreeMap::<String, Term>::new();
        for (model, action) in self.models.iter_mut().zip(pair) {
            let Some(action) = action.filter(|action| shape.suits(action)) else { continue };
            for (path, fit) in model.stored_fit(shape, action)? {
                let so_far = fits.remove(&path).unwrap_or(false.into());
                fits.insert(path, or(so_far, fit));
            }
        }
        Ok(fits.into_values())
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
                let decision = scenario?.decide();
                let scope = decision.scope.unwrap_or(Scope::ReadOnly);
                let answer = decision.outcome.map(|obligations| (obligations, scope));
                answer.map_err(|error| format!("denied with {}", error.code))
            })
        };
        let description = shrink(found, |description| match (kind, answers(description)) {
            (ExampleKind::Gained, [Err(_), Ok(_)]) | (ExampleKind::Lost, [Ok(_), Err(_)]) => true,
            (ExampleKind::Obligations, [Ok(old), Ok(new)]) => old.0 != new.0,
            (ExampleKind::HigherScope, [Ok(old), Ok(new)]) => old.1 < new.1,
            (ExampleKind::LowerScope, [Ok(old), Ok(new)]) => old.1 > new.1,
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
        let in_words = |answer: Result<(Obligations, Scope), String>| match (kind, answer) {
            (_, Err(why)) => why,
            (ExampleKind::Gained | ExampleKind::Lost, Ok(_)) => "allowed".to_owned(),
            (ExampleKind::Obligations, Ok((it, _))) => format!("allowed with {}", json!(it)),
            (_, Ok((_, scope))) => format!("allowed, with the scope {scope}"),
        };
        let [old, new] = answers(&description).map(in_words);
        Ok(Example { kind, words: shown.in_words(&request), request, old, new })
    }

    /// Each side gets only the context fields and attributes that it declares.
    fn scenarios(
        &self,
        shape: Shape,
        pair: Pair<'a>,
        description: &Description,
    ) -> [Result<Scenario<'a>, String>; 2] {
        let ([old, new], [was, is]) = (self.sides, pair);
        [(old, was), (new, is)].map(|(side, action)| {
            let action = action.filter(|action| shape.suits(action)).ok_or("no such request")?;
            let description = description.for_action(side.policy_set.catalog(), action);
            let scenario = Scenario::new(&side.policy_set, action, &description, &self.defaults);
            scenario.map_err(|why| format!("refused, as {why}"))
        })
    }
}
