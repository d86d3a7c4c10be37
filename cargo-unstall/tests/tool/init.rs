use std::fs;

use crate::sources::{old_project, vendor};
use crate::support::{Outcome, Project, TOKIO, manifest};

#[test]
fn a_clone_needs_only_cargo_and_remove_is_exact() {
    let project = old_project("init");
    let manifest = format!("\u{feff}# Ours.\n{}# The end.", project.read("Cargo.toml"));
    project.write("Cargo.toml", &manifest.replace('\n', "\r\n"));
    project.write("Cargo.lock", &project.read("Cargo.lock").replace('\n', "\r\n"));
    let before = project.snapshot();

    project.tool("init").current_dir(project.root.join("src")).succeeds();
    assert!(project.read("Cargo.toml").starts_with(&manifest.replace('\n', "\r\n")));
    let after = project.snapshot();
    project.tool("init").succeeds().says(&["already"]);
    project.tool("tree --locked").succeeds().lists_unstall();
    project.assert_unchanged(&after);

    let clone = project.copy("init clone");
    drop(project);
    let tree = clone.cargo("tree --locked").succeeds().lists_unstall().out;
    assert!(!tree.contains("shared target"), "{tree}");
    clone.tool("remove").succeeds();
    clone.assert_unchanged(&before);
    clone.tool("remove").refuses(&["nothing to remove"]);
}

#[test]
fn remove_leaves_no_lock_file_where_there_was_none() {
    let project = Project::unlocked("init-unlocked", TOKIO);
    project.append("Cargo.toml", "[workspace]\n");
    let before = project.snapshot();
    project.tool("init").succeeds();
    project.cargo("tree").succeeds().lists_unstall();
    project.tool("remove").succeeds();
    project.assert_unchanged(&before);
}

#[test]
fn a_pattern_of_members_may_match_the_new_folder() {
    for exclude in ["", "exclude = [ # Not ours.\n'other']"] {
        let project = Project::empty("init-pattern");
        let workspace = format!("[workspace]\nresolver = '2'\nmembers = ['tokio-*']\n{exclude}");
        project.write("Cargo.toml", &workspace);
        project.write("tokio-app/Cargo.toml", &manifest("tokio-app", TOKIO));
        project.write("tokio-app/src/lib.rs", "");
        let before = project.snapshot();
        project.tool("init").succeeds();
        project.cargo("tree --locked").succeeds().lists_unstall();
        project.tool("remove").succeeds();
        project.assert_unchanged(&before);
    }
}

#[test]
fn remove_keeps_the_work_done_since() {
    let project = old_project("init-edited");
    let original = project.read("Cargo.toml");
    let edit = |manifest: &str| manifest.replace("[dependencies]\n", "[dependencies]\nfnv = '1'\n");
    project.tool("init").succeeds();
    project.write("Cargo.toml", &edit(&project.read("Cargo.toml")));
    project.cargo("update --workspace").succeeds();
    project.write("tokio-on-unstall/notes.txt", "mine");

    project.tool("remove").succeeds().says(&["notes.txt"]);
    assert_eq!(project.read("Cargo.toml"), edit(&original));
    assert_eq!(fs::read_dir(project.root.join("tokio-on-unstall")).unwrap().count(), 1);
    let tree = project.cargo("tree --locked").succeeds().out;
    assert!(tree.contains("fnv v") && tree.contains("tokio v1.28.2\n"), "{tree}");
    project.tool("init").refuses(&["in the way"]);
}

#[test]
fn the_patch_outlasts_updates() {
    let project = old_project("init-updated");
    project.write("Cargo.toml", &project.read("Cargo.toml").replace("~1.28", "1"));
    project.tool("init").succeeds();
    project.write("Cargo.toml", &project.read("Cargo.toml").replace("'1', f", "'1.50', f"));
    project.cargo("tree").succeeds().lists_unstall();
    project.cargo("update").succeeds();
    project.cargo("tree").succeeds().lists_unstall();

    project.write("Cargo.toml", &project.read("Cargo.toml").replace("'1.50', f", "'1', f"));
    project.tool("remove").succeeds();
    assert!(project.cargo("tree --locked").succeeds().out.contains("tokio v1.28.2\n"));
}

