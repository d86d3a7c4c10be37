use std::thread;

use crate::support::{Outcome, Project, TOKIO, manifest};

#[test]
fn runs_on_unstall_changes_nothing_and_builds_once() {
    let project = Project::new("plain", TOKIO);
    let before = project.snapshot();
    let first = project.tool("run --locked -- --stalls -- --locked").succeeds();
    assert_eq!(first.says(&["built with tokio 1."]).out, "unstall --stalls -- --locked");

    let second = project.tool("--frozen run word --help").succeeds();
    assert_eq!(second.out, "unstall word --help");
    assert!(!second.err.contains("Compiling") && !second.err.contains("warning"), "{}", second.err);
    project.assert_unchanged(&before);
    assert!(project.target.join("unstall/debug").is_dir());
}

#[test]
fn passes_failures_through() {
    let project = Project::new("failing", TOKIO);
    project
        .write("src/main.rs", "fn main() { std::process::exit(42) }\n#[test] fn t() { panic!() }");
    let before = project.snapshot();
    assert!(!project.tool("run -q").exits_with(42).err.contains("Replacing"));
    assert!(project.tool("test").exits_with(101).out.contains("1 failed"));
    project.tool("build --no-such-flag").exits_with(1).says(&["--no-such-flag"]);
    project.assert_unchanged(&before);
}

#[test]
fn the_language_stays_stable() {
    let project = Project::new("stable", TOKIO);
    project.write("src/main.rs", "#![feature(never_type)]\nfn main() {}");
    let is_stable = !project.cargo("-V").succeeds().out.contains("nightly");
    let before = project.snapshot();
    project.tool("build").env_remove("RUSTC_BOOTSTRAP").exits_with(if is_stable { 101 } else { 0 });
    project.assert_unchanged(&before);
}

#[test]
fn build_scripts_see_the_users_bootstrap_variable_or_none() {
    let project = Project::new("bootstrap", TOKIO);
    let script = r#"fn main() { panic!("saw {:?}", std::env::var("RUSTC_BOOTSTRAP").ok()) }"#;
    project.write("build.rs", script);
    project.tool("build").env_remove("RUSTC_BOOTSTRAP").exits_with(101).says(&["saw None"]);
    project.tool("build").env("RUSTC_BOOTSTRAP", "a").exits_with(101).says(&["saw Some(\"a\")"]);
}

#[test]
fn work_that_cannot_be_preempted_gets_a_note() {
    let project = Project::new("single", TOKIO);
    let has_note = || project.tool("tree").succeeds().err.contains("not preempted");
    assert!(!has_note());
    project.edit("src/main.rs", "tokio::main", "tokio::main(flavor = \"current_thread\")");
    assert!(has_note());
    project.write("src/pool.rs", "// Builder::new_multi_thread()");
    assert!(!has_note());

    project.imitate("web", "actix-web 4.0.0", "");
    project.append("Cargo.toml", "[dev-dependencies]\nactix-web.path = 'web'\n");
    assert!(!has_note());
    project.edit("Cargo.toml", "[dev-dependencies]\n", "");
    assert!(has_note());
}

#[test]
fn a_dependency_is_preempted_from_a_subfolder_of_a_workspace() {
    let project = Project::empty("workspace");
    project.write("Cargo.toml", "[workspace]\nresolver = '2'\nmembers = ['crates/*']\n");
    project.write("crates/app/Cargo.toml", &manifest("app", "inner.path = '../inner'"));
    project.write("crates/app/src/main.rs", "fn main() { inner::main() }");
    project.write("crates/inner/Cargo.toml", &manifest("inner", TOKIO));
    let blocks_the_only_worker = r#"
        #[tokio::main(worker_threads = 1)]
        pub async fn main() {
            let (release, wait) = std::sync::mpsc::channel();
            let blocked = tokio::spawn(async move {
                tokio::spawn(async move { release.send("served") });
                wait.recv_timeout(std::time::Duration::from_secs(60))
            });
            print!("{}", blocked.await.unwrap().unwrap());
        }"#;
    project.write("crates/inner/src/lib.rs", blocks_the_only_worker);
    project.write("crates/bare/Cargo.toml", &manifest("bare", ""));
    project.write("crates/bare/src/lib.rs", "");
    project.lock();
    let before = project.snapshot();

    let below = project.root.join("crates/app/src");
    assert_eq!(project.tool("run").current_dir(below).succeeds().out, "served");
    let mut from_outside = project.tool("run --manifest-path");
    from_outside.arg(project.root.join("crates/app/Cargo.toml")).current_dir(std::env::temp_dir());
    assert_eq!(from_outside.succeeds().out, "served");
    project.tool("build -p bare").refuses(&["no tokio", "`bare`", "-p"]);
    project.assert_unchanged(&before);
}

#[test]
fn concurrent_first_runs_agree() {
    let mut project = Project::unlocked("concurrent", TOKIO);
    let target = Project::empty("concurrent target");
    project.target = target.root.clone();
    let before = project.snapshot();
    let trees: Vec<_> = thread::scope(|scope| {
        let runs =
            [(); 4].map(|()| scope.spawn(|| project.tool("tree").succeeds().lists_unstall()));
        runs.map(|run| run.join().unwrap().out).into()
    });
    assert!(trees.iter().all(|tree| *tree == trees[0]));
    project.assert_unchanged(&before);
}

#[test]
fn follows_edits_to_the_project() {
    let project = Project::new("edited", TOKIO);
    assert!(!project.tool("tree").succeeds().lists_unstall().out.contains("itoa"));
    project.append("Cargo.toml", "itoa = '1'\n");
    let before = project.snapshot();
    project.tool("tree --locked").exits_with(101).says(&["--locked", "edited"]);
    let tree = project.tool("tree").succeeds().lists_unstall().out;
    assert!(tree.contains("itoa"), "{tree}");
    project.assert_unchanged(&before);
}

#[test]
#[ignore = "compiles the runtime again"]
fn leaves_the_ordinary_builds_alone_wherever_they_are() {
    let project = Project::new("cache", TOKIO);
    let host = project.cargo("-vV").succeeds().out;
    let host = host.lines().find_map(|line| line.strip_prefix("host: ")).unwrap();
    project.write(".cargo/config.toml", "[build]\nbuild-dir = 'mid'\nrustflags = '-Dwarnings'\n");
    let run = format!("run --target-dir out --target {host}");

    assert_eq!(project.cargo(&run).succeeds().out, "tokio");
    assert_eq!(project.tool(&run).succeeds().out, "unstall");
    assert!(project.root.join("out/unstall").join(host).is_dir());
    assert!(project.root.join("mid/unstall").join(host).is_dir());
    let again = project.cargo(&run).succeeds();
    assert!(again.out == "tokio" && !again.err.contains("Compiling"), "{}", again.err);
}
