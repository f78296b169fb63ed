//! What differs between two sets outside their policies.

use std::collections::{BTreeMap, BTreeSet};

use smol_str::SmolStr;

use crate::policy::{
    Action, Catalog, PolicySet, Route,
    cedar::{Condition, Entity, Field, Type, Uid},
};

/// How the same condition can come out differently in the two sets.
#[derive(Default)]
pub struct EntityChanges {
    /// The attributes that differ in value or type anywhere.
    pub names: BTreeSet<SmolStr>,
    pub has_other_ancestors: bool,
    lost_rows: BTreeSet<SmolStr>,
}

/// One way to ask, with the action that each set takes it for.
pub struct Case<'a> {
    pub actions: [Option<&'a Action>; 2],
    /// Set if only requests for this route are meant.
    pub route: Option<String>,
    /// Why the new set may refuse as faulty a check that the old one took.
    pub doubt: Option<String>,
}

fn entities(catalog: &Catalog) -> BTreeMap<Uid, &Entity> {
    let actions = catalog.actions_and_groups().iter().map(|it| &it.entity);
    catalog
        .plan_entities()
        .chain(catalog.data().rows())
        .chain(actions)
        .map(|it| (it.uid(), it))
        .collect()
}

fn differing<K: Ord + Clone, V: PartialEq>(
    [a, b]: [&BTreeMap<K, V>; 2],
) -> impl Iterator<Item = K> {
    a.keys().chain(b.keys()).filter(move |key| a.get(key) != b.get(key)).cloned()
}

impl EntityChanges {
    pub fn between(catalogs: [&Catalog; 2]) -> Self {
        let (mut changes, [old, new]) = (Self::default(), catalogs.map(entities));
        let mut tables = BTreeSet::new();
        for uid in BTreeSet::from_iter(old.keys().chain(new.keys())) {
            let both = [old.get(uid), new.get(uid)];
            let attributes =
                both.map(|it| BTreeMap::from_iter(it.into_iter().flat_map(|it| it.attributes())));
            changes.names.extend(differing(attributes.each_ref()).cloned());
            let [before, after] = both.map(|it| {
                let tags = it.filter(|it| it.has_tags()).map(|it| it.to_json());
                (BTreeSet::from_iter(it.into_iter().flat_map(|it| it.ancestors())), tags)
            });
            changes.has_other_ancestors |= before != after;
            if both.iter().any(Option::is_none) {
                tables.insert(uid.type_name());
                changes.lost_rows.extend((!new.contains_key(uid)).then(|| uid.type_name()));
            }
        }
        changes.names.extend(tables.contains("Plan").then(|| "max_keys".into()));
        let fields = catalogs.map(|catalog| {
            let types = catalog.entity_types().iter();
            let all = types.flat_map(|(owner, it)| {
                it.attributes.iter().map(move |(name, field)| ((owner, name), field))
            });
            let with_origin = |((owner, name), field): ((&SmolStr, &SmolStr), &Field)| {
                let is_teams = catalog.team_attributes(owner).contains_key(name);
                ((owner.clone(), name.clone()), (field.clone(), is_teams))
            };
            BTreeMap::from_iter(all.map(with_origin))
        });
        changes.names.extend(differing(fields.each_ref()).map(|(_, name)| name));
        // A stored value that names a row fits only while the row is there.
        let naming = fields.iter().flatten().filter(|(_, (field, is_teams))| {
            *is_teams && tables.iter().any(|it| field.ty.can_hold(it))
        });
        changes.names.extend(naming.map(|((_, name), _)| name.clone()));
        changes
    }

    pub fn bear_on(&self, condition: &Condition) -> bool {
        condition.names().any(|name| self.names.contains(name))
            || self.has_other_ancestors && condition.unknowns(&|_| true).asks_ancestors
    }

