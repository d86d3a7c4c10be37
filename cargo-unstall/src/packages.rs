//! Generates the packages that take tokio's place. Each has a folder, and they lie side by side.
//!
//! | Folder | Package | What it is |
//! |---|---|---|
//! | `tokio` | `tokio` | The facade, at a version that the project accepts |
//! | `unstall` | `unstall-runtime` | The runtime |
//! | `unstall-macros` | `unstall-runtime-macros` | Its macros |
//! | `real-tokio` | `unstall-real-tokio` | tokio's downloaded source, for `sync`, `io` and `fs` |
//! | `unstall-forward` | `unstall` | Re-exports the runtime, if the project depends on `unstall` |
//!
//! The names differ from the originals' because a lock file cannot hold two packages at a path with
//! one name and version, and because cargo refuses a patch that depends on what it replaces.

use std::path::Path;

use anyhow::{Context, Result};
use cargo_metadata::semver::Version;
use toml_edit::{DocumentMut, Item, value};

use crate::files::{self, Files};
use crate::manifest::Manifest;
use crate::unused;

pub const RUNTIME: &str = "unstall-runtime";
pub const FACADE_FOLDER: &str = "tokio";
pub const FORWARD_FOLDER: &str = "unstall-forward";
pub const REAL_TOKIO: &str = "unstall-real-tokio";
const MACROS: &str = "unstall-runtime-macros";

/// The runtime's features, and modules of `compat`, that need a crate which depends on tokio.
const ADAPTERS: [&str; 2] = ["axum", "hyper"];

/// Conditions that hold in no build of the stand-in. tokio wraps some of its own in macros.
const UNUSED_IN_TOKIO: [&str; 5] = ["test", "docsrs", "fuzzing", "cfg_io_uring!", "cfg_taskdump!"];
const UNUSED_IN_RUNTIME: [&str; 4] = ["test", "doctest", "feature=\"axum\"", "feature=\"hyper\""];
/// What only a project's own dependency on `unstall` can turn on.
const ONLY_FOR_FORWARD: [&str; 3] =
    ["feature=\"io-uring\"", "feature=\"tower\"", "feature=\"tracing\""];

static EMBEDDED: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/embedded.rs"));

fn embedded_text(name: &str) -> &'static str {
    let file = EMBEDDED.iter().find(|file| file.0 == name);
    file.and_then(|file| str::from_utf8(file.1).ok()).expect("the build script embeds it")
}

fn add_embedded(files: &mut Files, from: &str, to: &str) {
    for (name, content) in EMBEDDED {
        if let Some(rest) = name.strip_prefix(from) {
            files.add(format!("{to}{rest}"), *content);
        }
    }
}

fn workspace_manifest() -> DocumentMut {
    embedded_text("runtime.toml").parse().expect("cargo has parsed it")
}

fn own_manifest(name: &str) -> Result<Manifest> {
    let mut manifest = Manifest::library(embedded_text(name))?;
    manifest.inherit(&workspace_manifest());
    Ok(manifest)
}

fn plain_version(item: &Item) -> Version {
    let text = item.as_str().unwrap_or_default();
    let parsed = text.parse().or_else(|_| format!("{text}.0").parse());
    parsed.expect("the manifests name tokio by a plain version")
}

/// The oldest tokio that the runtime builds on.
pub fn oldest_tokio() -> Version {
    plain_version(&workspace_manifest()["dependencies"]["tokio"]["version"])
}

fn facade_template() -> DocumentMut {
    embedded_text("facade.toml").parse().expect("it is valid TOML")
}

/// The newest tokio whose whole API the facade has.
pub fn known_tokio() -> Version {
    plain_version(&facade_template()["package"]["metadata"]["tokio-api"])
}

/// What the packages are generated for.
#[derive(Debug)]
pub struct StandIn<'a> {
    /// The facade's version.
    pub version: &'a Version,
    /// The folder of tokio's source.
    pub real_tokio: &'a Path,
    /// Whether that is the project's own tokio, whose optional dependencies the project has.
    pub is_locked_tokio: bool,
    /// The version of the project's own dependency on `unstall`.
    pub forward: Option<&'a Version>,
}

