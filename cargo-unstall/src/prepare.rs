//! The steps from a project to a lock file in which unstall has tokio's place.
//!
//! 1. [`baseline`] finds the graph that plain cargo would build, in a copy of the lock file.
//! 2. [`prepare`] generates the packages, and adds what they need to a second copy.
//! 3. Cargo resolves that copy with the patches, and the result is checked. [`fit`] frees the locked
//!    versions that are in the way.
//!
//! Everything is written under the target folder. The second step is skipped when it has been done
//! for the same graph before.

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use cargo_metadata::semver::Version;
use serde::{Deserialize, Serialize};

use crate::config::setting;
use crate::fetch::{self, ASKER, Request};
use crate::lockfile::{CRATES_IO, Lockfile, Package};
use crate::packages::{self, FACADE_FOLDER, FORWARD_FOLDER, StandIn};
use crate::project::Project;
use crate::{cargo, files, fit, graph, init, vendored};

/// One entry of a `[patch]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Patch {
    /// `crates-io`, or the URL of another source.
    pub source: String,
    pub name: String,
    pub version: Version,
    /// Where the package is, among the generated ones.
    pub folder: String,
    /// Whether the source is a folder on this machine.
    pub is_for_path: bool,
}

impl Patch {
    pub fn crates_io(name: &str, version: &Version, folder: &str) -> Self {
        let (name, folder) = (name.to_owned(), folder.to_owned());
        Self {
            source: "crates-io".to_owned(),
            name,
            version: version.clone(),
            folder,
            is_for_path: false,
        }
    }

