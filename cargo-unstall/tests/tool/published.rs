//! Programs from crates.io, each with the lock file that its authors published.

use std::path::PathBuf;
use std::{env, fs};

use crate::support::{Outcome, Project};

/// Between them they lock tokio from 1.20 to 1.54. In bandwhich, mio cannot move alone.
const PROGRAMS: [&str; 10] = [
    "bandwhich@0.23.1",
    "dufs@0.38.0",
    "dufs@0.47.0",
    "mdbook@0.5.4",
    "miniserve@0.35.0",
    "rustypaste@0.18.1",
    "sccache@0.19.0",
    "static-web-server@2.38.0",
    "watchexec-cli@1.20.5",
    "xh@0.26.3",
];

/// Has cargo download the program, and copies it from cargo's cache.
fn download(program: &str) -> Project {
    let project = Project::empty(program);
    project.cargo(&format!("info {program}")).succeeds();
    let home = env::var_os("CARGO_HOME").map(PathBuf::from);
    let cache =
        home.unwrap_or_else(|| env::home_dir().unwrap().join(".cargo")).join("registry/src");
    let mut copies =
        fs::read_dir(cache).unwrap().map(|it| it.unwrap().path().join(program.replace('@', "-")));
    project.copy_from(&copies.find(|copy| copy.exists()).unwrap());
    project
}

#[test]
#[ignore = "downloads published programs"]
fn published_programs_resolve_with_their_own_lock_files() {
    for program in PROGRAMS {
        let project = download(program);
        for pin in ["rust-toolchain", "rust-toolchain.toml"] {
            let _ = fs::remove_file(project.root.join(pin));
        }
        let before = project.snapshot();
        let tree = project.tool("tree --locked --invert tokio --depth 0").succeeds().out;
        assert!(tree.contains("stand-in"), "{program}: {tree}");
        project.assert_unchanged(&before);
    }
}
