//! `init` puts the generated packages into the project and patches its manifest. `remove` undoes it.
//!
//! All that `remove` needs is recorded in the folder that `init` creates, so it works in any clone.

mod pin;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Error, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use toml_edit::{InlineTable, Value};

use self::pin::Pin;
use crate::args::Args;
use crate::files::{self, Files};
use crate::lockfile::Lockfile;
use crate::packages::REAL_TOKIO;
use crate::prepare::{self, Needs, Prepared};
use crate::project::Project;
use crate::user_manifest::{self, Added};
use crate::{graph, notes, say};

const FOLDER: &str = "tokio-on-unstall";
const RECORD: &str = "undo.json";

pub const UPGRADE: &str = "run `cargo unstall upgrade`";

const NOT_A_PACKAGE: &str =
    "# `cargo package` leaves out a folder that has a manifest.\n[workspace]\n";

/// What `init` did.
#[derive(Debug, Serialize, Deserialize)]
struct Record {
    manifest_entries: Vec<Added>,
    /// Missing from the records of earlier releases.
    #[serde(default)]
    pins: Vec<Pin>,
    lock_before: Option<String>,
    /// The digest of the lock file that `init` wrote.
    lock_after: String,
    /// The digest of each file that `init` created.
    files: BTreeMap<String, String>,
}

impl Record {
    fn to_text(&self) -> Result<String> {
        Ok(serde_json::to_string_pretty(self)? + "\n")
    }

    /// Whether this is a file that `init` created, unchanged.
    fn has(&self, name: &str, content: &[u8]) -> bool {
        self.files.get(name) == Some(&files::digest([content]))
    }
}

pub fn is_done(project: &Project) -> bool {
    project.root.join(FOLDER).join(RECORD).exists()
}

/// Adds the way out to an error of cargo's that the pin may have caused.
pub fn explain(project: &Project, error: Error) -> Error {
    if !is_done(project) || !error.to_string().contains("`tokio`") {
        return error;
    }
    error.context(format!("{FOLDER}/ does not fit the tokio that is asked for\nhelp: {UPGRADE}"))
}

/// The status line for a project that has had `init`.
pub fn describe(lock: &Lockfile) -> String {
    let real = lock.named(REAL_TOKIO).next().map(|real| real.id.version.to_string());
    format!("       Using unstall from {FOLDER}/, built with tokio {}", real.unwrap_or_default())
}

pub fn init(args: &Args) -> Result<()> {
    let project = Project::find(args)?;
    let _state = project.lock_state()?;
    if is_done(&project) {
        graph::check_replaced(&prepare::baseline(&project)?.lock, UPGRADE)?;
        say(format_args!("note: this project uses unstall already. To upgrade it, {UPGRADE}"));
        return Ok(());
    }
    add(&project)
}

/// Does `remove` and `init`, and puts everything back if either fails.
pub fn upgrade(args: &Args) -> Result<()> {
    let project = Project::find(args)?;
    let record = read_record(&project, "upgrade")?;
    let _state = project.lock_state()?;
    let folder = project.root.join(FOLDER);
    let mut before = Files::default();
    before.copy("", &folder)?;
    let changed = before.0.iter().filter(|(name, file)| *name != RECORD && !record.has(name, file));
    let changed: Vec<_> = changed.map(|(name, _)| format!("{FOLDER}/{name}")).collect();
    ensure!(
        changed.is_empty(),
        "upgrading would lose what was added or changed in {}\nhelp: move those files elsewhere",
        changed.join(", ")
    );
    let pinned = record.pins.iter().map(|pin| project.root.join(&pin.manifest));
    let edited = [project.manifest.clone(), project.lock.clone()].into_iter().chain(pinned);
    let edited = edited.map(|path| Ok((files::read_if_present(&path)?, path)));
    let edited = edited.collect::<Result<Vec<_>>>()?;

    // The members are read again, without the pin.
    let upgraded = undo(&project, &record).and_then(|()| add(&Project::find(args)?));
    let Err(error) = upgraded else { return Ok(()) };
    let _ = fs::remove_dir_all(&folder);
    let restore =
        |(text, path): &(Option<String>, PathBuf)| files::write_or_remove(path, text.as_deref());
    (before.create(&folder).and_then(|()| edited.iter().try_for_each(restore)))
        .with_context(|| format!("cannot undo a failed `upgrade`: {error:#}"))?;
    Err(error.context("`upgrade` failed, and has left the project as it was"))
}

