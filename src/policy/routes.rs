//! The route table: which action a method and path ask for.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;
use smallvec::SmallVec;
use smol_str::SmolStr;

use super::{Catalog, Problem, Problems, SourceFile};
use crate::domain::ApiError;

const METHODS: [&str; 6] = ["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
const COLUMNS: [&str; 3] = ["method", "path", "action"];
const MAX_PATH_BYTES: usize = 4096;
const MAX_SEGMENTS: usize = 32;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Route {
    pub method: &'static str,
    pub path: String,
    pub action: SmolStr,
}

/// The route that a request is for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RouteMatch<'table, 'path> {
    pub route: &'table Route,
    /// The first `{id}` of the path, decoded.
    pub id: Option<Cow<'path, str>>,
}

#[derive(Debug, Default)]
pub struct Routes {
    routes: Vec<Route>,
    root: Node,
}

#[derive(Debug, Default)]
struct Node {
    literals: Vec<(SmolStr, Node)>,
    parameter: Option<Box<Node>>,
    /// Methods, with their positions in the table.
    endpoints: Vec<(&'static str, usize)>,
}

impl Routes {
    /// Reads lines of method, path and action, separated by tabs, spaces, commas or semicolons.
    pub(crate) fn parse(file: &SourceFile, catalog: &Catalog) -> Result<Self, Problems> {
        let mut table = Self::default();
        let mut problems = Problems::default();
        let mut offset = 0;
        let mut order = [0, 1, 2];
        for line in file.text.split_inclusive('\n') {
            let span = offset..offset + line.trim_end().len();
            offset += line.len();
            let added = table.add_line(line, &mut order, catalog);
            problems.note(added.map_err(|message| Problem::new(file, message).at(span)));
        }
        if table.routes.is_empty() && problems.0.is_empty() {
            problems.push(Problem::new(file, "lists no routes"));
        }
        problems.or(table)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Route> {
        self.routes.iter()
    }

    /// Fails with `not_found` for an unlisted route and `bad_request` for an ambiguous path.
    pub fn find<'path>(
        &self,
        method: &str,
        target: &'path str,
    ) -> Result<RouteMatch<'_, 'path>, ApiError> {
        let path = target.split_once('?').map_or(target, |(path, _query)| path);
        if path.len() > MAX_PATH_BYTES {
            return Err(ApiError::bad_request(format!(
                "The path is longer than {MAX_PATH_BYTES} bytes."
            )));
        }
        let path = path
            .strip_prefix('/')
            .ok_or_else(|| ApiError::bad_request("The path must start with a slash."))?;
        if path.is_empty() {
            return Err(ApiError::not_found());
        }
        let path = path.strip_suffix('/').unwrap_or(path);
        let mut segments = SmallVec::<[&str; 8]>::new();
        for segment in path.split('/') {
            if is_ambiguous(segment) {
                return Err(ambiguous());
            }
            segments.push(segment);
        }
        let method = if method.eq_ignore_ascii_case("HEAD") { "GET" } else { method };
        let (position, id) = self.root.find(method, &segments)?.ok_or_else(ApiError::not_found)?;
        let route = self.routes.get(position).ok_or_else(ApiError::not_found)?;
        Ok(RouteMatch { route, id: id.map(|id| percent_decode_str(id).decode_utf8_lossy()) })
    }

    /// `order` is where the method, path and action stand; a heading line sets it.
    fn add_line(
        &mut self,
        line: &str,
        order: &mut [usize; 3],
        catalog: &Catalog,
    ) -> Result<(), String> {
        let fields: Vec<&str> = line
            .split(|c: char| c.is_whitespace() || c == ',' || c == ';')
            .map(|field| field.trim_matches('"'))
            .filter(|field| !field.is_empty())
            .take_while(|field| !field.starts_with('#'))
            .collect();
        if fields.is_empty() {
            return Ok(());
        }
        let column = |name: &str| fields.iter().position(|field| field.eq_ignore_ascii_case(name));
        if let [Some(method), Some(path), Some(action)] = COLUMNS.map(column) {
            *order = [method, path, action];
            // A column such as a scope would look as if it counted.
            return match fields.len() == COLUMNS.len() {
                true => Ok(()),
                false => {
                    Err("only the columns method, path and action have any effect: remove the \
                              others, or put notes after a #"
                        .into())
                }
            };
        }
        let ([Some(&method), Some(&path), Some(&action)], 3) =
            (order.map(|it| fields.get(it)), fields.len())
        else {
            return Err("expected a method, a path and an action, separated by tabs".into());
        };
        let method =
            METHODS.into_iter().find(|known| known.eq_ignore_ascii_case(method)).ok_or_else(
                || format!("the method must be one of {} (HEAD counts as GET)", METHODS.join(", ")),
            )?;
        if catalog.action(action).is_none() {
            return Err(format!("the schema has no action \"{action}\""));
        }
        self.add(method, path, action)
    }

