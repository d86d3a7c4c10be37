//! `Cargo.lock`, in any of its formats.
//!
//! Cargo is lenient with a lock file: it ignores a dependency that names no entry, and drops the
//! entries that nobody needs. So an edit here only has to say which versions are wanted.

use std::fmt::{self, Write};
use std::path::Path;

use anyhow::{Context, Result};
use cargo_metadata::semver::Version;
use toml_edit::{DocumentMut, Item, Table, Value};

use crate::files;

/// How lock files name crates.io, whichever mirror serves it.
pub const CRATES_IO: &str = "registry+https://github.com/rust-lang/crates.io-index";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Id {
    pub name: String,
    pub version: Version,
    /// `None` for a package at a path.
    pub source: Option<String>,
}

impl Id {
    pub fn is_from_crates_io(&self) -> bool {
        self.source.as_deref() == Some(CRATES_IO)
    }

    /// Whether cargo allows only one of the two in a graph, if they have the same source.
    pub fn is_compatible_with(&self, other: &Self) -> bool {
        let series = |version: &Version| match (version.major, version.minor) {
            (0, 0) => (0, 0, version.patch),
            (0, minor) => (0, minor, 0),
            (major, _) => (major, 0, 0),
        };
        self.name == other.name && series(&self.version) == series(&other.version)
    }
}

/// The longest form in which one entry can refer to another.
impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.name, self.version)?;
        let without_commit = self.source.as_ref().and_then(|source| source.split('#').next());
        without_commit.map_or(Ok(()), |source| write!(f, " ({source})"))
    }
}

#[derive(Clone, Debug)]
pub struct Package {
    pub id: Id,
    pub checksum: Option<String>,
    pub dependencies: Vec<Id>,
    /// What `[replace]` puts in its place.
    pub replace: Option<String>,
}

impl Package {
    /// The same package, at a path.
    pub fn at_path(&self) -> Self {
        Self { id: Id { source: None, ..self.id.clone() }, checksum: None, ..self.clone() }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Lockfile {
    format: Option<i64>,
    pub packages: Vec<Package>,
    pub unused_patches: Vec<Package>,
}

impl Lockfile {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&files::read(path)?).with_context(|| format!("cannot read {}", path.display()))
    }

    pub fn parse(text: &str) -> Result<Self> {
        let file: DocumentMut = text.parse()?;
        let entry = |table: &Table| -> Result<Package> {
            let text = |key| table.get(key).and_then(Item::as_str).map(str::to_owned);
            let id = Id {
                name: text("name").context("a package has no name")?,
                version: text("version").context("a package has no version")?.parse()?,
                source: text("source"),
            };
            // The first format keeps checksums in a table of their own.
            let apart = || file.get("metadata")?.get(format!("checksum {id}"))?.as_str();
            let apart = apart().filter(|&sum| sum != "<none>").map(str::to_owned);
            let checksum = text("checksum").or(apart);
            Ok(Package { id, checksum, dependencies: Vec::new(), replace: text("replace") })
        };
        let entries = || tables(file.get("package"));
        let unused = tables(file.get("patch").and_then(|patch| patch.get("unused")));
        let mut lock = Self {
            format: file.get("version").and_then(Item::as_integer),
            packages: entries().map(entry).collect::<Result<_>>()?,
            unused_patches: unused.map(entry).collect::<Result<_>>()?,
        };
        for (index, table) in entries().enumerate() {
            let names = table.get("dependencies").and_then(Item::as_array).into_iter().flatten();
            let found = names.filter_map(|name| lock.look_up(name.as_str()?)).collect();
            lock.packages[index].dependencies = found;
        }
        Ok(lock)
    }

    /// Finds the entry for `name`, `name version` or `name version (source)`.
    fn look_up(&self, reference: &str) -> Option<Id> {
        let name = reference.split(' ').next()?;
        let ids = || self.named(name).map(|package| &package.id);
        let exact = ids().find(|id| id.to_string() == reference);
        let prefix = format!("{reference} ");
        exact.or_else(|| ids().find(|id| id.to_string().starts_with(&prefix))).cloned()
    }

    pub fn named<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Package> {
        self.packages.iter().filter(move |package| package.id.name == name)
    }

    pub fn contains(&self, id: &Id) -> bool {
        self.packages.iter().any(|package| package.id == *id)
    }

    /// Adds `new`, in place of `old` for all who depend on that.
    pub fn replace(&mut self, old: Option<&Id>, new: Package) {
        self.packages.retain(|package| Some(&package.id) != old && package.id != new.id);
        let references = self.packages.iter_mut().flat_map(|package| &mut package.dependencies);
        references.filter(|id| Some(&**id) == old).for_each(|id| *id = new.id.clone());
        self.packages.push(new);
    }

    /// Everything that the packages at a path with these names depend on, and themselves.
    pub fn reachable_from(&self, names: &[&str]) -> Vec<&Package> {
        let is_root = |p: &&Package| p.id.source.is_none() && names.contains(&&*p.id.name);
        let (mut found, mut others): (Vec<_>, Vec<_>) = self.packages.iter().partition(is_root);
        let mut next = 0;
        while let Some(&package) = found.get(next) {
            found.extend(others.extract_if(.., |other| package.dependencies.contains(&other.id)));
            next += 1;
        }
        found
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        let mut text = self.format.map(|n| format!("version = {n}\n")).unwrap_or_default();
        let used = self.packages.iter().map(|package| ("package", package));
        let unused = self.unused_patches.iter().map(|package| ("patch.unused", package));
        for (table, Package { id, checksum, dependencies, replace }) in used.chain(unused) {
            writeln!(text, "[[{table}]]\nname = \"{}\"\nversion = \"{}\"", id.name, id.version)?;
            for (key, value) in
                [("source", &id.source), ("checksum", checksum), ("replace", replace)]
            {
                if let Some(value) = value {
                    writeln!(text, "{key} = {}", Value::from(value))?;
                }
            }
            if !dependencies.is_empty() {
                let list: Value = dependencies.iter().map(Id::to_string).collect();
                writeln!(text, "dependencies = {list}")?;
            }
        }
        files::write(path, &text)
    }
}

fn tables(item: Option<&Item>) -> impl Iterator<Item = &Table> {
    item.and_then(Item::as_array_of_tables).into_iter().flatten()
}
