//! Brings a program's source into a folder where the tool may write the lock file.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Component, Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use cargo_metadata::semver::Version;
use toml_edit::{DocumentMut, InlineTable};

use crate::args::Args;
use crate::cargo::{self, Cargo};
use crate::fetch::ASKER;
use crate::files::{self, Files};
use crate::lockfile::Lockfile;
use crate::project::Project;
use crate::{config, fetch};

/// Where a program comes from: a path, or else a git repository, or else a registry.
#[derive(Debug, Default)]
pub struct Origin {
    pub path: Option<PathBuf>,
    pub git: Option<String>,
    pub revision: Option<String>,
    /// `--registry` or `--index`, with its value.
    pub registry: Vec<String>,
    pub version: Option<String>,
}

#[derive(Debug)]
pub struct Source {
    pub folder: PathBuf,
    /// The target folder of the user's own project.
    pub target_dir: Option<PathBuf>,
}

impl Origin {
    pub fn get(&self, cargo: &Cargo, name: Option<&str>, work: &Path) -> Result<Source> {
        let folder = work.join("source");
        match (&self.path, &self.git, name) {
            (Some(path), ..) => return link_workspace(cargo.args, path, work),
            (_, Some(url), _) => self.clone_repository(cargo, url, &folder)?,
            (.., name) => {
                self.download(cargo, name.context("no crate is named")?, work, &folder)?
            }
        }
        // Cargo takes no configuration or toolchain from a program that it downloads.
        let _ = fs::remove_dir_all(folder.join(".cargo"));
        for file in ["rust-toolchain", "rust-toolchain.toml"] {
            files::write_or_remove(&folder.join(file), None)?;
        }
        let manifest = folder.join("Cargo.toml");
        let text = files::read(&manifest)?;
        if !text.parse::<DocumentMut>()?.contains_key("workspace") {
            files::write(&manifest, &format!("{text}\n[workspace]\n"))?;
        }
        Ok(Source { folder, target_dir: None })
    }

    fn clone_repository(&self, cargo: &Cargo, url: &str, folder: &Path) -> Result<()> {
        ensure!(
            !cargo.is_offline() || url.starts_with("file:"),
            "cannot clone {url} offline\nhelp: use `--path` with a clone of your own"
        );
        fs::create_dir(folder)?;
        let git =
            |words: &[&str]| cargo::output(Command::new("git").args(words).current_dir(folder));
        let revision = self.revision.as_deref().unwrap_or("HEAD");
        let steps = || {
            git(&["clone", "--quiet", "--no-checkout", "--", url, "."])?;
            // A short commit hash cannot be fetched, but the clone has it.
            let fetched = git(&["fetch", "--quiet", "--", "origin", revision]);
            let commit = if fetched.is_ok() { "FETCH_HEAD" } else { revision };
            git(&["checkout", "--quiet", "--detach", commit, "--"])?;
            git(&["submodule", "update", "--quiet", "--init", "--recursive"])
        };
        steps().map(drop).with_context(|| format!("cannot get {revision} of {url} with git"))
    }

    fn download(&self, cargo: &Cargo, wanted: &str, work: &Path, folder: &Path) -> Result<()> {
        let (name, version) = match wanted.split_once('@') {
            Some((name, version)) => (name, Some(version)),
            None => (wanted, self.version.as_deref()),
        };
        let exact = match version {
            None => name.to_owned(),
            Some(version) if Version::parse(version).is_ok() => format!("{name}@{version}"),
            Some(range) => format!("{name}@{}", self.newest_in(cargo, name, range, work)?),
        };
        // Cargo downloads and unpacks a crate to describe it.
        let mut command = cargo.command("info", None);
        let about = cargo::output(command.args(&self.registry).arg("--").arg(exact))?;
        let word_after =
            |start| about.lines().find_map(|line| line.strip_prefix(start)?.split(' ').next());
        let (name, version) = (word_after("").zip(word_after("version: ")))
            .with_context(|| format!("`cargo info` printed something unexpected: {about}"))?;
        copy_unpacked(&format!("{name}-{version}"), folder)
    }

