//! Links between the pages of a list. Cursors only lead onward, so the URL keeps the way back.

use super::form::Form;
use crate::{domain::ApiError, store::PageRequest};

/// Stands for the first page in a trail.
const START: &str = "start";
/// How many steps back are kept. The first page stays one link away.
const MAX_TRAIL: usize = 20;

pub struct Pager {
    pub first: Option<String>,
    pub previous: Option<String>,
    pub next: Option<String>,
}

/// The cursors of the pages that were seen, ending with this one's.
fn trail(query: &Form) -> Vec<&str> {
    Some(query.raw("pages")).filter(|pages| !pages.is_empty()).unwrap_or(START).split('~').collect()
}

pub fn request(query: &Form) -> Result<PageRequest, ApiError> {
    let after = trail(query).pop().filter(|&cursor| cursor != START).map(str::parse).transpose();
    Ok(PageRequest { after: after.map_err(|_| ApiError::not_found())?, ..PageRequest::default() })
}

impl Pager {
    /// `filters` are the parameters that every link must keep.
    pub fn new(query: &Form, filters: &[&str], next_cursor: Option<&str>) -> Self {
        let link = |trail: &[&str]| {
            let kept = trail.rchunks(MAX_TRAIL).next().unwrap_or_default().join("~");
            format!(
                "?{}",
                query.clone().with("pages", kept).encode(&[filters, &["pages"]].concat())
            )
        };
        let trail = trail(query);
        let earlier = trail.split_last().map(|(_, earlier)| earlier).unwrap_or_default();
        Self {
            first: (trail != [START] && earlier != [START]).then(|| link(&[])),
            previous: (!earlier.is_empty()).then(|| link(earlier)),
            next: next_cursor.map(|cursor| link(&[&trail[..], &[cursor]].concat())),
        }
    }

    pub fn has_links(&self) -> bool {
        self.first.is_some() || self.previous.is_some() || self.next.is_some()
    }
}
