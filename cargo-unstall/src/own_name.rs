//! The tool under other names, by which it stands between a program and cargo or the compiler.

use std::env::{self, consts::EXE_SUFFIX};
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::files;

/// Whether this process was started by `name`.
pub fn is(name: &str) -> bool {
    let started = env::args_os().next().map(PathBuf::from).unwrap_or_default();
    started.file_stem().is_some_and(|stem| stem == name)
}

/// Makes the tool available as `name`, in a folder of its own under `parent`.
pub fn create(name: &str, parent: &Path) -> Result<PathBuf> {
    // Where links are not allowed it is a copy, which must not outlast this build of the tool.
    let tool = env::current_exe()?;
    let build = format!("{tool:?} {:?}", fs::metadata(&tool)?.modified().ok());
    let folder = parent.join("bin").join(files::digest([build.as_bytes()]));
    let link = folder.join(format!("{name}{EXE_SUFFIX}"));
    if !link.exists() {
        fs::create_dir_all(&folder)
            .and_then(|()| files::link(&tool, &link))
            .or_else(|_| if link.exists() { Ok(()) } else { fs::copy(&tool, &link).map(drop) })
            .with_context(|| format!("cannot create {}", link.display()))?;
    }
    Ok(link)
}