fn add(project: &Project) -> Result<()> {
    let baseline = prepare::baseline(project)?;
    let members = project.member_names();
    graph::check_tokio_is_used(project, &baseline.lock, &members)?;
    let folder = project.root.join(FOLDER);
    ensure!(!folder.exists(), "{} is in the way\nhelp: move or delete it", folder.display());

    // The pin holds tokio at the facade's version, so that is the highest that the manifests allow.
    let attempt = |newest_version| {
        let needs = Needs { platforms: Vec::new(), newest_version };
        prepare::prepare(project, &baseline, &needs)
    };
    let prepared = attempt(true).or_else(|_| attempt(false))?;
    let (manifest, manifest_entries) =
        patched_manifest(&files::read(&project.manifest)?, &prepared)?;
    let mut manifests = BTreeMap::from([(project.manifest.clone(), manifest)]);
    let pins = pin::add(project, &baseline.lock, &prepared.patches[0].version, &mut manifests)?;

    let mut files = Files::default();
    files.copy("", &prepared.packages)?;
    files.add("README.md", include_str!("../templates/README.md"));
    files.add("Cargo.toml", NOT_A_PACKAGE);
    // A clone needs every file, whatever the project's own patterns leave out.
    files.add(".gitignore", "!*\n");
    files.add(".gitattributes", "* linguist-vendored linguist-generated\n");
    let digests = files.0.iter().map(|(name, file)| (name.clone(), files::digest([&file[..]])));
    let (lock_before, lock_after) = (files::read_if_present(&project.lock)?, String::new());
    let mut record =
        Record { manifest_entries, pins, lock_before, lock_after, files: digests.collect() };
    files.add(RECORD, record.to_text()?);

    // In this order, `remove` can undo an `init` that was stopped at any point.
    files.create(&folder)?;
    let written = (manifests.iter().try_for_each(|(path, text)| files::write(path, text)))
        .and_then(|()| write_lock(project, &prepared, &mut record));
    if let Err(error) = written {
        undo(project, &record)
            .with_context(|| format!("cannot undo a failed `init`: {error:#}"))?;
        return Err(error.context("`init` failed, and has left the project as it was"));
    }
    if !project.cargo.args.quiet {
        say(prepared.describe());
        notes::not_preempted(project, &baseline.lock, &members).inspect(|note| say(note));
        let changed = manifests.keys().chain([&project.lock]).map(|path| project.relative(path));
        let changed = changed.collect::<Vec<_>>().join(", ");
        say(format_args!("    Finished: commit {changed} and {FOLDER}/"));
    }
    Ok(())
}

/// Has cargo add the pin to the prepared lock file, which then becomes the project's.
fn write_lock(project: &Project, prepared: &Prepared, record: &mut Record) -> Result<()> {
    let copy = project.state_dir().join("init").join("Cargo.lock");
    files::write(&copy, &files::read(&prepared.lock)?)?;
    project.cargo.resolve(&project.manifest, &copy, &[])?;
    graph::check_replaced(&Lockfile::read(&copy)?, UPGRADE)?;
    let model = record.lock_before.as_deref().unwrap_or_default();
    let lock = files::with_line_endings_of(model, &files::read(&copy)?);
    record.lock_after = files::digest([lock.as_bytes()]);
    files::write(&project.root.join(FOLDER).join(RECORD), &record.to_text()?)?;
    files::write(&project.lock, &lock)
}

fn patched_manifest(original: &str, prepared: &Prepared) -> Result<(String, Vec<Added>)> {
    let mut manifest = original.to_owned();
    let mut entries = Vec::from_iter(user_manifest::exclude(&mut manifest, FOLDER)?);
    for patch in &prepared.patches {
        ensure!(
            !patch.is_for_path,
            "this project depends on `unstall` by a path, which Cargo.toml cannot patch for other \
             machines, so the program would have two copies of the runtime\n\
             help: point that dependency at a git repository, or remove it and use `tokio::unstall`"
        );
        let mut entry = InlineTable::new();
        entry.insert("path", format!("{FOLDER}/{}", patch.folder).into());
        if patch.key() != patch.name {
            entry.insert("package", patch.name.as_str().into());
        }
        let entry = Value::from(entry);
        entries.push(user_manifest::add_patch(&mut manifest, &patch.source, &patch.key(), &entry)?);
    }
    Ok((manifest, entries))
}

