//! What differs between two sets' routes, plans, action groups and policy texts.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::{Change, Direction, Note};
use crate::{
    policy::{Catalog, PolicySet, Route, Routes, cedar, own_routes},
    workbench::pattern::{common_path, segments},
};

/// A method and a path, with the route that answers it in the old table and in the new.
pub type RoutedRequest<'a> = (String, [Option<&'a Route>; 2]);

/// The requests that lead to another action than before.
pub fn rerouted<'a>(old: &'a Routes, new: &'a Routes) -> Vec<RoutedRequest<'a>> {
    let mut requests = routed_requests(old, new);
    requests.retain(|(_, [was, is])| was.map(|it| &it.action) != is.map(|it| &it.action));
    requests
}

/// The server's own route for a request such as `GET /v1/api-keys`, if it has one.
pub fn own_route(request: &str) -> Option<&'static Route> {
    let (method, path) = request.split_once(' ')?;
    Some(own_routes().find(method, path).ok()?.route)
}

/// One request for each pair of an old and a new route that can answer the same one.
///
/// Besides each route's own path it tries those where two overlap, since a new route can take over
/// part of an old one.
pub fn routed_requests<'a>(old: &'a Routes, new: &'a Routes) -> Vec<RoutedRequest<'a>> {
    let all = old.iter().chain(new.iter());
    let shapes: BTreeSet<_> = all.map(|route| (route.method, segments(&route.path))).collect();
    let own = shapes.iter().map(|shape| (shape, shape));
    let pairs = shapes.iter().flat_map(|a| shapes.range(..a.clone()).map(move |b| (a, b)));
    let mut seen = BTreeSet::new();
    let mut requests = Vec::new();
    for ((method, a), (_, b)) in own.chain(pairs.filter(|(a, b)| a.0 == b.0)) {
        let Some(path) = common_path(a, b) else { continue };
        let routes =
            [old, new].map(|table| table.find(method, &path).ok().map(|found| found.route));
        if seen.insert((*method, routes.map(|route| route.map(|route| &route.path)))) {
            requests.push((format!("{method} {path}"), routes));
        }
    }
    requests
}

/// The requests on one key in which the server now takes another part of the path, or none, for its id.
pub fn key_no_longer_named(old: &PolicySet, new: &PolicySet) -> Vec<Change> {
    let id_position = |policy_set: &PolicySet, route: Option<&Route>| {
        let route = route?;
        policy_set.catalog().action(&route.action).filter(|action| action.on_key)?;
        Some(segments(&route.path).iter().position(Option::is_none))
    };
    let moved =
        routed_requests(old.routes(), new.routes()).into_iter().filter(|&(_, [was, is])| {
            id_position(old, was).zip(id_position(new, is)).is_some_and(|(was, is)| was != is)
        });
    let change = |(name, _)| Change {
        name,
        change: Direction::Wider,
        detail: Some("the key that is checked is no longer the same part of the path".to_owned()),
        examples: Vec::new(),
    };
    moved.map(change).collect()
}

/// A higher limit is wider in itself. A plan that is not defined holds no keys.
pub fn plans(old: &Catalog, new: &Catalog) -> Vec<Change> {
    let names: BTreeSet<&str> = old.plan_names().chain(new.plan_names()).collect();
    let compare = |name: &str| {
        let [was, is] = [old, new].map(|catalog| {
            let plan = catalog.plan_entities().find(|plan| plan.id() == name)?;
            let mut json = plan.to_json().ok()?;
            if catalog.rate_limit(name).is_some() {
                json.get_mut("attrs")?.as_object_mut()?.remove("rate_limit");
            }
            Some(json)
        });
        let [before, after] = [old, new].map(|it| it.key_limit(name).map_or(i128::MAX, i128::from));
        let show = |plan: &Option<Value>, limit: i128| match plan {
            None => "not defined".to_owned(),
            Some(_) if limit == i128::MAX => "no limit".to_owned(),
            Some(_) => format!("max_keys {limit}"),
        };
        let detail = match before != after || was.is_some() != is.is_some() {
            true => format!("{} → {}", show(&was, before), show(&is, after)),
            false if was != is => "attributes other than max_keys differ".to_owned(),
            false => return None,
        };
        let change = match after.cmp(&before) {
            std::cmp::Ordering::Less => Direction::Narrower,
            std::cmp::Ordering::Equal => Direction::Equal,
            std::cmp::Ordering::Greater => Direction::Wider,
        };
        Some(Change { name: name.to_owned(), change, detail: Some(detail), examples: Vec::new() })
    };
    names.into_iter().filter_map(compare).collect()
}

/// A limit is wider unless all traffic that keeps to it kept to the old one.
pub fn rate_limits(old: &Catalog, new: &Catalog) -> Vec<Change> {
    let compare = |name: &str| {
        let limits @ [was, is] = [old, new].map(|it| it.rate_limit(name));
        let is_narrower = was.is_none_or(|was| is.is_some_and(|is| is.is_within(was)));
        let [from, to] = limits.map(|it| it.map_or("none".to_owned(), |it| it.to_string()));
        (was != is).then(|| Change {
            name: name.to_owned(),
            change: if is_narrower { Direction::Narrower } else { Direction::Wider },
            detail: Some(format!("rate_limit {from} → {to}")),
            examples: Vec::new(),
        })
    };
    let names: BTreeSet<&str> = old.plan_names().chain(new.plan_names()).collect();
    names.into_iter().filter_map(compare).collect()
}

pub fn groups(old: &Catalog, new: &Catalog) -> Vec<Note> {
    let show = |groups: Vec<&str>| format!("[{}]", groups.join(", "));
    let moved = old.actions().filter_map(|action| {
        let (was, is) = (action.groups(), new.action(&action.name)?.groups());
        let detail = (was != is).then(|| format!("{} → {}", show(was), show(is)))?;
        Some(Note { name: action.name.to_string(), detail })
    });
    moved.collect()
}

/// Layout and comments do not count as a change.
pub fn policies(old: &PolicySet, new: &PolicySet) -> Vec<Note> {
    let [was, is] = [old, new].map(|policy_set| {
        let texts =
            policy_set.policies().iter().map(|it| (it.id(), cedar::text_of_policy(&it.policy)));
        texts.collect::<BTreeMap<_, _>>()
    });
    let ids: BTreeSet<&str> = was.keys().chain(is.keys()).copied().collect();
    let note = |id: &str| {
        let detail = match (was.get(id), is.get(id)) {
            (None, _) => "added",
            (_, None) => "removed",
            (was, is) if was != is => "changed",
            _ => return None,
        };
        Some(Note { name: id.to_owned(), detail: detail.to_owned() })
    };
    ids.into_iter().filter_map(note).collect()
}
