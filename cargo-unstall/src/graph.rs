//! What a dependency graph must be like for unstall to stand in, and whether it then does.

use std::path::Path;

use anyhow::{Result, bail, ensure};
use cargo_metadata::semver::Version;

use crate::lockfile::{Lockfile, Package};
use crate::packages::RUNTIME;
use crate::project::Project;
use crate::{cargo, say};

pub const OVERRIDDEN: &str = "tokio is already replaced, by `paths` in cargo's configuration\n\
    help: unstall has to take that place itself, so remove tokio's folder from `paths`";

fn is_tokio_1(package: &&Package) -> bool {
    package.id.name == "tokio" && package.id.version.major == 1
}

/// Whether this is the facade, or the package that re-exports the runtime as `unstall`.
fn is_generated(package: &Package) -> bool {
    package.dependencies.iter().any(|id| id.name == RUNTIME)
}

/// The version of tokio 1 in the graph, be it the real one or the facade.
pub fn tokio_version(lock: &Lockfile) -> Option<&Version> {
    lock.packages.iter().find(is_tokio_1).map(|tokio| &tokio.id.version)
}

/// Fails unless one of the packages that the command is about depends on tokio 1.
pub fn check_tokio_is_used(project: &Project, lock: &Lockfile, selected: &[&str]) -> Result<()> {
    let used = lock.reachable_from(selected);
    let mut tokios = used.iter().filter(|package| package.id.name == "tokio");
    if used.iter().any(is_tokio_1) {
        for other in tokios.filter(|package| !is_tokio_1(package)) {
            let version = &other.id.version;
            say(format_args!(
                "warning: tokio {version} stays as it is, because unstall stands in for tokio 1 only\n\
                 help: `cargo tree -i tokio@{version}` shows what uses it"
            ));
        }
        return Ok(());
    }
    if let Some(other) = tokios.next() {
        bail!(
            "this project uses tokio {}, and unstall stands in for tokio 1 only\n\
             help: move to tokio 1, or use plain cargo",
            other.id.version
        );
    }
    let others = if lock.packages.iter().any(|package| is_tokio_1(&package)) {
        "choose a package that uses tokio with `-p`"
    } else {
        "add tokio with `cargo add tokio --features full`"
    };
    bail!(
        "there is no tokio among the dependencies of `{}` in {}, so unstall has nothing to replace\n\
         help: use plain cargo, or {others}",
        selected.join("`, `"),
        project.root.display()
    )
}

/// The project's tokio, if nothing else has taken its place.
pub fn replaceable_tokio(lock: &Lockfile) -> Result<&Package> {
    let help = "help: unstall has to take that place itself. Remove tokio's entry from `[patch]` or \
                `[replace]`, in Cargo.toml or .cargo/config.toml, and depend on tokio from crates.io";
    let mut tokios = lock.packages.iter().filter(is_tokio_1);
    if let Some(other) = tokios.clone().find(|tokio| !tokio.id.is_from_crates_io()) {
        let source = other.id.source.as_deref().unwrap_or("a path");
        bail!(
            "tokio is already patched or replaced: {} comes from {source}\n{help}",
            other.id.version
        );
    }
    if let Some(unused) = lock.unused_patches.iter().find(is_tokio_1) {
        bail!(
            "tokio is already patched, with a version {} that is not used\n{help}",
            unused.id.version
        );
    }
    Ok(tokios.next().expect("an earlier check found it"))
}

/// Fails unless every tokio 1 in the graph is the facade, and every `unstall` is the runtime in it.
///
/// Cargo only warns when it cannot use a patch, and builds with the real tokio.
pub fn check_replaced(lock: &Lockfile, help: &str) -> Result<()> {
    let users = |used: &Package| {
        let users = lock.packages.iter().filter(|user| user.dependencies.contains(&used.id));
        users.map(|user| user.id.name.as_str()).collect::<Vec<_>>().join(", ")
    };
    if let Some(real) = lock.packages.iter().filter(is_tokio_1).find(|p| !is_generated(p)) {
        bail!(
            "cargo chose the real tokio {} for {}, so the program would not run on unstall. One of \
             them needs a version or feature of tokio that the stand-in lacks\nhelp: {help}",
            real.id.version,
            users(real)
        );
    }
    if let Some(second) = lock.named("unstall").find(|package| !is_generated(package)) {
        bail!(
            "the program would have two copies of the runtime, because of the dependency of {} on \
             `unstall`\nhelp: {help}, or remove that dependency and use `tokio::unstall`",
            users(second)
        );
    }
    Ok(())
}

/// Fails if cargo's `paths` setting replaces the facade, which no lock file would show.
pub fn check_no_path_override(project: &Project, lock: &Path, patches: &[String]) -> Result<()> {
    if project.cargo.config.get(&["paths"]).is_none() {
        return Ok(());
    }
    let mut command = project.cargo.command("tree", Some(&project.manifest));
    command.args(["--workspace", "--all-features", "--prefix=none"]);
    command.args(patches.iter().flat_map(|value| ["--config", value]));
    project.cargo.use_lock_file(&mut command, lock);
    let tree = cargo::output(&mut command)?;
    let lists = |start: &str| tree.lines().any(|line| line.starts_with(start));
    ensure!(lists(&format!("{RUNTIME} v")) || !lists("tokio v1."), OVERRIDDEN);
    Ok(())
}
