use crate::support::{Outcome, Project, TOKIO, manifest};

#[track_caller]
fn both_refuse(project: &Project, parts: &[&str]) {
    let before = project.snapshot();
    project.tool("run").refuses(parts);
    project.tool("init").refuses(parts);
    project.assert_unchanged(&before);
}

#[test]
fn no_tokio() {
    both_refuse(&Project::unlocked("no-tokio", ""), &["no tokio", "plain cargo"]);
}

#[test]
fn tokio_of_another_major_version() {
    let project = Project::unlocked("other-tokio", "tokio = '*'");
    project.imitate("vendor/tokio", "tokio 0.2.25", "");
    project.use_vendor_folder();
    project.cargo("generate-lockfile").succeeds();
    both_refuse(&project, &["tokio 0.2.25", "tokio 1 only"]);
}

#[test]
fn tokio_is_patched_already() {
    let patch = "[patch.crates-io]\ntokio.path = 'fork'\n";
    let renamed = "[patch.crates-io]\nother = { path = 'fork', package = 'tokio' }\n";
    let replace = "[replace]\n'tokio:1.40.0' = { path = 'fork' }\n";
    for (file, text, wanted) in [
        ("Cargo.toml", patch, "1"),
        ("Cargo.toml", patch, "1.54"),
        ("Cargo.toml", renamed, "1"),
        ("Cargo.toml", replace, "=1.40.0"),
        (".cargo/config.toml", patch, "1"),
    ] {
        let project = Project::unlocked("patched", &format!("tokio = '{wanted}'"));
        project.imitate("fork", "tokio 1.40.0", "");
        project.write(".cargo/config.toml", "");
        project.append(file, text);
        both_refuse(&project, &["already patched", "1.40.0", "[patch]"]);
    }
}

#[test]
fn tokio_is_overridden_by_paths() {
    let project = Project::new("overridden", "tokio = '1'");
    project.imitate("fork", "tokio 1.54.0", "");
    project.write(".cargo/config.toml", "paths = ['fork']");
    project.tool("run").refuses(&["`paths`"]);

    project.write("fork/Cargo.toml", &manifest("unrelated", ""));
    project.tool("tree").succeeds().lists_unstall();
}

#[test]
fn a_crate_that_is_held_too_old() {
    let project = Project::new("held", &format!("{TOKIO}\nslab = '=0.4.2'"));
    both_refuse(&project, &["`slab`", "=0.4.2", "allow a newer one"]);
}

#[test]
#[cfg(unix)]
fn a_toolchain_that_is_too_old() {
    let project = Project::unlocked("old-toolchain", TOKIO);
    let cargo = project.script("bin/cargo", "echo 'release: 1.80.1'");
    let mut tool = std::process::Command::new(env!("CARGO_BIN_EXE_cargo-unstall"));
    tool.args(["unstall", "test"]).env("CARGO", cargo).current_dir(&project.root);
    tool.refuses(&["1.80.1", "`cargo +stable unstall test`"]);
}

#[test]
fn an_unstable_item_that_unstall_lacks() {
    let project = Project::new("unstable", TOKIO);
    project.write("src/main.rs", "use tokio::runtime::dump::trace_with;\nfn main() {}");
    assert!(!project.tool("build").exits_with(101).err.contains("cannot trace single futures"));
    // For a target that is not built, so that the runtime need not be compiled again.
    project.write(".cargo/config.toml", "target.none.rustflags = ['--cfg', 'tokio_unstable']");
    project
        .tool("build")
        .refuses(&["unresolved import `tokio::runtime::dump`", "cannot trace single futures"]);
}

#[test]
fn a_target_folder_that_cannot_be_written() {
    let mut project = Project::new("no-target", TOKIO);
    project.target = project.root.join("Cargo.toml").join("target");
    project.tool("build").refuses(&["CARGO_TARGET_DIR"]);
}
