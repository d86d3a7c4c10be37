//! Requirements on exactly the facade's version.
//!
//! Without one, cargo answers a requirement on a newer tokio by dropping the patch, and only warns.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use cargo_metadata::Package;
use cargo_metadata::semver::Version;
use serde::{Deserialize, Serialize};
use toml_edit::{InlineTable, Value};

use crate::files;
use crate::lockfile::Lockfile;
use crate::project::Project;
use crate::user_manifest::{self, Added};

const WHY: &str =
    "Keeps cargo from leaving unstall for a newer tokio. `cargo unstall upgrade` moves it.";

#[derive(Debug, Serialize, Deserialize)]
pub struct Pin {
    /// The member's manifest, from the workspace's root.
    pub manifest: String,
    pub entry: Added,
}

/// Adds pins to the texts in `manifests`, and reads the manifests that are not there yet.
///
/// Cargo resolves all members together, so one dev-dependency would do. But `cargo install` resolves
/// one program alone and without those, so each program gets an ordinary dependency, unless that
/// would bind the users of a published library.
pub fn add(
    project: &Project,
    lock: &Lockfile,
    version: &Version,
    manifests: &mut BTreeMap<PathBuf, String>,
) -> Result<Vec<Pin>> {
    let has_tokio = |member: &&Package| {
        lock.reachable_from(&[&member.name]).iter().any(|used| used.id.name == "tokio")
    };
    let is_program = |member: &&Package| {
        let is_private = member.publish.as_ref().is_some_and(Vec::is_empty);
        let has_library = member.targets.iter().any(|it| it.is_lib() || it.is_rlib());
        member.targets.iter().any(|target| target.is_bin()) && (is_private || !has_library)
    };
    let members = || project.metadata.packages.iter().filter(has_tokio);
    let mut pinned: Vec<_> = members().filter(is_program).map(|it| (it, "dependencies")).collect();
    if pinned.is_empty() {
        let root_first = members().min_by_key(|member| member.manifest_path != project.manifest);
        pinned.extend(root_first.map(|member| (member, "dev-dependencies")));
    }
    let add_to = |(member, table): (&Package, &str)| {
        let path = PathBuf::from(&member.manifest_path);
        let mut text = manifests.remove(&path).map_or_else(|| files::read(&path), Ok)?;
        let (key, value) = dependency(member, version);
        let entry = user_manifest::add_pin(&mut text, table, key, &value, WHY)?;
        let manifest = project.relative(&path);
        manifests.insert(path, text);
        Ok(Pin { manifest, entry })
    };
    pinned.into_iter().map(add_to).collect()
}

/// A package may know a crate by one name only, so the pin has the name that `member` uses.
fn dependency<'a>(member: &'a Package, version: &Version) -> (&'a str, Value) {
    let own = member.dependencies.iter().find(|it| it.name == "tokio" && it.req.matches(version));
    let exact = format!("={version}");
    match own.and_then(|tokio| tokio.rename.as_deref()) {
        Some(key) => {
            (key, InlineTable::from_iter([("package", "tokio"), ("version", &exact)]).into())
        }
        None => ("tokio", exact.into()),
    }
}
