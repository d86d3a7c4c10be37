use crate::support::{Outcome, Project, TOKIO, manifest};

/// Dependencies that bring in all that the runtime needs.
pub const EVERYTHING: &str =
    "tokio = { version = '1', features = ['full'] }\nslab = '0.4'\ncrossbeam-utils = '0.8'";

/// A project whose lock file has tokio, and crates that the runtime needs, at old versions.
pub fn old_project(name: &str) -> Project {
    let held = "tokio = { version = '=1.28.2', features = ['full', 'num_cpus'] }\n\
                libc = '=0.2.150'\nslab = '=0.4.2'\nbytes = '=1.4.0'\nmio = '=0.8.11'\n\
                signal-hook-registry = '=1.4.1'\nparking_lot_core = '=0.9.9'\nnum_cpus = '=1.16.0'\n\
                itoa = '=1.0.1'";
    let project = Project::unlocked(name, held);
    project.cargo("generate-lockfile").succeeds();
    let free = held.replace("'=", "'").replace("'1.28.2", "'~1.28");
    project.write("Cargo.toml", &manifest(name, &free));
    project
}

#[test]
fn an_old_lock_file_gives_way_only_where_it_must() {
    let project = old_project("old");
    for format in ["version = 4", "version = 3", ""] {
        let lock = project.read("Cargo.lock");
        project.write(
            "Cargo.lock",
            &lock.replace("version = 4", format).replace("version = 3", format),
        );
        let before = project.snapshot();
        let said = ["tokio 1.28.2", "built with tokio 1.5", "libc 0.2.150 -> ", "slab 0.4.2 -> "];
        let tree = project.tool("tree --locked").succeeds().lists_unstall().says(&said).out;
        assert!(tree.contains("itoa v1.0.1\n") && tree.contains("mio v0.8.11\n"), "{tree}");
        project.assert_unchanged(&before);
    }
}

#[test]
fn a_locked_crate_moves_with_the_one_that_it_holds_back() {
    let project = Project::new("holder", EVERYTHING);
    project.cargo("vendor").succeeds();
    project.use_vendor_folder();
    project.imitate("vendor/old-slab", "slab 0.4.2", "");
    // Each of these forces the next to move. `bystander` has a successor too, and no need of it.
    let old =
        [("inner", "slab = '=0.4.2'"), ("outer", "inner = '~1.0'"), ("bystander", "outer = '1'")];
    for (name, needs) in old {
        project.imitate(&format!("vendor/{name}"), &format!("{name} 1.0.0"), needs);
    }
    project.write("Cargo.toml", &manifest("holder", &format!("{TOKIO}\nbystander = '1'")));
    project.cargo("generate-lockfile").succeeds();
    for (name, needs) in [("inner", "slab = '0.4'"), ("outer", "inner = '1'"), old[2]] {
        project.imitate(&format!("vendor/new-{name}"), &format!("{name} 1.1.0"), needs);
    }

    let before = project.snapshot();
    let moved = ["slab 0.4.2 -> ", "inner 1.0.0 -> 1.1.0", "outer 1.0.0 -> 1.1.0"];
    let tree = project.tool("tree --locked").succeeds().lists_unstall().says(&moved).out;
    assert!(tree.contains("bystander v1.0.0"), "{tree}");
    project.assert_unchanged(&before);
}

#[test]
fn other_patches_apply_to_the_runtime_too() {
    let project = Project::unlocked("beside", &format!("{TOKIO}\nslab = '0.4'"));
    project.append("Cargo.toml", "[patch.crates-io]\nslab.path = 'own slab'\n");
    let slab = "[package]\nname = 'slab'\nversion = '0.4.99'\nedition = '2021'\n";
    project.write("own slab/Cargo.toml", slab);
    project.write("own slab/src/lib.rs", "");
    let tree = project.tool("tree -i slab").succeeds().lists_unstall().out;
    assert!(tree.starts_with("slab v0.4.99"), "{tree}");
}

pub fn vendor(project: &Project) {
    project.cargo("vendor").succeeds();
    project.use_vendor_folder();
    assert!(!project.root.join("vendor/crossbeam-utils").exists());
}

#[test]
fn vendored_sources_need_not_have_what_the_runtime_needs() {
    let project = Project::new("vendored", TOKIO);
    project.tool("fetch").succeeds();
    vendor(&project);
    let before = project.snapshot();
    let tree = project.tool("tree --frozen").succeeds().lists_unstall().out;
    let line = |name| tree.lines().find(|line| line.contains(name)).unwrap();
    assert!(line("crossbeam-utils v").contains("stand-in"), "{tree}");
    assert!(!line("pin-project-lite v").contains("stand-in"), "{tree}");
    project.assert_unchanged(&before);
}

#[test]
fn a_crate_that_is_nowhere_offline_is_named() {
    let project = Project::new("nowhere", TOKIO);
    vendor(&project);
    let home = Project::empty("empty home");
    let mut offline = project.tool("build --offline");
    offline.env("CARGO_HOME", &home.root).refuses(&["cargo unstall fetch", "no matching package"]);
}

#[test]
#[ignore = "compiles the runtime again"]
fn an_old_vendored_project_runs() {
    let project = old_project("old-vendored");
    project.tool("fetch").succeeds();
    vendor(&project);
    let before = project.snapshot();
    let printed = project.tool("run --frozen").succeeds();
    assert!(printed.out == "unstall" && !printed.err.contains("warning"), "{}", printed.err);
    project.assert_unchanged(&before);
}
