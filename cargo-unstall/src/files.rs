//! Reading and writing files, so that no interruption leaves one half written.

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};
use std::{fs, io, process};

use anyhow::{Context, Result};

/// The contents of a folder, by path with `/` between its parts.
#[derive(Debug, Default)]
pub struct Files(pub BTreeMap<String, Vec<u8>>);

impl Files {
    pub fn add(&mut self, name: impl Into<String>, content: impl Into<Vec<u8>>) {
        self.0.insert(name.into(), content.into());
    }

    /// Adds the file or the whole folder at `path`, as `name`.
    pub fn copy(&mut self, name: &str, path: &Path) -> Result<()> {
        let failed = || format!("cannot read {}", path.display());
        if !path.is_dir() {
            self.add(name, fs::read(path).with_context(failed)?);
            return Ok(());
        }
        for entry in fs::read_dir(path).with_context(failed)? {
            let entry = entry.with_context(failed)?;
            let child = entry.file_name().to_string_lossy().into_owned();
            self.copy(format!("{name}/{child}").trim_start_matches('/'), &entry.path())?;
        }
        Ok(())
    }

    /// Writes the files to a folder in `parent` that is named for their content. An existing one is
    /// left alone, so its files keep their times and cargo rebuilds nothing.
    pub fn store(&self, parent: &Path) -> Result<PathBuf> {
        let parts = self.0.iter().flat_map(|(name, content)| [name.as_bytes(), content]);
        let folder = parent.join(digest(parts));
        let created = if folder.is_dir() { Ok(()) } else { self.create(&folder) };
        // If that failed, a run in another workspace may have been quicker.
        if folder.is_dir() { Ok(folder) } else { created.map(|()| folder) }
    }

    /// Creates `folder`, which appears with all its files or not at all.
    pub fn create(&self, folder: &Path) -> Result<()> {
        let partial = partial_name(folder);
        let result = self.0.iter().try_for_each(|(name, content)| {
            let path = partial.join(name);
            fs::create_dir_all(path.parent().expect("it is in a folder"))?;
            fs::write(path, content)
        });
        result
            .and_then(|()| fs::rename(&partial, folder))
            .inspect_err(|_| drop(fs::remove_dir_all(&partial)))
            .with_context(|| format!("cannot create {}", folder.display()))
    }
}

/// Makes `path` absolute and takes out its `..`, as cargo does, without following links.
pub fn normalize(path: &Path) -> io::Result<PathBuf> {
    let mut normal = PathBuf::new();
    for part in std::path::absolute(path)?.components() {
        match part {
            Component::ParentDir => drop(normal.pop()),
            part => normal.push(part),
        }
    }
    Ok(normal)
}

/// Creates a symbolic link.
pub fn link(original: &Path, link: &Path) -> io::Result<()> {
    #[cfg(unix)]
    return std::os::unix::fs::symlink(original, link);
    #[cfg(windows)]
    if original.is_dir() {
        std::os::windows::fs::symlink_dir(original, link)
    } else {
        std::os::windows::fs::symlink_file(original, link)
    }
}

fn partial_name(path: &Path) -> PathBuf {
    path.with_added_extension(format!("partial-{}", process::id()))
}

pub fn read(path: &Path) -> Result<String> {
    fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
}

pub fn read_if_present(path: &Path) -> Result<Option<String>> {
    path.exists().then(|| read(path)).transpose()
}

/// Replaces a file in one step. It keeps its permissions, and a symbolic link to it stays one.
pub fn write(path: &Path, text: &str) -> Result<()> {
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let partial = partial_name(&path);
    let replace = || -> io::Result<()> {
        fs::create_dir_all(path.parent().expect("it is in a folder"))?;
        fs::write(&partial, text)?;
        if let Ok(old) = fs::metadata(&path) {
            fs::set_permissions(&partial, old.permissions())?;
        }
        fs::rename(&partial, &path)
    };
    replace()
        .inspect_err(|_| drop(fs::remove_file(&partial)))
        .with_context(|| format!("cannot write {}", path.display()))
}

/// Writes the file, or with `None` makes sure that there is none.
pub fn write_or_remove(path: &Path, text: Option<&str>) -> Result<()> {
    match text {
        Some(text) => write(path, text),
        None if !path.exists() => Ok(()),
        None => fs::remove_file(path).with_context(|| format!("cannot remove {}", path.display())),
    }
}

/// Gives `text` the line endings of `model`.
pub fn with_line_endings_of(model: &str, text: &str) -> String {
    let text = text.replace("\r\n", "\n");
    let is_crlf = model.split_once('\n').is_some_and(|(line, _)| line.ends_with('\r'));
    if is_crlf { text.replace('\n', "\r\n") } else { text }
}

/// A short name for some content, the same in every release of the tool: its FNV-1a hash.
///
/// Carriage returns do not count, because git may add or drop them in a clone.
pub fn digest<'a>(parts: impl IntoIterator<Item = &'a [u8]>) -> String {
    let mut hash = 0xcbf2_9ce4_8422_2325_u64;
    for part in parts {
        for &byte in part.iter().chain(&[0xff]) {
            if byte != b'\r' {
                hash = (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
            }
        }
    }
    format!("{hash:016x}")
}
