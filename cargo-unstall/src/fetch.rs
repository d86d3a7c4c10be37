//! Asks cargo for the crates that the stand-in needs, through small packages made for the purpose.
//!
//! The project's own graph cannot be asked. It may lock a crate at a version that is too old, and
//! cargo then prefers dropping the patch to changing the lock file.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use cargo_metadata::Metadata;
use cargo_metadata::semver::Version;

use crate::lockfile::Lockfile;
use crate::packages::{self, FACADE_FOLDER};
use crate::project::Project;
use crate::{cargo, files, fit, graph};

/// The name of the package that asks.
pub const ASKER: &str = "cargo-unstall-needs";

/// Writes a package with the one `dependency`, and returns the paths of its manifest and lock file.
pub fn write_asker(folder: &Path, dependency: &str) -> Result<(PathBuf, PathBuf)> {
    let text = format!(
        "[package]\nname = \"{ASKER}\"\nedition = \"2024\"\n[lib]\npath = \"unused.rs\"\n\
         [workspace]\n[dependencies]\n{dependency}\n"
    );
    let manifest = folder.join("Cargo.toml");
    files::write(&manifest, &text)?;
    Ok((manifest, folder.join("Cargo.lock")))
}

/// A package with one dependency, in a workspace of its own.
#[derive(Debug)]
pub struct Request<'a> {
    project: &'a Project<'a>,
    manifest: PathBuf,
    lock: PathBuf,
}

impl<'a> Request<'a> {
    fn new(project: &'a Project, tokio: &str) -> Result<Self> {
        let folder = project.state_dir().join("request");
        let (manifest, lock) = write_asker(&folder, &format!("tokio = {tokio}"))?;
        Ok(Self { project, manifest, lock })
    }

    /// Asks for the facade in `folder`, with the features that may need crates which the project lacks.
    pub fn for_facade(project: &'a Project, folder: &Path) -> Result<Self> {
        let path = toml_edit::Value::from(&*folder.join(FACADE_FOLDER).to_string_lossy());
        let features = r#"["fs", "io-std", "io-util", "macros", "net", "process", "signal"]"#;
        Self::new(project, &format!("{{ path = {path}, features = {features} }}"))
    }

    /// Chooses versions from the project's sources, keeping those in `locked` that can stay.
    pub fn resolve(&self, locked: &Lockfile) -> Result<Lockfile> {
        let mut locked = locked.clone();
        locked.packages.retain(|package| package.id.is_from_crates_io());
        locked.unused_patches.clear();
        fit::fit(&locked, &locked, |lock| {
            lock.write(&self.lock)?;
            self.project.cargo.resolve(&self.manifest, &self.lock, &[])?;
            self.lock_file()
        })
    }

    pub fn lock_file(&self) -> Result<Lockfile> {
        Lockfile::read(&self.lock)
    }

    fn download(&self, locked: &Lockfile) -> Result<Metadata> {
        self.resolve(locked)?.write(&self.lock)?;
        let mut command = self.project.cargo.command("metadata", Some(&self.manifest));
        self.project.cargo.use_lock_file(&mut command, &self.lock);
        cargo::metadata(&mut command)
    }

    /// Gets the crates as if the project had no vendored sources: from cargo's cache if they are
    /// all there, and otherwise from the network, if that is allowed. No `platforms` means all.
    pub fn download_outside_project(&self, platforms: &[String]) -> Result<Metadata> {
        let attempt = |offline: bool| {
            files::write_or_remove(&self.lock, None)?;
            let cargo = &self.project.cargo;
            let mut command = cargo.command_outside_project("metadata", &self.manifest)?;
            cargo.use_lock_file(&mut command, &self.lock);
            command.args(offline.then_some("--offline"));
            cargo::metadata(command.args(platforms.iter().flat_map(|p| ["--filter-platform", p])))
        };
        let cached = attempt(true);
        if self.project.cargo.is_offline() { cached } else { cached.or_else(|_| attempt(false)) }
    }
}

/// Requirements on the real tokio to build with, the best first.
///
/// The project's own is used unless it is too old. Then the one whose API the facade has is the
/// best tested, the oldest asks least of other crates, and offline any will have to do.
pub fn real_tokio_choices(locked: &Version) -> Vec<String> {
    let (oldest, known) = (packages::oldest_tokio(), packages::known_tokio());
    if *locked >= oldest {
        return vec![format!("={locked}")];
    }
    vec![format!("~{known}"), format!("~{oldest}"), format!("^{oldest}")]
}

/// The version and the folder of a real tokio that meets the requirement `wanted`.
pub fn real_tokio(
    project: &Project,
    locked: &Lockfile,
    wanted: &str,
) -> Result<(Version, PathBuf)> {
    let request = Request::new(project, &format!("\"{wanted}\""))?;
    let mut found = request.download(locked);
    if found.is_err() && project.cargo.config.is_vendored() {
        found = request.download_outside_project(&[]);
    }
    let what = format!("the source of tokio {}", &wanted[1..]);
    let metadata = found.with_context(|| cannot_get(project, &what))?;
    let tokio = metadata.packages.into_iter().find(|package| *package.name == "tokio");
    let tokio = tokio.context("cargo did not list tokio")?;
    ensure!(tokio.source.is_some(), graph::OVERRIDDEN);
    Ok((tokio.version, tokio.manifest_path.with_file_name("").into()))
}

/// The message for crates that cannot be had, with the way out.
pub fn cannot_get(project: &Project, what: &str) -> String {
    let help = if project.cargo.is_offline() {
        "run `cargo unstall fetch` once with the network; after that it works offline"
    } else if project.cargo.config.is_vendored() {
        "the vendored sources lack it, and so does cargo's cache. Where crates.io is within reach, \
         run `cargo unstall init` and commit the result"
    } else {
        "cargo gives the cause below"
    };
    format!("cannot get {what}, which unstall needs\nhelp: {help}")
}