fn read_record(project: &Project, command: &str) -> Result<Record> {
    let path = project.root.join(FOLDER).join(RECORD);
    let Some(record) = files::read_if_present(&path)? else {
        bail!(
            "there is nothing to {command}: {} does not exist, so `cargo unstall init` has not been \
             run here\nhelp: if it has, restore that file, or take the lines that name unstall out \
             of Cargo.toml",
            path.display()
        );
    };
    serde_json::from_str(&record).with_context(|| format!("cannot read {}", path.display()))
}

pub fn remove(args: &Args) -> Result<()> {
    let project = Project::find(args)?;
    let record = read_record(&project, "remove")?;
    let _state = project.lock_state()?;
    undo(&project, &record)?;
    if !args.quiet {
        say("     Removed unstall: the project uses tokio again");
    }
    Ok(())
}

fn remove_entry(path: &Path, entry: &Added) -> Result<()> {
    let Some(before) = files::read_if_present(path)? else { return Ok(()) };
    let mut manifest = before.clone();
    user_manifest::remove(&mut manifest, entry)?;
    if manifest == before { Ok(()) } else { files::write(path, &manifest) }
}

fn undo(project: &Project, record: &Record) -> Result<()> {
    for Pin { manifest, entry } in &record.pins {
        // The member may have moved since.
        let members = project.metadata.packages.iter().map(|it| it.manifest_path.as_std_path());
        let path = project.root.join(manifest);
        let paths = if path.exists() { vec![&*path] } else { members.collect() };
        paths.into_iter().try_for_each(|path| remove_entry(path, entry))?;
    }
    for entry in record.manifest_entries.iter().rev() {
        remove_entry(&project.manifest, entry)?;
    }
    restore_lock(project, record)?;

    let folder = project.root.join(FOLDER);
    let mut present = Files::default();
    present.copy("", &folder)?;
    let mut kept = Vec::new();
    for (name, content) in present.0.iter().filter(|(name, _)| *name != RECORD) {
        if record.has(name, content) {
            files::write_or_remove(&folder.join(name), None)?;
        } else {
            kept.push(format!("{FOLDER}/{name}"));
        }
    }
    files::write_or_remove(&folder.join(RECORD), None)?;
    remove_empty_folders(&folder);
    if !kept.is_empty() {
        say(format_args!("warning: kept what was added or changed since: {}", kept.join(", ")));
    }
    Ok(())
}

fn restore_lock(project: &Project, record: &Record) -> Result<()> {
    let Some(now) = files::read_if_present(&project.lock)? else { return Ok(()) };
    if record.lock_before.as_ref() == Some(&now) {
        return Ok(());
    }
    if files::digest([now.as_bytes()]) == record.lock_after {
        let before =
            record.lock_before.as_ref().map(|text| files::with_line_endings_of(&now, text));
        return files::write_or_remove(&project.lock, before.as_deref());
    }

    // The project's dependencies have changed since, and those changes must stay. So only what
    // `init` took out comes back, and cargo drops what nobody needs any more.
    let mut lock = Lockfile::parse(&now)?;
    for old in Lockfile::parse(record.lock_before.as_deref().unwrap_or_default())?.packages {
        let current = lock.packages.iter().map(|p| &p.id).find(|id| id.is_compatible_with(&old.id));
        let current = current.cloned();
        if old.id.source.is_some() && current.as_ref().is_none_or(|id| id.source.is_none()) {
            lock.replace(current.as_ref(), old);
        }
    }
    let copy = project.state_dir().join("removal").join("Cargo.lock");
    lock.write(&copy)?;
    match project.cargo.resolve(&project.manifest, &copy, &[]) {
        Ok(()) => {
            files::write(&project.lock, &files::with_line_endings_of(&now, &files::read(&copy)?))?;
        }
        Err(error) => say(format_args!("warning: the next build must update Cargo.lock: {error}")),
    }
    Ok(())
}

fn remove_empty_folders(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            remove_empty_folders(&entry.path());
        }
    }
    // This fails if a file is left, which the caller reports.
    let _ = fs::remove_dir(folder);
}
