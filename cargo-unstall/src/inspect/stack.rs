//! Prints a stack, with the user's own lines of source.

use std::path::{Path, PathBuf};
use std::time::SystemTime;
use std::{env, fs};

use serde::Deserialize;

/// Longer lines are generated code.
const LONGEST_LINE: usize = 160;

#[derive(Deserialize)]
pub struct Frame {
    function: Option<String>,
    file: Option<PathBuf>,
    line: Option<usize>,
}

/// The files that a program was built from, as far as they are here and have not changed since.
#[derive(Default)]
pub struct Sources {
    built_at: Option<SystemTime>,
    here: Option<PathBuf>,
}

impl Sources {
    pub fn of(process: u32) -> Self {
        let program = fs::metadata(format!("/proc/{process}/exe"));
        Self { built_at: program.and_then(|it| it.modified()).ok(), here: env::current_dir().ok() }
    }

    fn quote(&self, frame: &Frame) -> Option<String> {
        let file = frame.rust_file()?;
        let facts = fs::symlink_metadata(file).ok().filter(|it| it.is_file())?;
        (facts.modified().ok()? <= self.built_at?).then_some(())?;
        let text = fs::read_to_string(file).ok()?;
        Some(
            text.lines()
                .nth(frame.line?.checked_sub(1)?)?
                .trim()
                .chars()
                .take(LONGEST_LINE)
                .collect(),
        )
    }

    fn describe(&self, frame: &Frame) -> String {
        let function =
            frame.function.as_deref().unwrap_or_default().trim_end_matches("::{{closure}}");
        let Some(file) = frame.rust_file() else { return format!("in {function}") };
        let own = || file.strip_prefix(self.here.as_ref()?).ok().map(Path::to_owned);
        let file = frame.within_dependency().or_else(own).unwrap_or(file.clone());
        let line = frame.line.filter(|&line| line > 0).map(|line| format!(":{line}"));
        // Line tables give an `async fn` no name.
        let function = Some(function).filter(|it| !it.is_empty() && !it.starts_with('{'));
        let function = function.map(|name| format!(", in {name}"));
        format!("at {}{}{}", file.display(), line.unwrap_or_default(), function.unwrap_or_default())
    }

    /// Innermost first. Beside the user's own calls, a long run within dependencies shows only its ends.
    pub fn lines(&self, frames: &[Frame]) -> Vec<String> {
        let is_own = |frame: &Frame| frame.within_dependency().is_none();
        let mut lines = Vec::new();
        for run in frames.chunk_by(|a, b| is_own(a) == is_own(b)) {
            if let [first, between @ .., last] = run
                && between.len() > 1
                && run.len() < frames.len()
                && !is_own(first)
            {
                let gap = format!("({} more calls in dependencies)", between.len());
                lines.extend([self.describe(first), gap, self.describe(last)]);
                continue;
            }
            for frame in run {
                lines.push(self.describe(frame));
                let source = is_own(frame).then(|| self.quote(frame)).flatten();
                lines.extend(source.map(|source| format!("   | {source}")));
            }
        }
        lines
    }
}

impl Frame {
    fn rust_file(&self) -> Option<&PathBuf> {
        self.file.as_ref().filter(|file| file.extension().is_some_and(|it| it == "rs"))
    }

    /// The path from the crate's folder on, unless it is the user's own.
    fn within_dependency(&self) -> Option<PathBuf> {
        let parts = Vec::from_iter(self.file.as_ref()?);
        let starts = |(at, pair): (usize, &[_])| match pair {
            [first, second] if *first == "registry" && *second == "src" => Some(at + 3),
            [first, second] if *first == "git" && *second == "checkouts" => Some(at + 2),
            [first, second] if *first == "/" && *second == "rustc" => Some(at + 4),
            _ => None,
        };
        Some(parts.get(parts.windows(2).enumerate().find_map::<_, _>(starts)?..)?.iter().collect())
    }
}
