//! How large and deep a file may be. Cedar recurses as deep as its input nests, so these limits are
//! checked on the bare text, before Cedar sees it.

use std::{collections::HashMap, thread};

use super::{Problem, SourceFile};

/// Levels of nesting in a policy, each operator of a chain counting as one.
pub const MAX_POLICY_DEPTH: usize = 200;
const MAX_POLICY_BYTES: usize = 128 << 10;
pub const MAX_ACTIONS: usize = 1000;
const MAX_TYPE_DEPTH: usize = 32;
const MAX_DECLARATIONS: usize = 1000;
/// Counted with every named type written out where it is used.
const MAX_SCHEMA_TOKENS: usize = 100_000;
const DEEP_STACK_BYTES: usize = 256 << 20;

/// Runs `work` on a stack that is deep enough for Cedar to handle any file within the limits.
pub fn with_deep_stack<T: Send>(work: impl FnOnce() -> T + Send) -> Result<T, Problem> {
    let failed = |why: &dyn std::fmt::Display| {
        Problem::unreadable("policies", format!("could not be processed: {why}"))
    };
    thread::scope(|scope| {
        let builder = thread::Builder::new().name("cedar".to_owned()).stack_size(DEEP_STACK_BYTES);
        let working = builder.spawn_scoped(scope, work).map_err(|error| failed(&error))?;
        working.join().map_err(|_| failed(&"Cedar panicked"))
    })
}

pub fn check_policy_text(file: &SourceFile) -> Result<(), Problem> {
    let mut policy = PolicySize::default();
    for (offset, token) in tokens(&file.text) {
        let start = *policy.start.get_or_insert(offset);
        policy.add(token);
        let (message, place) = if policy.outer.len() > MAX_POLICY_DEPTH {
            (format!("this nests deeper than the limit of {MAX_POLICY_DEPTH} levels"), offset)
        } else if offset + token.len() - start + policy.repeated > MAX_POLICY_BYTES {
            (
                format!("this policy is larger than the limit of {} KiB", MAX_POLICY_BYTES >> 10),
                start,
            )
        } else {
            continue;
        };
        return Err(Problem::new(file, message).at(place..place));
    }
    Ok(())
}

/// Measures one policy. Cedar reads `a is T in b` as `a is T && a in b`, so nesting that doubles
/// the work at each level, and `a` counts twice.
#[derive(Default)]
struct PolicySize {
    start: Option<usize>,
    /// The bytes so far, with the repeated ones.
    total: usize,
    repeated: usize,
    /// `total` at the start of the current operand, and of those that brackets have left open.
    operand: usize,
    outer: Vec<usize>,
    is_after_is: bool,
}

impl PolicySize {
    fn add(&mut self, token: &str) {
        self.total += token.len();
        match token {
            ";" => *self = Self::default(),
            "(" | "[" | "{" => self.outer.push(std::mem::replace(&mut self.operand, self.total)),
            ")" | "]" | "}" => self.operand = self.outer.pop().unwrap_or(0),
            "&" | "|" | "," | "then" | "else" => {
                (self.operand, self.is_after_is) = (self.total, false)
            }
            "is" => self.is_after_is = true,
            "in" if std::mem::take(&mut self.is_after_is) => {
                self.repeated += self.total - self.operand;
                self.total += self.total - self.operand;
            }
            _ => {}
        }
    }
}

pub fn check_schema_text(file: &SourceFile) -> Result<(), Problem> {
    let all: Vec<(usize, &str)> = tokens(&file.text).take(MAX_SCHEMA_TOKENS + 1).collect();
    let declarations: Vec<&[(usize, &str)]> = all.split_inclusive(|(_, t)| *t == ";").collect();
    if declarations.len() > MAX_DECLARATIONS {
        let message = format!("has more than the limit of {MAX_DECLARATIONS} declarations");
        return Err(Problem::new(file, message));
    }
    let types = declarations.iter().filter_map(|declaration| {
        let keyword =
            declaration.windows(3).position(|w| matches!(w, [(_, "type"), _, (_, "=")]))?;
        Some((declaration.get(keyword + 1)?.1, declaration.get(keyword + 3..)?))
    });
    let mut expansion = Expansion { types: types.collect(), open: Vec::new(), size: 0 };
    declarations.iter().try_for_each(|declaration| {
        let start = declaration.first().map_or(0, |(offset, _)| *offset);
        expansion.walk(declaration, 0).map_err(|why| Problem::new(file, why).at(start..start))
    })
}

/// Walks a schema as if each named type were written out.
struct Expansion<'a> {
    types: HashMap<&'a str, &'a [(usize, &'a str)]>,
    /// The types being written out. A cycle among them is left for Cedar to report.
    open: Vec<&'a str>,
    size: usize,
}

impl<'a> Expansion<'a> {
    fn walk(&mut self, body: &'a [(usize, &'a str)], mut depth: usize) -> Result<(), String> {
        for (position, &(_, token)) in body.iter().enumerate() {
            self.size += 1;
            match token {
                "{" | "<" => depth += 1,
                "}" | ">" => depth = depth.saturating_sub(1),
                _ => {}
            }
            if depth + self.open.len() > MAX_TYPE_DEPTH {
                return Err(format!("types nest deeper than the limit of {MAX_TYPE_DEPTH} levels"));
            }
            if self.size > MAX_SCHEMA_TOKENS {
                return Err(format!(
                    "with its named types written out, the schema is larger than the limit of \
                     {MAX_SCHEMA_TOKENS} words and signs"
                ));
            }
            let is_label = matches!(body.get(position + 1), Some((_, ":" | "?" | "=")));
            if let Some(&named) = self.types.get(token)
                && !is_label
                && !self.open.contains(&token)
            {
                self.open.push(token);
                self.walk(named, depth)?;
                self.open.pop();
            }
        }
        Ok(())
    }
}

/// Words, strings and single signs, with their offsets. Comments are left out.
fn tokens(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start();
        while rest.starts_with("//") {
            rest = rest.split_once(['\n', '\r']).map_or("", |(_, after)| after.trim_start());
        }
        let is_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
        let length = match rest.chars().next()? {
            '"' => string_length(rest),
            first if is_word(first) => rest.find(|c| !is_word(c)).unwrap_or(rest.len()),
            sign => sign.len_utf8(),
        };
        let offset = text.len() - rest.len();
        let (token, after) = rest.split_at_checked(length)?;
        rest = after;
        Some((offset, token))
    })
}

fn string_length(text: &str) -> usize {
    let mut is_escaped = true;
    let closes = |byte: u8| {
        let closes = byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        closes
    };
    text.bytes().position(closes).map_or(text.len(), |quote| quote + 1)
}