    /// Every action and route that a key can ask for.
    pub fn cases<'a>(&self, sets: [&'a PolicySet; 2]) -> Vec<Case<'a>> {
        let [old, new] = sets.map(PolicySet::catalog);
        let case = |names: [Option<&str>; 2], route| {
            let [before, after] = names;
            let actions =
                [before.and_then(|it| old.action(it)), after.and_then(|it| new.action(it))];
            let actions @ [before, after] = actions.map(|it| it.filter(|it| it.by_key));
            let doubt = before
                .zip(after)
                .and_then(|(before, after)| self.doubt([old, new], [before, after]));
            Case { actions, route, doubt }
        };
        let names =
            BTreeSet::from_iter(old.actions().chain(new.actions()).map(|it| it.name.as_str()));
        let mut cases = Vec::from_iter(names.into_iter().map(|name| case([Some(name); 2], None)));
        let routes = sets.iter().flat_map(|it| it.routes().iter());
        let routes =
            BTreeMap::from_iter(routes.map(|it| (format!("{} {}", it.method, it.path), it)));
        for (name, Route { method, path, .. }) in routes {
            let find = |set: &'a PolicySet| {
                Some(set.routes().find(method, path).ok()?.route.action.as_str())
            };
            let names @ [before, after] = sets.map(find);
            if before != after {
                cases.push(case(names, Some(name)));
            }
        }
        cases
    }

    fn doubt(&self, [old, new]: [&Catalog; 2], [before, after]: [&Action; 2]) -> Option<String> {
        let still_fits = |was: &Field, is: Option<&Field>| {
            is.is_some_and(|is| takes(&is.ty, &was.ty))
                && !self.lost_rows.iter().any(|it| was.ty.can_hold(it))
        };
        // A service may pass a field that only another action declares.
        let field_of = |action: &'_ Action, name: &SmolStr| {
            action.caller_fields().find(|it| it.0 == name).map(|it| it.1.clone())
        };
        let taken = |catalog: &Catalog, action: &Action, name: &SmolStr| {
            field_of(action, name).or_else(|| catalog.actions().find_map(|it| field_of(it, name)))
        };
        let names =
            BTreeSet::from_iter(old.actions().flat_map(Action::caller_fields).map(|it| it.0));
        let is_refused = |name: &&SmolStr| {
            taken(old, before, name)
                .is_some_and(|was| !still_fits(&was, taken(new, after, name).as_ref()))
                || before.team_fields.contains_key(*name) != after.team_fields.contains_key(*name)
                    && after.has_context_field(name)
                    && before.has_context_field(name)
        };
        if let Some(name) = names.into_iter().find(is_refused) {
            return Some(format!(
                "the service passes a context.{name} that the new schema does not take"
            ));
        }
        let is_newly_required = |(name, field): &(&SmolStr, &Field)| {
            field.is_required && before.team_fields.get(*name).is_none_or(|it| !it.is_required)
        };
        if let Some((name, _)) = after.team_fields.iter().find(is_newly_required) {
            return Some(format!("the service does not pass context.{name}"));
        }
        let has_changed = |name: &SmolStr| {
            let [was, is] = [old, new].map(|it| it.team_attributes(name));
            was.iter().any(|(name, field)| !still_fits(field, is.get(name)))
                || is.iter().any(|(name, field)| {
                    field.is_required && was.get(name).is_none_or(|it| !it.is_required)
                })
        };
        (before.on_key != after.on_key || before.service_types.iter().any(has_changed))
            .then(|| "the service names a resource that the new schema reads otherwise".to_owned())
    }
}

/// Whether every value of `was` is one of `is`.
fn takes(is: &Type, was: &Type) -> bool {
    match (is, was) {
        (Type::Entity(name, Some(values)), Type::Entity(old_name, Some(old_values))) => {
            name == old_name && old_values.iter().all(|it| values.contains(it))
        }
        (Type::Set(is), Type::Set(was)) => takes(is, was),
        _ => is == was,
    }
}