/// The facade, and all that is under it.
pub fn stand_in(wanted: &StandIn) -> Result<Files> {
    let &StandIn { version, real_tokio, is_locked_tokio, forward } = wanted;
    let mut files = Files::default();
    add_embedded(&mut files, "LICENSE", "LICENSE");

    let mut tokio = Manifest::library(&files::read(&real_tokio.join("Cargo.toml"))?)?;
    tokio.rename(REAL_TOKIO);
    files.copy("real-tokio/src", &real_tokio.join("src"))?;
    files.copy("real-tokio/LICENSE", &real_tokio.join("LICENSE"))?;
    unused::remove_modules(&mut files, "real-tokio/src", &UNUSED_IN_TOKIO);
    add_manifest(&mut files, "real-tokio", &tokio);

    let template = embedded_text("facade.toml").replace("@VERSION@", &version.to_string());
    let mut facade = Manifest::library(&template)?;
    let runtime_version = env!("CARGO_PKG_VERSION");
    facade.redirect("unstall", RUNTIME, "../unstall", runtime_version);
    facade.redirect("real_tokio", REAL_TOKIO, "../real-tokio", tokio.version());
    follow_features(&mut facade, &mut tokio, is_locked_tokio);
    add_embedded(&mut files, "facade-src/", "tokio/src/");
    add_manifest(&mut files, FACADE_FOLDER, &facade);

    let mut runtime = own_manifest("runtime.toml")?;
    runtime.rename(RUNTIME);
    runtime.redirect("tokio", REAL_TOKIO, "../real-tokio", tokio.version());
    runtime.redirect("unstall-macros", MACROS, "../unstall-macros", runtime_version);
    runtime.remove_dependency("tokio-util");
    runtime.add_feature("stand-in");
    add_embedded(&mut files, "runtime-src/", "unstall/src/");
    unused::remove_modules(&mut files, "unstall/src", &UNUSED_IN_RUNTIME);
    // The models' stand-ins for the system are chosen by `#[path]`, which that does not follow.
    files.0.retain(|name, _| !(name.ends_with("_model.rs") || name.contains("primitive/modelled")));
    if forward.is_none() {
        unused::remove_modules(&mut files, "unstall/src", &ONLY_FOR_FORWARD);
    }
    add_manifest(&mut files, "unstall", &runtime);

    let mut macros = own_manifest("macros.toml")?;
    macros.rename(MACROS);
    add_embedded(&mut files, "macros-src/", "unstall-macros/src/");
    add_manifest(&mut files, "unstall-macros", &macros);

    if let Some(version) = forward {
        add_forward(&mut files, version)?;
    }
    Ok(files)
}

/// Gives the facade the features of the real tokio that its template does not know of.
fn follow_features(facade: &mut Manifest, tokio: &mut Manifest, is_locked_tokio: bool) {
    let in_full = tokio.features().find(|(name, _)| name == "full").map(|(_, list)| list.clone());
    for name in tokio.feature_names() {
        if facade.0["features"].get(&name).is_none() {
            facade.add_feature(&name).push(format!("real_tokio/{name}"));
        }
    }
    // It changes only the speed of tokio's locks, and another tokio may want another parking_lot.
    if !is_locked_tokio {
        facade.add_feature("parking_lot").clear();
    }
    for name in in_full.iter().flatten().filter_map(|name| name.as_str()) {
        let is_feature = facade.0["features"].get(name).is_some();
        let full = facade.add_feature("full");
        if is_feature && full.iter().all(|other| other.as_str() != Some(name)) {
            full.push(name);
        }
    }
}

/// Adds the package that takes the place of the project's own `unstall`, which has `version`.
fn add_forward(files: &mut Files, version: &Version) -> Result<()> {
    let mut manifest = own_manifest("runtime.toml")?;
    manifest.0["package"]["version"] = value(version.to_string());
    manifest.0["dependencies"]["tokio"]["version"] = value("1");
    for (name, list) in manifest.features() {
        if !ADAPTERS.contains(&name.as_str()) {
            list.push(format!("{RUNTIME}/{name}"));
        }
    }
    manifest.remove_dependency("unstall-macros");
    // The key gives the crate its name, which must not be this package's own.
    manifest.redirect(RUNTIME, RUNTIME, "../unstall", env!("CARGO_PKG_VERSION"));
    manifest.0["dependencies"][RUNTIME]["default-features"] = value(false);

    files.add(format!("{FORWARD_FOLDER}/src/lib.rs"), include_str!("../templates/forward.rs"));
    for adapter in ADAPTERS {
        let to = format!("{FORWARD_FOLDER}/src/compat/{adapter}");
        add_embedded(files, &format!("runtime-src/compat/{adapter}"), &to);
    }
    add_manifest(files, FORWARD_FOLDER, &manifest);
    Ok(())
}

/// Adds a copy of the downloaded crate at `source`.
pub fn add_copy(files: &mut Files, folder: &str, source: &Path) -> Result<()> {
    files.copy(folder, source).context("cannot copy a downloaded crate")?;
    let manifest = Manifest::library(&files::read(&source.join("Cargo.toml"))?)?;
    add_manifest(files, folder, &manifest);
    Ok(())
}

/// Adds the manifest of a package whose source is there already.
///
/// Cargo hides the warnings of a downloaded crate, but not of one at a path. They are not the
/// user's to mend, and `-D warnings` would make them errors, so an attribute turns them off. It
/// shares the first line, which keeps line numbers as they are.
fn add_manifest(files: &mut Files, folder: &str, manifest: &Manifest) {
    let path = |table, key| manifest.0.get(table)?.get(key).and_then(Item::as_str);
    let library = path("lib", "path").unwrap_or("src/lib.rs");
    for root in [library, path("package", "build").unwrap_or("build.rs")] {
        if let Some(source) = files.0.get_mut(&format!("{folder}/{root}")) {
            source.splice(..0, *b"#![allow(warnings)] ");
        }
    }
    files.add(format!("{folder}/Cargo.toml"), manifest.0.to_string());
}
