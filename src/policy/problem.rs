//! Faults in policy files, shown with file, line, column and snippet.

use std::{fmt, ops::Range};

use miette::{
    Diagnostic, GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic, NamedSource,
    Report,
};

use super::SourceFile;

/// A longer line would bury the message.
const MAX_SNIPPET_LINE: usize = 400;

/// One slip in a generated file can repeat ten thousand times.
const MAX_SHOWN: usize = 200;
const MAX_MESSAGE_CHARS: usize = 1000;

/// One fault in one file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Problem {
    pub file: SourceFile,
    /// Byte offsets into the file's text.
    pub span: Option<Range<usize>>,
    pub message: Box<str>,
    pub label: Option<Box<str>>,
    pub help: Option<Box<str>>,
}

impl Problem {
    pub fn new(file: &SourceFile, message: impl fmt::Display) -> Self {
        // Cedar quotes the offending text, however long it is.
        let mut message = message.to_string();
        if let Some((end, _)) = message.char_indices().nth(MAX_MESSAGE_CHARS) {
            message.replace_range(end.., "…");
        }
        Self { file: file.clone(), span: None, message: message.into(), label: None, help: None }
    }

    /// A fault in a file or folder whose text could not be had.
    pub fn unreadable(path: impl fmt::Display, message: impl fmt::Display) -> Self {
        Self::new(&SourceFile::new(&path.to_string(), ""), message)
    }

    /// One of Cedar's errors, whose spans point into `file`.
    pub fn from_diagnostic(file: &SourceFile, diagnostic: &dyn Diagnostic) -> Self {
        let label = diagnostic.labels().and_then(|mut labels| labels.next());
        let mut message = diagnostic.to_string();
        for cause in std::iter::successors(diagnostic.source(), |cause| cause.source()) {
            let cause = cause.to_string();
            if !message.contains(&cause) {
                message = format!("{message}: {cause}");
            }
        }
        Self {
            span: label.as_ref().map(|label| label.offset()..label.offset() + label.len()),
            label: label.and_then(|label| label.label().map(Into::into)),
            help: diagnostic.help().map(|help| help.to_string().into()),
            ..Self::new(file, message)
        }
    }

    #[must_use]
    pub fn at(self, span: Range<usize>) -> Self {
        Self { span: Some(span), ..self }
    }

    #[must_use]
    pub fn with_help(self, help: impl fmt::Display) -> Self {
        Self { help: Some(help.to_string().into()), ..self }
    }

    /// `file:line:column: message`, on one line.
    pub fn headline(&self) -> String {
        match &self.span {
            Some(span) => format!("{}: {}", self.file.position(span.start), self.message),
            None => format!("{}: {}", self.file.path, self.message),
        }
    }

    /// The headline and the help, for a log.
    pub fn on_one_line(&self) -> String {
        self.help.iter().fold(self.headline(), |line, help| format!("{line}; {help}"))
    }

    fn snippet(&self) -> Option<String> {
        let span = self.span.clone()?;
        let text = &self.file.text;
        let line = text.get(..span.start)?.matches('\n').count();
        let shown = text.get(span.clone())?.lines().count() + 2;
        if text
            .lines()
            .skip(line.saturating_sub(1))
            .take(shown)
            .any(|line| line.len() > MAX_SNIPPET_LINE)
        {
            return None;
        }
        let label = LabeledSpan::new_with_span(self.label.as_deref().map(str::to_owned), span);
        let report = Report::new(MietteDiagnostic::new("").with_label(label))
            .with_source_code(NamedSource::new(&*self.file.path, text.clone()));
        let mut rendered = String::new();
        let handler = GraphicalReportHandler::new_themed(GraphicalTheme::unicode_nocolor());
        handler.render_report(&mut rendered, report.as_ref()).ok()?;
        let lines: Vec<&str> = rendered.lines().skip_while(|line| !line.contains('╭')).collect();
        Some(lines.join("\n"))
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.headline())?;
        if let Some(snippet) = self.snippet() {
            write!(f, "\n{snippet}")?;
        }
        self.help.iter().try_for_each(|help| write!(f, "\n  help: {help}"))
    }
}

/// Everything that is wrong with a set of files.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Problems(pub Vec<Problem>);

impl std::error::Error for Problems {}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown: Vec<String> = self.0.iter().take(MAX_SHOWN).map(Problem::to_string).collect();
        f.write_str(&shown.join("\n\n"))?;
        match self.0.len() - shown.len() {
            0 => Ok(()),
            more => write!(f, "\n\nand {more} more"),
        }
    }
}

impl Problems {
    pub fn push(&mut self, problem: Problem) {
        self.0.push(problem);
    }

    /// The value, or `None` after noting the problem, so that later faults are found too.
    pub fn note<T>(&mut self, result: Result<T, impl Into<Self>>) -> Option<T> {
        result.map_err(|problems| self.0.extend(problems.into().0)).ok()
    }

    /// `value`, unless there was a problem.
    pub fn or<T>(self, value: T) -> Result<T, Self> {
        if self.0.is_empty() { Ok(value) } else { Err(self) }
    }
}

impl From<Problem> for Problems {
    fn from(problem: Problem) -> Self {
        Self(vec![problem])
    }
}
