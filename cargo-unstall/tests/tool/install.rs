//! `cargo unstall install`.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};

use crate::support::{MAIN, Outcome, Project, TOKIO, manifest};

fn install(project: &Project, root: &Project, line: &str) -> Command {
    let mut command = project.tool(&format!("install --debug {line} --root"));
    command.arg(&root.root);
    command
}

fn installed(root: &Project, name: &str) -> Command {
    Command::new(root.root.join("bin").join(name))
}

#[test]
fn a_member_at_a_path_is_installed_with_its_lock_file() {
    let (project, root) = (Project::empty("install-path"), Project::empty("install-path root"));
    project.write("workspace/Cargo.toml", "[workspace]\nresolver = '2'\nmembers = ['app']\n");
    let dependencies = format!("{TOKIO}\nitoa = '1'\nbeside.path = '../../beside'");
    project.write("workspace/app/Cargo.toml", &manifest("installed-app", &dependencies));
    let reads_its_folder =
        r#"std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml")).unwrap();"#;
    let main = MAIN.replace("    let runtime", &format!("{reads_its_folder} let runtime"));
    project.write("workspace/app/src/main.rs", &main);
    project.imitate("beside", "beside 1.0.0", "");
    let lock = std::fs::read_to_string(crate::support::repository().join("Cargo.lock")).unwrap();
    project.write("workspace/Cargo.lock", &lock);
    project.cargo("update --manifest-path workspace/Cargo.toml --workspace").succeeds();
    project.cargo("update --manifest-path workspace/Cargo.toml itoa --precise 1.0.1").succeeds();

    let before = project.snapshot();
    let printed = install(&project, &root, "-v --locked --path workspace/app").succeeds();
    printed.says(&["itoa v1.0.1\n"]);
    assert_eq!(installed(&root, "installed-app").succeeds().out, "unstall");
    assert!(
        !install(&project, &root, "-v --path workspace/app")
            .succeeds()
            .err
            .contains("itoa v1.0.1\n")
    );
    assert_eq!(installed(&root, "installed-app").succeeds().out, "unstall");
    project.assert_unchanged(&before);
    project.cargo("uninstall installed-app --root").arg(&root.root).succeeds();
}

#[test]
fn a_program_from_git_is_installed_whatever_cargo_would_ignore() {
    let (remote, root) = (Project::empty("install-git"), Project::empty("install-git root"));
    let dependencies = format!("{TOKIO}\n[dev-dependencies]\nitoa = '=99'");
    remote.write("rust/app/Cargo.toml", &manifest("installed-git", &dependencies));
    remote.write("rust/app/src/main.rs", &format!("#![deny(warnings)]\nfn unused() {{}}{MAIN}"));
    remote.write(".cargo/config.toml", "build.target = 'no-such-platform'");
    let url = remote.commit();
    install(&root, &root, &format!("--git {url} --branch trunk")).succeeds();
    assert_eq!(installed(&root, "installed-git").succeeds().out, "unstall");
}

#[test]
fn what_cannot_run_on_unstall_is_not_installed() {
    let root = Project::empty("install-nothing");
    root.tool("install").refuses(&["nothing to install"]);
    install(&root, &root, "itoa@=1.0.1").refuses(&["no tokio", "`itoa`"]);
}

#[test]
#[ignore = "compiles a published program"]
fn a_published_server_answers() {
    let root = Project::empty("install-dufs");
    root.write("served/page.txt", "from dufs");
    install(&root, &root, "dufs --no-default-features").succeeds();
    let program =
        std::fs::read(root.root.join(format!("bin/dufs{}", std::env::consts::EXE_SUFFIX)));
    assert!(program.unwrap().windows(18).any(|text| text == b"UNSTALL_PREEMPTION"));

    let free = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let mut server = installed(&root, "dufs");
    server.args(["--bind", "127.0.0.1", "--port", &free.port().to_string(), "served"]);
    let mut server = server.current_dir(&root.root).stdout(Stdio::piped()).spawn().unwrap();
    let mut log = BufReader::new(server.stdout.take().unwrap());
    let mut ask = || {
        // It prints its address once it listens.
        log.read_line(&mut String::new())?;
        let (mut client, mut answer) = (TcpStream::connect(free)?, String::new());
        client.set_read_timeout(Some(std::time::Duration::from_secs(60)))?;
        client.write_all(b"GET /page.txt HTTP/1.0\r\n\r\n")?;
        client.read_to_string(&mut answer).map(|_| answer)
    };
    let answer = ask();
    server.kill().and_then(|()| server.wait()).unwrap();
    assert!(answer.unwrap().ends_with("from dufs"));
}
