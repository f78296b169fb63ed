//! Ways to name several actions or routes at once.

use super::text::did_you_mean;
use crate::policy::{Action, PolicySet, Route, Routes};

/// Whether `text` fits `pattern`, in which `*` stands for any run of characters.
pub fn fits(pattern: &str, text: &str) -> bool {
    let mut parts = pattern.split('*');
    let Some(rest) = parts.next().and_then(|first| text.strip_prefix(first)) else { return false };
    let Some(last) = parts.next_back() else { return rest.is_empty() };
    let rest = parts.try_fold(rest, |rest, part| Some(rest.split_once(part)?.1));
    rest.is_some_and(|rest| rest.ends_with(last))
}

/// Whether `pattern` is the action's name, a glob over it, or a group that it is in.
pub fn names_action(pattern: &str, action: &Action) -> bool {
    fits(pattern, &action.name) || action.groups().contains(&pattern)
}

/// The action of this name, or the one that a request such as `GET /v1/emails` asks for.
pub fn find_action<'a>(policy_set: &'a PolicySet, text: &str) -> Result<&'a Action, String> {
    let catalog = policy_set.catalog();
    let name = match text.trim().split_once(char::is_whitespace) {
        Some((method, path)) => {
            let found = policy_set.routes().find(method, path.trim());
            &found
                .map_err(|error| format!("no route for \"{text}\": {}", error.message))?
                .route
                .action
        }
        None => text.trim(),
    };
    catalog.action(name).ok_or_else(|| {
        let hint = did_you_mean(name, catalog.actions().map(|action| action.name.as_str()));
        format!("the schema has no action \"{name}\" that can be asked for{hint}")
    })
}

/// A path's segments, with `None` for each `{id}`.
pub fn segments(path: &str) -> Vec<Option<&str>> {
    let plain = |segment: &&str| !segment.starts_with('{');
    path.trim_matches('/').split('/').map(|segment| Some(segment).filter(plain)).collect()
}

/// A path that both patterns of segments match, if there is one.
pub fn common_path(a: &[Option<&str>], b: &[Option<&str>]) -> Option<String> {
    let common = |(a, b): (&Option<&str>, &Option<&str>)| match (a, b) {
        (Some(a), Some(b)) if a != b => None,
        _ => Some(format!("/{}", a.or(*b).unwrap_or("{id}"))),
    };
    (a.len() == b.len()).then(|| a.iter().zip(b).map(common).collect())?
}

/// `METHOD /path`. The method may be `*`, and a last segment `*` stands for any further ones.
#[derive(Debug)]
pub struct RoutePattern<'a> {
    pub text: &'a str,
    method: &'a str,
    segments: Vec<Option<&'a str>>,
    is_prefix: bool,
}

impl<'a> RoutePattern<'a> {
    pub fn parse(text: &'a str) -> Result<Self, String> {
        let (method, path) = text
            .split_once(char::is_whitespace)
            .ok_or_else(|| format!("\"{text}\" is not a method and a path, such as POST /v1/*"))?;
        let mut segments = segments(path.trim());
        let is_prefix = segments.pop_if(|last| *last == Some("*")).is_some();
        Ok(Self { text, method, segments, is_prefix })
    }

    /// Whether some request that it describes is answered by `route`.
    pub fn reaches(&self, route: &Route, table: &Routes) -> bool {
        let theirs = segments(&route.path);
        let mut ours = self.segments.clone();
        if self.is_prefix && ours.len() < theirs.len() {
            ours.resize(theirs.len(), None);
        }
        let leads_there =
            |path: String| table.find(route.method, &path).is_ok_and(|found| found.route == route);
        self.has_method(route) && common_path(&ours, &theirs).is_some_and(leads_there)
    }

    /// Whether it describes every request that `route` answers.
    pub fn covers(&self, route: &Route) -> bool {
        let theirs = segments(&route.path);
        self.has_method(route)
            && if self.is_prefix {
                theirs.starts_with(&self.segments)
            } else {
                theirs == self.segments
            }
    }

    fn has_method(&self, route: &Route) -> bool {
        self.method == "*" || self.method.eq_ignore_ascii_case(route.method)
    }
}