    pub(super) fn add(
        &mut self,
        method: &'static str,
        path: &str,
        action: &str,
    ) -> Result<(), String> {
        let segments = path.strip_prefix('/').ok_or("the path must start with a slash")?;
        if segments.split('/').count() > MAX_SEGMENTS {
            return Err(format!("the path has more than the limit of {MAX_SEGMENTS} segments"));
        }
        let mut node = &mut self.root;
        for segment in segments.strip_suffix('/').unwrap_or(segments).split('/') {
            node = node.child(segment)?;
        }
        if let Some(earlier) = node.endpoint(method).and_then(|position| self.routes.get(position))
        {
            return Err(format!(
                "clashes with the earlier route {method} {} ({})",
                earlier.path, earlier.action
            ));
        }
        node.endpoints.push((method, self.routes.len()));
        self.routes.push(Route { method, path: path.to_owned(), action: action.into() });
        Ok(())
    }
}

impl Node {
    fn child(&mut self, segment: &str) -> Result<&mut Self, String> {
        if segment.starts_with('{') && segment.ends_with('}') && !segment.contains('*') {
            return Ok(self.parameter.get_or_insert_default());
        }
        let invalid = || format!("the segment \"{segment}\" is neither {{id}} nor plain text");
        if is_ambiguous(segment)
            || !segment.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
        {
            return Err(invalid());
        }
        if !self.literals.iter().any(|(literal, _)| literal == segment) {
            self.literals.push((segment.into(), Self::default()));
        }
        self.literals
            .iter_mut()
            .find(|(literal, _)| literal == segment)
            .map(|(_, node)| node)
            .ok_or_else(invalid)
    }

    fn endpoint(&self, method: &str) -> Option<usize> {
        self.endpoints
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(method))
            .map(|&(_, position)| position)
    }

    /// The route's position and the first parameter. A literal is tried before a parameter.
    fn find<'path>(
        &self,
        method: &str,
        segments: &[&'path str],
    ) -> Result<Option<(usize, Option<&'path str>)>, ApiError> {
        let Some((&segment, rest)) = segments.split_first() else {
            return Ok(self.endpoint(method).map(|position| (position, None)));
        };
        if let Some((_, node)) = self.literals.iter().find(|(literal, _)| literal == segment) {
            if let Some(found) = node.find(method, rest)? {
                return Ok(Some(found));
            }
        } else if !self.literals.is_empty() {
            let loose = loose_reading(segment);
            if self.literals.iter().any(|(literal, _)| literal.eq_ignore_ascii_case(&loose)) {
                return Err(ambiguous());
            }
        }
        let Some(node) = &self.parameter else { return Ok(None) };
        Ok(node.find(method, rest)?.map(|(position, _)| (position, Some(segment))))
    }
}

/// A segment as the most forgiving server reads it: decoded twice, trimmed, without `;parameters`.
fn loose_reading(segment: &str) -> Cow<'_, str> {
    if !segment.contains(['%', ';']) {
        return Cow::Borrowed(segment.trim());
    }
    Cow::Owned(decode_twice(segment).split(';').next().unwrap_or_default().trim().to_owned())
}

fn decode_twice(segment: &str) -> Cow<'_, str> {
    if !segment.contains('%') {
        return Cow::Borrowed(segment);
    }
    let once = percent_decode_str(segment).decode_utf8_lossy();
    Cow::Owned(percent_decode_str(&once).decode_utf8_lossy().into_owned())
}

/// Whether two servers could disagree on where this segment leads.
fn is_ambiguous(segment: &str) -> bool {
    if !segment.is_empty()
        && segment.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'-')
    {
        return false;
    }
    segment.contains('#')
        || decode_twice(segment).contains(|c: char| c == '/' || c == '\\' || c.is_control())
        || matches!(&*loose_reading(segment), "" | "." | "..")
}

fn ambiguous() -> ApiError {
    ApiError::bad_request(
        "The path is ambiguous: it has a dot segment, an empty segment, a backslash, an escaped \
         slash, or an unusual spelling of a fixed segment.",
    )
}
