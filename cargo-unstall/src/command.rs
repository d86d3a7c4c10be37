//! Finds the subcommand on the command line, and what kind it is.

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Result, bail};

use crate::args::Args;
use crate::config::Config;
use crate::third_party;

const OWN: [&str; 5] = ["init", "inspect", "install", "remove", "upgrade"];
const BUILD: [&str; 11] =
    ["bench", "build", "check", "clean", "clippy", "doc", "fix", "run", "rustc", "rustdoc", "test"];
const READ_GRAPH: [&str; 4] = ["fetch", "metadata", "pkgid", "tree"];
/// Cargo's other commands, which no alias or program of the same name can hide.
const PLAIN: [&str; 21] = [
    "add",
    "config",
    "generate-lockfile",
    "help",
    "info",
    "locate-project",
    "login",
    "logout",
    "new",
    "owner",
    "package",
    "publish",
    "read-manifest",
    "report",
    "search",
    "uninstall",
    "update",
    "vendor",
    "verify-project",
    "version",
    "yank",
];
const SHORT: [(&str, &str); 5] =
    [("b", "build"), ("c", "check"), ("d", "doc"), ("r", "run"), ("t", "test")];

#[derive(Debug, PartialEq)]
pub enum Kind {
    /// The tool does the work.
    Own,
    /// Cargo's command, on unstall.
    Cargo,
    ThirdParty(PathBuf),
    /// Cargo's command as it is: it publishes, or manages the user's own files.
    Plain,
}

/// Whether cargo's command takes `--target-dir`.
pub fn builds(name: &str) -> bool {
    BUILD.contains(&name)
}

/// A command line, in three parts.
#[derive(Debug)]
pub struct Line {
    /// Cargo's options from before the name.
    pub options: Vec<OsString>,
    pub name: String,
    pub rest: Vec<OsString>,
}

impl Line {
    /// Returns `None` if there is no subcommand, as in `--version`.
    pub fn parse(words: &[OsString]) -> Option<Self> {
        let mut at = 0;
        loop {
            match &*words.get(at)?.to_string_lossy() {
                "--color" | "--config" | "-Z" => at += 2,
                "--explain" | "--help" | "--list" | "--version" | "-h" | "-V" | "-C" => {
                    return None;
                }
                option if option.starts_with('-') => at += 1,
                name => {
                    let (options, rest) = (words[..at].to_vec(), words[at + 1..].to_vec());
                    return Some(Self { options, name: name.to_owned(), rest });
                }
            }
        }
    }

    /// All but the name. Cargo's own commands accept the options after it too.
    pub fn arguments(&self) -> Vec<OsString> {
        [&self.options[..], &self.rest].concat()
    }

    /// Expands aliases, and says what the result is.
    pub fn resolve(&mut self) -> Result<Kind> {
        let mut seen = Vec::new();
        loop {
            let name = self.name.as_str();
            if OWN.contains(&name) {
                return Ok(if third_party::is_caller() { Kind::Plain } else { Kind::Own });
            } else if builds(name) || READ_GRAPH.contains(&name) {
                return Ok(Kind::Cargo);
            } else if PLAIN.contains(&name) {
                return Ok(Kind::Plain);
            }
            let short = SHORT.iter().find(|(short, _)| *short == name);
            let config = Config::read(&Args::parse(None, name, &self.options)?);
            let Some(words) = config.alias(name).or_else(|| Some(vec![short?.1.to_owned()])) else {
                return Ok(third_party::find(name).map_or(Kind::Plain, Kind::ThirdParty));
            };
            let words = words.into_iter().map(OsString::from);
            let words = self.options.iter().cloned().chain(words).chain(self.rest.clone());
            let Some(expanded) = Self::parse(&words.collect::<Vec<_>>()) else {
                return Ok(Kind::Plain);
            };
            seen.push(std::mem::replace(self, expanded).name);
            if seen.contains(&self.name) {
                bail!(
                    "the alias `{}` leads back to itself\nhelp: change it in `[alias]`",
                    self.name
                );
            }
            // In an alias these names are cargo's, and cargo's `init` and `remove` do other things.
            if self.name != "install" && OWN.contains(&self.name.as_str()) {
                return Ok(Kind::Plain);
            }
        }
    }
}
