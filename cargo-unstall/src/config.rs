//! Reads cargo's configuration files, since stable cargo has no command that prints them.

use std::path::{Path, PathBuf};
use std::{env, fs};

use toml_edit::{DocumentMut, Item};

use crate::args::Args;
use crate::files;

/// Every source of configuration, the one with the highest priority first.
#[derive(Debug)]
pub struct Config(Vec<Source>);

#[derive(Debug)]
struct Source {
    values: DocumentMut,
    /// The file that it came from, or `None` for the command line.
    file: Option<PathBuf>,
}

impl Config {
    /// Skips what cannot be read, because cargo reports that better.
    pub fn read(args: &Args) -> Self {
        let mut config = Self(Vec::new());
        let current = env::current_dir().unwrap_or_default();
        for value in args.config.iter().rev() {
            if !config.add_file(&current.join(value))
                && let Ok(values) = value.parse()
            {
                config.add(Source { values, file: None }, &current);
            }
        }
        for folder in current.ancestors().map(|folder| folder.join(".cargo")).chain(cargo_home()) {
            if !config.add_file(&folder.join("config")) {
                config.add_file(&folder.join("config.toml"));
            }
        }
        config
    }

    /// Returns whether there is such a file.
    fn add_file(&mut self, path: &Path) -> bool {
        let Ok(text) = fs::read_to_string(path) else { return false };
        // This also ends a cycle of includes.
        let real = fs::canonicalize(path).ok();
        let mut known = self.0.iter().filter_map(|source| source.file.as_ref());
        if !known.any(|file| fs::canonicalize(file).ok() == real)
            && let Ok(values) = text.parse()
        {
            self.add(Source { values, file: Some(path.to_owned()) }, &path.with_file_name(""));
        }
        true
    }

    /// A source outranks the files that it includes, and each of those outranks the ones before it.
    fn add(&mut self, source: Source, folder: &Path) {
        let included = included_paths(source.values.get("include"));
        self.0.push(source);
        for path in included.iter().rev() {
            self.add_file(&folder.join(path));
        }
    }

    fn find(&self, keys: &[&str]) -> Option<(&Source, &Item)> {
        self.0.iter().find_map(|source| {
            Some((source, keys.iter().try_fold(source.values.as_item(), |at, key| at.get(key))?))
        })
    }

    pub fn get(&self, keys: &[&str]) -> Option<&Item> {
        self.find(keys).map(|(_, item)| item)
    }

    /// The variable that stands for a setting, unless the command line outranks it.
    fn variable(&self, keys: &[&str]) -> Option<String> {
        let name = format!("CARGO_{}", keys.join("_").replace('-', "_").to_uppercase());
        env::var(name).ok().filter(|_| self.find(keys).is_none_or(|(from, _)| from.file.is_some()))
    }

    pub fn is_on(&self, keys: &[&str]) -> bool {
        let variable = self.variable(keys).map(|value| value == "true");
        variable.or_else(|| self.get(keys)?.as_bool()).unwrap_or(false)
    }

    /// A path in a file starts from the folder above the file's own.
    pub fn path(&self, keys: &[&str]) -> Option<PathBuf> {
        let configured = || {
            let (source, item) = self.find(keys)?;
            let start = source.file.as_ref().and_then(|file| file.parent());
            Some(start.map_or_else(PathBuf::new, |folder| folder.join("..")).join(item.as_str()?))
        };
        let path = self.variable(keys).map(PathBuf::from).or_else(configured)?;
        files::normalize(&path).ok()
    }

    /// The words that the user's alias `name` stands for.
    pub fn alias(&self, name: &str) -> Option<Vec<String>> {
        let keys = ["alias", name];
        match self.variable(&keys).as_deref().or_else(|| self.get(&keys)?.as_str()) {
            Some(line) => Some(line.split_whitespace().map(str::to_owned).collect()),
            None => self.get(&keys).map(|list| strings(Some(list))),
        }
    }

    /// Whether a fixed set of crates on disk replaces crates.io. A mirror is not such a set.
    pub fn is_vendored(&self) -> bool {
        let replacement = |name: &&str| self.get(&["source", name, "replace-with"])?.as_str();
        // The limit ends a cycle, which cargo reports.
        std::iter::successors(Some("crates-io"), replacement).take(16).any(|name| {
            ["directory", "local-registry"].iter().any(|k| self.get(&["source", name, k]).is_some())
        })
    }

    /// The platforms that cargo builds for when there is no `--target`, if not the host.
    pub fn default_targets(&self) -> Vec<String> {
        let keys = ["build", "target"];
        self.variable(&keys).map_or_else(|| strings(self.get(&keys)), |target| vec![target])
    }

    /// Whether any flags for the compiler, of any target, mention `tokio_unstable`.
    pub fn has_tokio_unstable(&self) -> bool {
        let variables = env::vars_os()
            .filter(|(name, _)| name.to_string_lossy().ends_with("RUSTFLAGS"))
            .map(|(_, flags)| flags.to_string_lossy().into_owned());
        let tables = self.0.iter().flat_map(|Source { values: file, .. }| {
            let targets = file.get("target").and_then(Item::as_table_like);
            let targets = targets.into_iter().flat_map(|targets| targets.iter().map(|(_, t)| t));
            targets.chain(file.get("build"))
        });
        let configured = tables.flat_map(|table| strings(table.get("rustflags")));
        variables.chain(configured).any(|flags| flags.contains("tokio_unstable"))
    }
}

/// The values of a setting that is either a string or a list of strings.
fn strings(item: Option<&Item>) -> Vec<String> {
    let list = item.and_then(Item::as_array).into_iter().flatten().filter_map(|v| v.as_str());
    list.chain(item.and_then(Item::as_str)).map(str::to_owned).collect()
}

/// The entries of `include`: strings, or tables with a `path`.
fn included_paths(include: Option<&Item>) -> Vec<String> {
    let entries = (0..).map_while(|index: usize| include?.get(index));
    let paths = entries.filter_map(|entry| entry.get("path").unwrap_or(entry).as_str());
    paths.map(str::to_owned).collect()
}

pub fn cargo_home() -> Option<PathBuf> {
    let given = env::var_os("CARGO_HOME").filter(|home| !home.is_empty()).map(PathBuf::from);
    std::path::absolute(given.or_else(|| Some(env::home_dir()?.join(".cargo")))?).ok()
}

/// The argument of `--config` that sets a key to a string.
pub fn setting(keys: &[&str], value: &str) -> String {
    let keys: Vec<_> = keys.iter().map(|&key| toml_edit::Key::new(key).to_string()).collect();
    format!("{}={}", keys.join("."), toml_edit::Value::from(value))
}
