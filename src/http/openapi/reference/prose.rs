//! Text with code and links to types in it.

use askama::Template;
use serde_json::Value;

use super::text;

#[derive(Default, Template)]
#[template(path = "prose.html", config = "src/http/openapi/reference/askama.toml")]
pub struct Prose {
    pub spans: Vec<Span>,
}

/// Its template escapes every span.
impl askama::filters::HtmlSafe for Prose {}

pub enum Span {
    Text(String),
    Code(String),
    Type(String),
}

impl Prose {
    /// The description of any part of the document.
    pub fn of(part: &Value) -> Self {
        Self::from_markdown(text(part, "/description"))
    }

    /// Code spans are the only markup that the descriptions use.
    pub fn from_markdown(markdown: &str) -> Self {
        let kinds = [Span::Text, Span::Code].into_iter().cycle();
        let spans = markdown.split('`').zip(kinds).filter(|(text, _)| !text.is_empty());
        Self { spans: spans.map(|(text, kind)| kind(text.to_owned())).collect() }
    }

    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }
}
