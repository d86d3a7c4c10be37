//! The user's workspace, and the places in its target folder that belong to the tool.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use cargo_metadata::{Metadata, Target};

use crate::args::Args;
use crate::cargo::{self, Cargo};
use crate::{files, third_party};

#[derive(Debug)]
pub struct Project<'a> {
    pub cargo: Cargo<'a>,
    /// The members only. A full `cargo metadata` would download more than a build does.
    pub metadata: Metadata,
    pub root: PathBuf,
    pub manifest: PathBuf,
    pub lock: PathBuf,
    /// Where builds on unstall go. The ordinary builds are beside it, and stay as they are.
    pub target: PathBuf,
}

impl<'a> Project<'a> {
    pub fn find(args: &'a Args) -> Result<Self> {
        let cargo = Cargo::new(args)?;
        let mut command = cargo.command("metadata", args.manifest_path.as_deref());
        if let Some(folder) = &args.target_dir {
            command.env("CARGO_TARGET_DIR", folder);
        }
        let metadata = cargo::metadata(command.arg("--no-deps"))?;
        let root = PathBuf::from(&metadata.workspace_root);
        let mut target = PathBuf::from(&metadata.target_directory);
        if !third_party::has_chosen_target_dir(args) {
            target.push("unstall");
        }
        Ok(Self {
            manifest: root.join("Cargo.toml"),
            lock: cargo.configured_lock_file().unwrap_or_else(|| root.join("Cargo.lock")),
            target,
            cargo,
            metadata,
            root,
        })
    }

    /// The folder for intermediate files, if the user has moved those out of the target folder.
    pub fn build_dir(&self) -> Option<PathBuf> {
        let folder = self.metadata.build_directory.as_ref()?;
        (*folder != self.metadata.target_directory).then(|| folder.join("unstall").into())
    }

    /// The generated packages. Workspaces that share a target folder share these, and their builds.
    pub fn packages_dir(&self) -> PathBuf {
        self.target.join("stand-in").join("packages")
    }

    /// This workspace's lock files and other working files.
    pub fn state_dir(&self) -> PathBuf {
        let name = files::digest([self.root.as_os_str().as_encoded_bytes()]);
        self.target.join("stand-in").join("workspaces").join(name)
    }

    /// `path` from the workspace's root, in the same way on every system.
    pub fn relative(&self, path: &Path) -> String {
        let path = path.strip_prefix(&self.root).unwrap_or(path);
        path.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/")
    }

    pub fn member_names(&self) -> Vec<&str> {
        self.metadata.packages.iter().map(|member| member.name.as_str()).collect()
    }

    /// Whether `test` holds for a Rust file beside or below the root of one of the chosen targets.
    pub fn any_source(&self, chosen: fn(&&Target) -> bool, test: impl Fn(&str) -> bool) -> bool {
        let targets = self.metadata.packages.iter().flat_map(|member| &member.targets);
        let roots = targets.filter(chosen).filter_map(|target| target.src_path.parent());
        roots.collect::<BTreeSet<_>>().iter().any(|folder| any_file(folder.as_ref(), &test))
    }

    /// Keeps other runs of the tool out of [`Self::state_dir`] until the result is dropped.
    pub fn lock_state(&self) -> Result<File> {
        create_cache_dir(self.metadata.target_directory.as_ref())
            .and_then(|()| create_cache_dir(&self.target))
            .and_then(|()| fs::create_dir_all(self.state_dir()))
            .and_then(|()| File::create(self.state_dir().join("in-use")))
            // Like cargo, carry on where the file system has no locks.
            .inspect(|file| drop(file.lock()))
            .with_context(|| {
                format!(
                    "cannot write to {}\nhelp: set CARGO_TARGET_DIR to a folder that you can write to",
                    self.target.display()
                )
            })
    }
}

fn any_file(folder: &Path, test: &impl Fn(&str) -> bool) -> bool {
    fs::read_dir(folder).into_iter().flatten().flatten().any(|entry| {
        let path = entry.path();
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            return !path.join("CACHEDIR.TAG").exists() && any_file(&path, test);
        }
        path.extension().is_some_and(|extension| extension == "rs")
            && fs::read_to_string(path).is_ok_and(|text| test(&text))
    })
}

/// Creates a folder with the mark that cargo would have given it, which keeps backups out.
fn create_cache_dir(folder: &Path) -> std::io::Result<()> {
    if folder.is_dir() {
        return Ok(());
    }
    fs::create_dir_all(folder)?;
    fs::write(folder.join("CACHEDIR.TAG"), "Signature: 8a477f597d28d172789f06886806bc55\n")
}
