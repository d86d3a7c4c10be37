//! Brings a program's source into a folder where the tool may write the lock file.

use std::collections::BTreeSet;
use std::path::{Component, Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};
use cargo_metadata::semver::Version;
use toml_edit::InlineTable;

use crate::args::Args;
use crate::cargo::{self, Cargo};
use crate::fetch::ASKER;
use crate::files::{self, Files};
use crate::lockfile::Lockfile;
use crate::manifest::Manifest;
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

#[derive(Debug, Default)]
pub struct Source {
    pub folder: PathBuf,
    /// What the user's own project sets, if `folder` only links to that.
    pub target_dir: Option<PathBuf>,
    pub install_root: Option<PathBuf>,
}

impl Origin {
    pub fn get(&self, cargo: &Cargo, name: Option<&str>, work: &Path) -> Result<Source> {
        let folder = work.join("source");
        match (&self.path, &self.git, name) {
            (Some(path), ..) if cargo.args.locked && !cargo.installs_with_any_lock_file() => {
                return link_workspace(cargo.args, path, work);
            }
            (Some(path), ..) => return Ok(Source { folder: enter(path)?, ..Source::default() }),
            (_, Some(url), _) => self.clone_repository(cargo, url, &folder)?,
            (.., name) => {
                self.download(cargo, name.context("no crate is named")?, work, &folder)?
            }
        }
        let mut packages = Vec::new();
        prepare_copy(&folder, &mut packages)?;
        let name = name.and_then(|name| name.split('@').next());
        packages.retain(|it| name.map_or(it.has_program, |name| it.name == name));
        // With any other number, cargo's view of the root decides.
        let only = <[Found; 1]>::try_from(packages).ok().map(|[only]| only.folder);
        Ok(Source { folder: only.unwrap_or(folder), ..Source::default() })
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

/// A package in a copy.
struct Found {
    name: String,
    folder: PathBuf,
    has_program: bool,
}

/// Finds the packages under `folder`, and takes out what cargo ignores in a program that it downloads.
fn prepare_copy(folder: &Path, packages: &mut Vec<Found>) -> Result<()> {
    let _ = fs::remove_dir_all(folder.join(".cargo"));
    for file in ["rust-toolchain", "rust-toolchain.toml"] {
        files::write_or_remove(&folder.join(file), None)?;
    }
    let path = folder.join("Cargo.toml");
    // A link could lead out of the copy.
    let text = fs::read_to_string(&path).ok().filter(|_| !path.is_symlink());
    if let Some(mut manifest) = text.and_then(|text| text.parse().ok()).map(Manifest)
        && let Some(name) = manifest.0.get("package").and_then(|it| it.get("name")?.as_str())
    {
        let has_program = manifest.0.contains_key("bin")
            || ["src/main.rs", "src/bin"].iter().any(|usual| folder.join(usual).exists());
        packages.push(Found { name: name.to_owned(), folder: folder.to_owned(), has_program });
        // An example may be installed too, and needs them.
        if !folder.join("examples").exists() && !manifest.0.contains_key("example") {
            manifest.remove_dev_dependencies();
            files::write(&path, &manifest.0.to_string())?;
        }
    }
    for entry in fs::read_dir(folder)?.flatten() {
        if entry.file_type()?.is_dir() && entry.file_name() != ".git" {
            prepare_copy(&entry.path(), packages)?;
        }
    }
    Ok(())
}

/// Makes `path` the current folder, and returns it as cargo will report it.
fn enter(path: &Path) -> Result<PathBuf> {
    let entered = env::set_current_dir(path).and_then(|()| env::current_dir());
    entered.with_context(|| format!("cannot open {}", path.display()))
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
    let path = enter(path)?;
    let project = Project::find(args)?;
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
    let lock = files::read_if_present(&left_out[0])?;
    files::write_or_remove(&in_work(&project.root).join("Cargo.lock"), lock.as_deref())?;
    Ok(Source {
        folder: in_work(&path),
        install_root: project.cargo.config.path(&["install", "root"]),
        target_dir: Some(project.metadata.target_directory.into()),
    })
}
