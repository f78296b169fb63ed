//! Route matching, and reading the route table.

use std::sync::LazyLock;

use percent_encoding::percent_decode_str;

use crate::policy::{Location, PolicySet, Route, Routes, SourceFile, decode_text};

static BUILT_IN: LazyLock<PolicySet> =
    LazyLock::new(|| PolicySet::load(&Location::default()).unwrap());

/// The input is a path. However a server reads one that matches, it leads to the same route.
pub fn route_match(data: &[u8]) {
    let target = String::from_utf8_lossy(data);
    let path = target.split('?').next().unwrap();
    for method in ["GET", "POST", "PUT", "PATCH", "DELETE"] {
        let find = |path: &str| BUILT_IN.routes().find(method, path).ok().map(|it| it.route);
        let Some(route) = find(&target) else { continue };
        assert!(fits(route, path), "{path:?} is not {route:?}");
        for decodings in 0..=2 {
            let plain = plain_form(path, decodings);
            assert_eq!(find(&plain), Some(route), "{path:?} may be read as {plain:?}");
        }
    }
}

fn fits(route: &Route, path: &str) -> bool {
    let [pattern, path] =
        [&route.path, path].map(|it| it.trim_end_matches('/').split('/').collect::<Vec<_>>());
    pattern.len() == path.len()
        && pattern.iter().zip(path).all(|(&fixed, given)| fixed.starts_with('{') || fixed == given)
}

/// The path as a forgiving server reads it, with the signs that are then mere text blanked out.
fn plain_form(path: &str, decodings: usize) -> String {
    let mut path = path.split('#').next().unwrap().to_owned();
    for _ in 0..decodings {
        path = percent_decode_str(&path).decode_utf8_lossy().into_owned();
    }
    let mut segments = Vec::new();
    for segment in path.split(['/', '\\']) {
        match segment.split(';').next().unwrap().trim() {
            "" | "." => {}
            ".." => drop(segments.pop()),
            text => segments.push(text.to_ascii_lowercase().replace(['%', '?', '#'], "_")),
        }
    }
    format!("/{}", segments.join("/"))
}

/// The input is a table. Each of its routes can be reached, and it survives being written out.
pub fn route_table(data: &[u8]) {
    let Ok(text) = decode_text(data) else { return };
    let parse =
        |text: &str| Routes::parse(&SourceFile::new("routes.tsv", text), BUILT_IN.catalog());
    let table = match parse(&text) {
        Ok(table) => table,
        Err(problems) => return assert!(problems.to_string().contains("routes.tsv")),
    };
    let mut written = String::new();
    for route in table.iter() {
        // No fixed segment can hold an `@`.
        let segments = route.path.split('/').map(|it| if it.starts_with('{') { "@" } else { it });
        let path = segments.collect::<Vec<_>>().join("/");
        assert_eq!(table.find(route.method, &path).map(|it| it.route), Ok(route));
        written += &format!("{}\t{}\t{}\n", route.method, route.path, route.action);
    }
    assert!(parse(&written).unwrap().iter().eq(table.iter()));
}