    /// The key of the entry. That of a copied crate has its version, since there may be two.
    pub fn key(&self) -> String {
        match self.folder.strip_prefix("crates/") {
            Some(copy) => format!("unstall-{copy}").replace(['.', '+'], "-"),
            None => self.name.clone(),
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Prepared {
    /// The folder of the generated packages.
    pub packages: PathBuf,
    pub patches: Vec<Patch>,
    pub lock: PathBuf,
    pub locked_tokio: Version,
    pub real_tokio: Version,
    /// Which locked crates were too old, and what is used instead, as `libc 0.2.1 -> 0.2.9`.
    pub upgrades: Vec<String>,
}

impl Prepared {
    /// The patches, as arguments of `--config`.
    pub fn settings(&self) -> Vec<String> {
        let settings = self.patches.iter().flat_map(|patch| {
            let path = self.packages.join(&patch.folder);
            [("path", &*path.to_string_lossy()), ("package", &patch.name)].map(|(field, value)| {
                setting(&["patch", &patch.source, &patch.key(), field], value)
            })
        });
        settings.collect()
    }

    /// Says what is built, in the style of cargo's status lines.
    pub fn describe(&self) -> String {
        let Self { locked_tokio, real_tokio, .. } = self;
        let mut text = format!(
            "   Replacing tokio {locked_tokio} with unstall {}, built with tokio {real_tokio}",
            env!("CARGO_PKG_VERSION")
        );
        if !self.upgrades.is_empty() {
            text +=
                &format!("\n       Using newer crates than locked: {}", self.upgrades.join(", "));
        }
        text
    }
}

/// The graph that plain cargo would build, and the lock file that holds it.
#[derive(Debug)]
pub struct Baseline {
    pub path: PathBuf,
    pub lock: Lockfile,
}

pub fn baseline(project: &Project) -> Result<Baseline> {
    let Project { cargo, manifest, .. } = project;
    if cargo.args.locked {
        // With `--locked` cargo cannot write the user's file, and its error names that file.
        cargo::output(cargo.command("update", Some(manifest)).args(["--workspace", "--locked"]))?;
    }

    // What cargo adds to the copy is kept until its inputs change, as it would be in the original.
    let folder = project.state_dir().join("baseline");
    let (path, stamp_path) = (folder.join("Cargo.lock"), folder.join("copied-from"));
    let original = files::read_if_present(&project.lock)?;
    let mut inputs = vec![files::read(manifest)?];
    for member in &project.metadata.packages {
        inputs.push(files::read(member.manifest_path.as_ref())?);
    }
    let stamp = original
        .as_ref()
        .map(|original| files::digest(inputs.iter().chain([original]).map(String::as_bytes)));
    if cargo.args.locked
        || cargo.args.command == "install"
        || stamp != files::read_if_present(&stamp_path)?
    {
        files::write_or_remove(&path, original.as_deref())?;
        files::write_or_remove(&stamp_path, stamp.as_deref())?;
    }
    cargo.resolve(manifest, &path, &[]).map_err(|error| init::explain(project, error))?;
    Ok(Baseline { lock: Lockfile::read(&path)?, path })
}

/// What the generated packages must be able to do.
#[derive(Debug)]
pub struct Needs {
    /// The platforms to build for. None means all.
    pub platforms: Vec<String>,
    /// Whether the facade has the version of the real tokio in it, and not the locked one.
    pub newest_version: bool,
}

pub fn prepare(project: &Project, baseline: &Baseline, needs: &Needs) -> Result<Prepared> {
    let tokio = graph::replaceable_tokio(&baseline.lock)?;
    let forwards = forwarding_patches(project, &baseline.lock)?;

    let tool = env::current_exe().and_then(fs::metadata).and_then(|file| file.modified()).ok();
    let sources = project.cargo.config.is_vendored();
    let inputs =
        format!("{tool:?} {sources} {needs:?} {forwards:?} {}", files::read(&baseline.path)?);
    let folder = project.state_dir().join(files::digest([inputs.as_bytes()]));
    let (record, lock) = (folder.join("prepared.json"), folder.join("Cargo.lock"));

    let earlier = files::read_if_present(&record)?;
    if let Some(mut earlier) = earlier.and_then(|text| serde_json::from_str::<Prepared>(&text).ok())
        && earlier.lock == lock
        && lock.exists()
        && drop_unused_patches(project, &mut earlier).is_ok()
    {
        return Ok(earlier);
    }

    let mut first_error = None;
    for wanted in fetch::real_tokio_choices(&tokio.id.version) {
        match generate(project, &baseline.lock, tokio, &wanted, &forwards, needs, &lock) {
            Ok(prepared) => {
                files::write(&record, &serde_json::to_string(&prepared)?)?;
                return Ok(prepared);
            }
            Err(error) => drop(first_error.get_or_insert(error)),
        }
    }
    Err(first_error.expect("there is at least one choice"))
}

/// Generates the packages around a real tokio that meets `wanted`, and a lock file that has them.
fn generate(
    project: &Project,
    locked: &Lockfile,
    tokio: &Package,
    wanted: &str,
    forwards: &[Patch],
    needs: &Needs,
    lock: &Path,
) -> Result<Prepared> {
    let locked_tokio = tokio.id.version.clone();
    let (real_tokio, source) = fetch::real_tokio(project, locked, wanted)?;
    let version = if needs.newest_version { &real_tokio } else { &locked_tokio };
    let mut files = packages::stand_in(&StandIn {
        version,
        real_tokio: &source,
        is_locked_tokio: real_tokio == locked_tokio,
        forward: forwards.first().map(|patch| &patch.version),
    })?;
    let mut packages = files.store(&project.packages_dir())?;
    let mut patches = vec![Patch::crates_io("tokio", version, FACADE_FOLDER)];
    patches.extend_from_slice(forwards);

    let request = Request::for_facade(project, &packages)?;
    let cannot_get = || fetch::cannot_get(project, "a crate");
    let needed = match request.resolve(locked) {
        Err(_) if project.cargo.config.is_vendored() => {
            let supplied = vendored::supply(&request, locked, &needs.platforms, &mut files);
            let (copies, needed) = supplied.with_context(cannot_get)?;
            patches.extend(copies);
            packages = files.store(&project.packages_dir())?;
            needed
        }
        needed => needed.with_context(cannot_get)?,
    };
    let (lock, upgrades) = (lock.to_owned(), Vec::new());
    let mut prepared = Prepared { packages, patches, lock, locked_tokio, real_tokio, upgrades };
    let fitted = fit::fit(locked, &merge(locked, needed), |lock| {
        lock.write(&prepared.lock)?;
        resolve(project, &prepared)
    })?;
    fitted.write(&prepared.lock)?;
    let lock = drop_unused_patches(project, &mut prepared)?;
    let describe = |(old, new): (&Package, &Package)| {
        format!("{} {} -> {}", old.id.name, old.id.version, new.id.version)
    };

    prepared.upgrades = fit::moved(locked, &lock).map(describe).collect();
    Ok(prepared)
}

/// The project's lock file, with the packages in `needed` in place of those that they exclude.
fn merge(locked: &Lockfile, needed: Lockfile) -> Lockfile {
    let mut merged = locked.clone();
    for package in needed.packages.into_iter().filter(|package| package.id.name != ASKER) {
        let rivals = || {
            let ids = locked.packages.iter().map(|old| &old.id);
            ids.filter(|old| old.is_compatible_with(&package.id))
        };
        match rivals().find(|old| old.is_from_crates_io()) {
            Some(old) if *old == package.id => {}
            // A rival from elsewhere is the project's own patch, which the stand-in must use too.
            None if rivals().next().is_some() => {}
            old => merged.replace(old, package),
        }
    }
    for unstall in locked.named("unstall") {
        merged.replace(Some(&unstall.id), unstall.at_path());
    }
    merged
}

/// Has cargo complete the lock file, and checks that the patches are in it.
fn resolve(project: &Project, prepared: &Prepared) -> Result<Lockfile> {
    project.cargo.resolve(&project.manifest, &prepared.lock, &prepared.settings()).context(
        "cargo cannot fit unstall into this project's dependencies, whichever locked versions move\n\
         help: if a manifest holds the crate named below at an old version, allow a newer one",
    )?;
    let lock = Lockfile::read(&prepared.lock)?;
    let help = "`cargo tree -e features -i tokio` shows what they ask for. Install a newer \
                cargo-unstall";
    graph::check_replaced(&lock, help)?;
    Ok(lock)
}

/// Cargo would warn of a copied crate that the project's choice of features does not need.
fn drop_unused_patches(project: &Project, prepared: &mut Prepared) -> Result<Lockfile> {
    loop {
        let lock = resolve(project, prepared)?;
        let before = prepared.patches.len();
        let unused: Vec<_> = lock.unused_patches.iter().map(|p| &p.id).collect();
        let is_unused =
            |p: &Patch| unused.iter().any(|u| u.name == p.name && u.version == p.version);
        prepared.patches.retain(|patch| !is_unused(patch));
        if prepared.patches.len() == before {
            return Ok(lock);
        }
    }
}

/// The patches that point the project's own dependencies on `unstall` at the runtime under tokio.
fn forwarding_patches(project: &Project, lock: &Lockfile) -> Result<Vec<Patch>> {
    let Some(unstall) = lock.named("unstall").next() else { return Ok(Vec::new()) };
    let members = &project.metadata.packages;
    ensure!(
        members.iter().all(|member| *member.name != "unstall"),
        "`unstall` is a member of this workspace, so cargo cannot replace it, and the program would \
         have two copies of the runtime\nhelp: list its folder under `exclude` in `[workspace]`"
    );
    let declared = members.iter().flat_map(|m| &m.dependencies).filter(|d| d.name == "unstall");
    let mut sources: Vec<_> = declared
        .filter_map(|dependency| match &dependency.path {
            Some(path) => Some((file_url(path.as_ref()), true)),
            None => Some((patch_source(&dependency.source.as_ref()?.repr), false)),
        })
        .collect();
    if sources.is_empty() {
        sources.extend(unstall.id.source.as_deref().map(|source| (patch_source(source), false)));
    }
    sources.sort();
    sources.dedup();
    let patch = Patch::crates_io("unstall", &unstall.id.version, FORWARD_FOLDER);
    Ok(sources
        .into_iter()
        .map(|(source, is_for_path)| Patch { source, is_for_path, ..patch.clone() })
        .collect())
}

/// How `[patch]` names the source that a lock file names `source`.
fn patch_source(source: &str) -> String {
    if source == CRATES_IO {
        return "crates-io".to_owned();
    }
    let url = source.trim_start_matches("git+").trim_start_matches("registry+");
    url.split(['?', '#']).next().unwrap_or(url).to_owned()
}

/// The URL by which cargo knows the package at `path`. Cargo's parser escapes the other characters.
fn file_url(path: &Path) -> String {
    let path = path.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
    let path = path.replace('%', "%25").replace('#', "%23").replace('?', "%3F");
    format!("file:///{}", path.trim_start_matches('/'))
}