#[test]
fn a_need_for_a_newer_tokio_is_an_error_until_the_upgrade() {
    let layouts = [
        ("Cargo.toml", "tokio = { version = '~1.51' }"),
        ("Cargo.toml", "runtime = { version = '~1.51', package = 'tokio' }"),
        ("app/Cargo.toml", "tokio = { version = '~1.51' }"),
    ];
    for (member, tokio) in layouts {
        let project = Project::empty("init-outgrown");
        project.write("Cargo.toml", "[workspace]\nresolver = '2'\nmembers = ['app']\n");
        project.write(member, &manifest("outgrown", tokio));
        let source = if member == "Cargo.toml" { "src/main.rs" } else { "src/lib.rs" };
        project.write(&member.replace("Cargo.toml", source), "");
        let original = project.read(member);
        project.tool("init").succeeds();
        project.cargo("metadata --locked --format-version=1").succeeds();

        project.edit(member, "~1.51", "1.53");
        for line in ["tree", "update", "generate-lockfile"] {
            project.cargo(line).exits_with(101).says(&["`tokio`"]);
        }
        if member == "Cargo.toml" {
            project
                .cargo("install --path . --root out")
                .exits_with(101)
                .says(&["select a version"]);
        }
        project.tool("check").refuses(&["cargo unstall upgrade"]);
        project.tool("upgrade").succeeds();
        project.cargo("tree --locked").succeeds().lists_unstall();
        project.tool("remove").succeeds();
        assert_eq!(project.read(member), original.replace("~1.51", "1.53"));
    }
}

#[test]
fn an_upgrade_that_fails_changes_nothing() {
    let project = Project::new("init-stuck", TOKIO);
    project.tool("upgrade").refuses(&["nothing to upgrade"]);
    project.tool("init").succeeds();
    project.edit("Cargo.toml", "[dependencies]\n", "[dependencies]\nslab = '=0.4.2'\n");
    let before = project.snapshot();
    project.tool("upgrade").refuses(&["`slab`", "as it was"]);
    project.assert_unchanged(&before);

    project.append("tokio-on-unstall/tokio/src/lib.rs", "// Mine.");
    project.tool("upgrade").refuses(&["would lose", "tokio/src/lib.rs"]);
}

#[test]
fn the_record_of_an_earlier_release_is_upgraded() {
    let project = Project::new("init-earlier", TOKIO);
    let before = project.snapshot();
    project.tool("init").succeeds();
    // Those had no pin.
    let manifest = project.read("Cargo.toml");
    project.write("Cargo.toml", manifest.split("\n# Keeps cargo").next().unwrap());
    let mut record: serde_json::Map<_, _> =
        serde_json::from_str(&project.read("tokio-on-unstall/undo.json")).unwrap();
    record.remove("pins").unwrap();
    project.write("tokio-on-unstall/undo.json", &serde_json::to_string(&record).unwrap());

    project.tool("upgrade").succeeds();
    assert_eq!(project.read("Cargo.toml"), manifest);
    project.tool("remove").succeeds();
    project.assert_unchanged(&before);
}

#[test]
fn the_folder_has_no_tests_no_wildcards_and_stays_out_of_the_package() {
    let project = Project::new("init-package", "tokio-util = '0.7'");
    project.edit("Cargo.toml", "edition", "version = '0.1.0'\nedition");
    project.tool("init").succeeds();
    for unused in
        ["real-tokio/src/sync/tests", "real-tokio/src/runtime/tests", "unstall/src/compat/axum.rs"]
    {
        assert!(!project.root.join("tokio-on-unstall").join(unused).exists(), "{unused}");
    }
    let graph = project.cargo("metadata --locked --format-version=1").succeeds().out;
    assert!(graph.contains("unstall-real-tokio") && !graph.contains(r#""req":"*""#));

    for in_git in [false, true] {
        in_git.then(|| project.commit());
        let listed = project.cargo("package --list").succeeds().out;
        assert!(listed.contains("main.rs") && !listed.contains("tokio-on-unstall"), "{listed}");
    }
}

#[test]
#[ignore = "compiles the runtime again"]
fn a_vendored_clone_runs_with_nothing_in_cargos_cache() {
    let project = Project::new("init-vendored", TOKIO);
    vendor(&project);
    let before = project.snapshot();
    project.tool("init").succeeds();

    let (clone, home) = (project.copy("init-vendored clone"), Project::empty("init home"));
    let printed = clone.cargo("run --frozen").env("CARGO_HOME", &home.root).succeeds();
    assert!(printed.out == "unstall" && !printed.err.contains("warning"), "{}", printed.err);
    clone.tool("remove").env("CARGO_HOME", &home.root).succeeds();
    clone.assert_unchanged(&before);
}
