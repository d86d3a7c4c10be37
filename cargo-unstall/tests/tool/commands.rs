//! Subcommands beyond the usual ones.

use crate::support::{Outcome, Project, TOKIO};

#[test]
fn cargos_other_commands_see_unstall() {
    let project = Project::new("other-commands", TOKIO);
    let before = project.snapshot();
    let graph = project.tool("--color never metadata --format-version 1").succeeds().out;
    let graph: serde_json::Value = serde_json::from_str(&graph).unwrap();
    assert!(graph["packages"].as_array().unwrap().iter().any(|it| it["name"] == "unstall-runtime"));
    assert_eq!(graph["target_directory"], project.target.join("unstall").to_str().unwrap());
    assert!(project.tool("pkgid tokio").succeeds().out.contains("stand-in"));
    project.assert_unchanged(&before);

    project.write("src/main.rs", "#[cfg(extra)] fn main() { tokio::unstall::spawn(async {}); }");
    project.tool("rustc -- --cfg extra").succeeds();
}

#[test]
fn aliases_are_expanded() {
    let project = Project::new("aliases", TOKIO);
    let aliases = "[alias]\ngo = '--offline again --'\nagain = ['r', '-q']\nloop = 'loop'\n";
    project.write(".cargo/config.toml", aliases);
    project.tool("fetch").succeeds();
    assert_eq!(project.tool("go word").succeeds().out, "unstall word");
    project.tool("loop").refuses(&["`loop`"]);
}

#[test]
fn what_builds_nothing_goes_to_plain_cargo_and_says_so() {
    let project = Project::new("plain-commands", TOKIO);
    project.tool("add itoa").succeeds().says(&["plain cargo"]);
    assert!(
        project.read("Cargo.lock").contains("itoa")
            && !project.read("Cargo.lock").contains("unstall")
    );
    project.tool("no-such-thing").exits_with(101).says(&["no such command"]);
}

#[test]
#[cfg(unix)]
fn a_third_party_subcommand_calls_a_cargo_that_builds_on_unstall() {
    let project = Project::new("third-party", TOKIO);
    let outer = r#"
        "$CARGO" --color never run -q -- "$@"; echo
        cargo inner; echo
        target=$(cargo metadata --no-deps --format-version 1 | sed 's/.*"target_directory":"//; s/".*//')
        cargo build -q --target-dir "$target"
        "$target/debug/third-party"; echo
        cargo tree --manifest-path helper/Cargo.toml --format '{lib}'
        cargo --version >/dev/null
        exit 7"#;
    project.script("bin/cargo-outer", outer);
    project.script("bin/cargo-inner", "cargo run -q");
    project.imitate("helper", "no-tokio 1.0.0", "");
    project.cargo("generate-lockfile --manifest-path helper/Cargo.toml").succeeds();
    let before = project.snapshot();
    let printed = project.tool("outer --locked").exits_with(7);
    assert_eq!(printed.out, "unstall outer --locked\nunstall\nunstall\nno_tokio\n");
    assert!(!project.target.join("unstall/unstall").exists());
    project.assert_unchanged(&before);
}
