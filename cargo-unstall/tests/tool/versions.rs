//! Older and later versions of tokio than the one whose API the facade has.

use crate::sources::EVERYTHING;
use crate::support::{NO_CHECKSUMS, Outcome, Project, TOKIO, manifest};

/// A project on a renumbered copy of tokio, which has a new feature and two new functions.
fn on_a_later_tokio(name: &str) -> Project {
    let project = Project::new(name, EVERYTHING);
    project.cargo("vendor").succeeds();
    project.use_vendor_folder();
    let tokio = "vendor/tokio/Cargo.toml";
    project.edit(tokio, "\nversion = \"1.", "\nversion = \"1.9");
    project.edit(tokio, "[features]\n", "[features]\nnovel = []\n");
    project.edit(tokio, "\nfull = [", "\nfull = [\"novel\",");
    project.append("vendor/tokio/src/sync/mod.rs", "#[cfg(feature = \"novel\")] pub fn novel() {}");
    project.append("vendor/tokio/src/time/mod.rs", "pub fn novel() {}");
    project.write("vendor/tokio/.cargo-checksum.json", NO_CHECKSUMS);
    project.cargo("generate-lockfile").succeeds();
    project
}

#[test]
fn a_later_tokio_is_built_on_with_its_new_features() {
    let project = on_a_later_tokio("later");
    project.edit("Cargo.toml", "'full'", "'novel'");
    let said = ["Replacing tokio 1.9", "built with tokio 1.9"];
    project.tool("tree").succeeds().lists_unstall().says(&said);
}

#[test]
#[ignore = "compiles the runtime again"]
fn a_later_tokio_runs_unless_the_program_needs_an_item_that_unstall_lacks() {
    let project = on_a_later_tokio("later-runs");
    project.edit("src/main.rs", "    let runtime", "tokio::sync::novel(); let runtime");
    let printed = project.tool("run").succeeds();
    assert!(printed.out == "unstall" && !printed.err.contains("warning"), "{}", printed.err);

    project.edit("src/main.rs", "sync::novel", "time::novel");
    project.tool("run").refuses(&["`novel`", "does not have that newer item"]);
}

fn held_at(minor: &str) -> Project {
    let tokio = TOKIO.replace("\"1\"", &format!("\"~{minor}\""));
    Project::unlocked(&format!("held-{}", minor.replace('.', "-")), &tokio)
}

#[test]
fn an_older_tokio_is_built_on() {
    for minor in ["1.47", "1.51", "1.53"] {
        let said = format!("built with tokio {minor}.");
        held_at(minor).tool("tree").succeeds().lists_unstall().says(&[&said]);
    }
}

#[test]
#[ignore = "compiles the runtime again"]
fn an_older_tokio_runs() {
    for minor in ["1.47", "1.51"] {
        let project = held_at(minor);
        project.edit("Cargo.toml", "\"macros\"", "\"full\", \"test-util\"");
        let printed = project.tool("run").succeeds();
        assert!(printed.out == "unstall" && !printed.err.contains("warning"), "{}", printed.err);
    }
}

#[test]
fn a_tokio_that_is_too_old_gives_way_to_one_that_the_manifests_allow() {
    let project = Project::empty("held-mio");
    project.write("Cargo.toml", &manifest("held-mio", "tokio = '~1.40'\nmio = '~1.0'"));
    project.write("src/lib.rs", "");
    project.tool("tree").succeeds().lists_unstall().says(&["built with tokio 1.47."]);
}
