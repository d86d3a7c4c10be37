//! One call in a stack, and whose code it is.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use crate::sys::{Symbol, stack};

/// One call in the stack of a [`Stall`](super::Stall), a [`Wait`](super::Wait) or a poll.
#[derive(Clone, Debug)]
pub struct Frame {
    pub(super) address: usize,
    pub(super) symbol: Symbol,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Author {
    /// The standard library, C code, or code without a name.
    System,
    /// unstall, tokio, or the crate that reads stacks for them.
    Runtime,
    /// The program, or another of its dependencies.
    Program,
}

/// The folder `src` of this crate, as the debug information has it.
static OWN_SOURCE: LazyLock<Option<PathBuf>> = LazyLock::new(|| {
    let outermost = || Frame::of_own_code().pop()?.symbol.file;
    let file = Some(PathBuf::from(file!())).filter(|it| it.is_absolute()).or_else(outermost)?;
    file.ancestors().nth(2).map(Path::to_owned)
});

impl Frame {
    /// Looks up the calls at these addresses, down to where the runtime began the poll.
    pub(super) fn resolve(addresses: &[usize]) -> Vec<Frame> {
        let starts_polls = |frame: &Frame| {
            let runtime =
                ["unstall::raw_task::cell::", "unstall::probe::", "unstall::local::event_loop::"];
            // Line tables give an inlined function's name without its path, so the file must tell.
            let files = [
                crate::raw_task::POLL_SOURCE_FILE,
                crate::probe::ROOT_POLL_SOURCE_FILE,
                crate::probe::root::POLL_SOURCE_FILE,
            ];
            runtime.iter().any(|path| frame.path().starts_with(path))
                || frame.file().is_some_and(|file| files.iter().any(|own| file.ends_with(own)))
        };
        let frames = addresses.iter().flat_map(|&address| Self::at(address));
        frames.take_while(|frame| !starts_polls(frame)).collect()
    }

    /// More than one, where calls were inlined.
    #[inline(never)]
    fn at(address: usize) -> Vec<Frame> {
        let mut frames = Vec::new();
        stack::resolve(address, |symbol| frames.push(Frame { address, symbol }));
        if frames.is_empty() {
            frames.push(Frame { address, symbol: Symbol::default() });
        }
        frames
    }

    /// What the symbols tell of a function in this file.
    pub(super) fn of_own_code() -> Vec<Frame> {
        Self::at((Self::at as *const ()).addr())
    }

    /// Returns the function's name, unless the program's symbols were stripped.
    pub fn function(&self) -> Option<&str> {
        self.symbol.function.as_deref()
    }

    /// Returns the source file, if the program has debug information.
    pub fn file(&self) -> Option<&Path> {
        self.symbol.file.as_deref()
    }

    /// Returns the line in that file.
    pub fn line(&self) -> Option<u32> {
        self.symbol.line
    }

    /// The function's name from its crate on. That of a method may begin `<path::Type>::`.
    fn path(&self) -> &str {
        self.function()
            .unwrap_or_default()
            .trim_start_matches(['<', '&'])
            .trim_start_matches("mut ")
    }

    fn is_in_folder(&self, matches: impl Fn(&str) -> bool) -> bool {
        self.file().into_iter().flatten().any(|part| part.to_str().is_some_and(&matches))
    }

    pub(super) fn author(&self) -> Author {
        let is_std = |file: &Path| {
            let text = file.to_string_lossy();
            ["core", "alloc", "std"].iter().any(|it| text.contains(&format!("/library/{it}/")))
        };
        let is_runtime = |folder: &str| {
            folder == "real-tokio"
                || ["tokio-1.", "backtrace-0."].iter().any(|it| folder.starts_with(it))
        };
        match (self.file(), self.path().split_once("::")) {
            (Some(file), _) if is_std(file) || file.extension().is_none_or(|it| it != "rs") => {
                Author::System
            }
            (Some(file), _) if OWN_SOURCE.as_ref().is_some_and(|own| file.starts_with(own)) => {
                Author::Runtime
            }
            (_, Some(("unstall" | "tokio" | "real_tokio" | "backtrace", _))) => Author::Runtime,
            (Some(_), _) if self.is_in_folder(is_runtime) => Author::Runtime,
            (None, None | Some(("core" | "alloc" | "std", _))) => Author::System,
            _ => Author::Program,
        }
    }

    /// Whether it is the runtime's, and in `module` or below. That is a path such as `sync/mutex`.
    pub(super) fn is_in(&self, module: &str) -> bool {
        let within = match self.file() {
            Some(file) => file.to_string_lossy().rsplit("/src/").next().map(str::to_owned),
            None => self.path().split_once("::").map(|(_, rest)| rest.replace("::", "/")),
        };
        let rest = within.as_deref().and_then(|within| within.strip_prefix(module));
        rest.is_some_and(|rest| rest.starts_with(['/', '.'])) && self.author() == Author::Runtime
    }

    /// Whether it is in the code that the user works on, as far as its path tells.
    pub(super) fn is_users_own(&self) -> bool {
        let is_dependency =
            self.is_in_folder(|it| ["registry", "checkouts", "vendor"].contains(&it));
        self.line().is_some_and(|line| line > 0)
            && self.author() == Author::Program
            && !is_dependency
    }

    /// Whether it is in one of the locks that tokio may be built with.
    pub(super) fn is_of_lock_crate(&self) -> bool {
        let is_lock = |name: &str| name.starts_with("parking_lot") || name.starts_with("lock_api");
        is_lock(self.path()) || self.is_in_folder(is_lock)
    }
}

impl fmt::Display for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.function() {
            Some(function) => f.write_str(function)?,
            None => write!(f, "{:#x}", self.address)?,
        }
        let place = self.file().zip(self.line());
        place.map_or(Ok(()), |(file, line)| write!(f, " at {}:{line}", file.display()))
    }
}

#[cfg(all(test, not(unstall_loom)))]
pub(super) fn example(function: &str, file: Option<&str>) -> Frame {
    let (function, line) = (Some(function.to_owned()), file.map(|_| 1));
    Frame {
        address: 0,
        symbol: Symbol { function, file: file.map(Into::into), line, ..Symbol::default() },
    }
}