    fn newest_in(&self, cargo: &Cargo, name: &str, range: &str, work: &Path) -> Result<Version> {
        let mut entry = InlineTable::from_iter([("package", name), ("version", range)]);
        entry.insert("default-features", false.into());
        if let [option, value] = &self.registry[..] {
            let key = if option == "--index" { "registry-index" } else { "registry" };
            entry.insert(key, value.into());
        }
        let (manifest, lock) = fetch::write_asker(&work.join("request"), &format!("it = {entry}"))?;
        cargo.resolve(&manifest, &lock, &[])?;
        let lock = Lockfile::read(&lock)?;
        let found = lock.named(ASKER).flat_map(|asker| &asker.dependencies).next();
        Ok(found.context("cargo resolved nothing")?.version.clone())
    }
}

/// Copies a crate from cargo's cache, which has a folder for each registry and mirror.
fn copy_unpacked(name: &str, to: &Path) -> Result<()> {
    let cache = config::cargo_home().unwrap_or_default().join("registry").join("src");
    let copies =
        fs::read_dir(&cache).into_iter().flatten().flatten().map(|it| it.path().join(name));
    let copies: Vec<_> = copies.filter(|copy| copy.join(".cargo-ok").exists()).collect();
    let Some(first) = copies.first() else {
        bail!("{name} is not in {}\nhelp: for vendored sources, use `--path`", cache.display());
    };
    let content = |folder: &PathBuf| {
        let mut files = Files::default();
        files.copy("", folder)?;
        files.0.remove(".cargo-ok");
        anyhow::Ok(files.0)
    };
    for other in &copies[1..] {
        ensure!(
            content(first)? == content(other)?,
            "two registries have different crates named {name}: {} and {}\n\
             help: delete the folder that you do not mean",
            first.display(),
            other.display()
        );
    }
    copy_folder(first, to).with_context(|| format!("cannot copy {}", first.display()))
}

/// Keeps permissions, since a build script may run a script beside it.
fn copy_folder(from: &Path, to: &Path) -> std::io::Result<()> {
    if !from.is_dir() {
        return fs::copy(from, to).map(drop);
    }
    fs::create_dir(to)?;
    fs::read_dir(from)?.try_for_each(|entry| {
        entry.and_then(|entry| copy_folder(&entry.path(), &to.join(entry.file_name())))
    })
}

/// Rebuilds the path to the workspace under `work`, with links to all that lies beside that path,
/// so that relative paths lead where they did. Only the lock file is a copy.
fn link_workspace(args: &Args, path: &Path, work: &Path) -> Result<Source> {
    std::env::set_current_dir(path).with_context(|| format!("cannot open {}", path.display()))?;
    let project = Project::find(args)?;
    let path = std::env::current_dir()?;
    let in_work = |path: &Path| {
        let names = path.components().filter(|part| matches!(part, Component::Normal(_)));
        work.join(names.collect::<PathBuf>())
    };
    // The package's folder is real too, because cargo looks for the workspace above the real one.
    let real: BTreeSet<_> = project.root.ancestors().chain(path.ancestors()).collect();
    // Cargo would read the configuration in its home twice.
    let home = config::cargo_home().unwrap_or_default();
    let left_out = [project.root.join("Cargo.lock"), home];
    for &folder in &real {
        fs::create_dir_all(in_work(folder))?;
        for entry in fs::read_dir(folder).into_iter().flatten().flatten().map(|it| it.path()) {
            if !real.contains(&&*entry) && !left_out.contains(&entry) {
                files::link(&entry, &in_work(&entry)).context(
                    "cannot create a symbolic link\n\
                     help: run `cargo unstall build --release`, and copy the program",
                )?;
            }
        }
    }
    let lock = files::read_if_present(&project.lock)?;
    files::write_or_remove(&in_work(&project.root).join("Cargo.lock"), lock.as_deref())?;
    Ok(Source {
        folder: in_work(&path),
        target_dir: Some(project.metadata.target_directory.into()),
    })
}
