//! What a reading came to.

use std::path::Path;

use serde::Serialize;

use crate::text::printable;

/// Few enough that a wrong format cannot fill a disk with warnings.
pub(super) const MAX_EXAMPLES: usize = 5;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Summary {
    /// Lines read, blank ones included.
    pub lines: u64,
    /// Requests handed out.
    pub requests: u64,
    /// Those of them that are [cacheable](super::Request::is_cacheable).
    pub cacheable: u64,
    pub malformed: u64,
    /// Requests left out because they were given twice.
    pub duplicates: u64,
    /// Those of them that were in one file twice, because two `access_log` lines share it.
    pub logged_twice: u64,
    /// The first few malformed lines, each of which has been logged as a warning.
    pub examples: Vec<Example>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Example {
    pub file: String,
    pub line: u64,
    pub problem: String,
    /// The start of the line, safe to print and without credentials.
    pub text: String,
}

impl Example {
    pub(super) fn new(file: &Path, line: u64, problem: String, text: String) -> Self {
        Self { file: printable(&file.to_string_lossy()).into_owned(), line, problem, text }
    }
}

impl Summary {
    pub(super) fn warn_of(&mut self, example: Example) {
        if self.examples.len() < MAX_EXAMPLES {
            let Example { file, line, problem, text } = &example;
            let last = self.examples.len() + 1 == MAX_EXAMPLES;
            let ending = if last { " (further malformed lines are only counted)" } else { "" };
            tracing::warn!("{file}:{line}: skipped a malformed line: {problem}: {text}{ending}");
            self.examples.push(example);
        }
    }

    pub(super) fn count(&mut self, request: &super::Request) {
        self.requests += 1;
        self.cacheable += u64::from(request.is_cacheable());
    }
}
