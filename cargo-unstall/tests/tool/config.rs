//! Cargo's configuration.

use std::fs;
use std::process::Command;

use crate::sources::vendor;
use crate::support::{Outcome, Project, TOKIO};

#[test]
fn included_files_count() {
    let project = Project::new("included", TOKIO);
    project.tool("fetch").succeeds();
    vendor(&project);
    let sources = project.read(".cargo/config.toml").replace("'vendor'", "'../vendor'");
    project.write(".cargo/deep/sources.toml", &sources);
    project.write(".cargo/deep/all.toml", "include = ['sources.toml']\nalias.which = 'tree'");
    project.write(".cargo/first.toml", "alias.which = 'version'");
    for include in [
        "include = ['first.toml', { path = 'absent.toml', optional = true }, 'deep/all.toml']",
        "[[include]]\npath = 'first.toml'\n[[include]]\npath = 'deep/all.toml'",
    ] {
        project.write(".cargo/config.toml", include);
        project.tool("which --frozen").succeeds().lists_unstall();
    }
    project.write(".cargo/config.toml", "");
    project.tool("--config .cargo/deep/all.toml which --frozen").succeeds().lists_unstall();
}

/// Lets a cargo before 1.97 follow `resolver.lockfile-path`.
fn allowed(mut command: Command) -> Command {
    command.env("RUSTC_BOOTSTRAP", "1").env("CARGO_UNSTABLE_LOCKFILE_PATH", "true");
    command
}

#[test]
fn the_users_own_lock_file_is_the_one_that_counts() {
    let project = Project::new("own-lock", &format!("{TOKIO}\nitoa = '1'"));
    project.cargo("update itoa --precise 1.0.1").succeeds();
    project.write("locks/Cargo.lock", &project.read("Cargo.lock"));
    fs::remove_file(project.root.join("Cargo.lock")).unwrap();
    let keeps_the_version = |command: &mut Command| {
        let tree = command.succeeds().out;
        assert!(tree.contains("itoa v1.0.1\n") && tree.contains("unstall-runtime v"), "{tree}");
    };
    let before = project.snapshot();
    let setting = "resolver.lockfile-path='locks/Cargo.lock'";
    keeps_the_version(&mut allowed(project.tool(&format!("tree --locked --config {setting}"))));
    let mut by_variable = allowed(project.tool("tree --locked"));
    keeps_the_version(by_variable.env("CARGO_RESOLVER_LOCKFILE_PATH", "locks/Cargo.lock"));
    project.assert_unchanged(&before);

    project.write(".cargo/config.toml", setting);
    let before = project.snapshot();
    keeps_the_version(allowed(project.tool("tree --locked")).current_dir(project.root.join("src")));
    allowed(project.tool("init")).succeeds().says(&["locks/Cargo.lock"]);
    keeps_the_version(&mut allowed(project.cargo("tree --locked")));
    allowed(project.tool("remove")).succeeds();
    project.assert_unchanged(&before);
}
