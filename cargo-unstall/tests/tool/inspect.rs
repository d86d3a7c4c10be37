use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use crate::support::{Outcome, Project, TOKIO};

/// Its task waits behind a future of its own. It ends with its standard input.
const HANGS: &str = r#"
async fn book(ledger: &tokio::sync::Mutex<u32>) {
    *ledger.lock().await += 1;
}
#[tokio::main]
async fn main() {
    tokio::spawn(async {
        let ledger = tokio::sync::Mutex::new(0);
        let (busy, mut first) = (ledger.lock().await, std::pin::pin!(ledger.lock()));
        tokio::select! { biased; _ = &mut first => {}, () = async {} => {} }
        drop(busy);
        println!("{}", std::process::id());
        book(&ledger).await;
    });
    tokio::task::spawn_blocking(|| std::io::stdin().lines().count()).await.unwrap();
}
"#;

struct Running(Child, String);

impl Running {
    fn start(command: &mut Command) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let id = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self(child, id)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.wait();
    }
}

fn hanging(name: &str) -> Project {
    let project = Project::new(name, &TOKIO.replace("\"macros\"", r#""macros", "sync""#));
    project.write("src/main.rs", HANGS);
    project
}

/// A crowded machine may keep the task from answering in time.
fn report(project: &Project, program: &Running) -> String {
    let reports = (0..50).map(|_| project.tool(&format!("inspect {}", program.1)).succeeds().out);
    reports.into_iter().find(|it| !it.contains("in time") && !it.contains("in one poll")).unwrap()
}

#[test]
fn a_program_that_the_tool_runs_can_be_inspected_and_others_are_explained() {
    let project = hanging("inspect");
    let program = Running::start(&mut project.tool("run"));
    let printed = report(&project, &program);
    for part in [
        "spawned at src/main.rs:7:5",
        "waits for a mutex",
        "in inspect::book",
        "no debug information",
    ] {
        assert!(printed.contains(part), "{printed}");
    }
    let json = project.tool(&format!("inspect --json {}", program.1)).succeeds().out;
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&json).unwrap()["runtimes"][0]["tasks"],
        1
    );

    let mut watch = project
        .tool(&format!("inspect {} --watch", program.1))
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(watch.stdout.take().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().ends_with("src/main.rs:7:5")));
    drop(program);
    assert!(watch.wait().unwrap().success());

    let program = Running::start(project.tool("run").env("UNSTALL_INSPECT", "off"));
    project.tool(&format!("inspect {}", program.1)).exits_with(101).says(&["UNSTALL_INSPECT=on"]);
    project.tool("inspect 4000000000").exits_with(101).says(&["no process"]);
}

#[test]
#[ignore = "compiles the runtime again"]
fn an_optimised_build_has_lines_and_a_stripped_one_a_hint() {
    let project = hanging("inspect-release");
    project.append("Cargo.toml", "[profile.release.package.inspect-release]\ndebug = 'limited'\n");
    let run = || Running::start(&mut project.tool("run --release"));
    let printed = report(&project, &run());
    assert!(printed.contains("waits for a mutex\n      at src/main.rs:3"), "{printed}");
    assert!(printed.contains("| book(&ledger).await;") && !printed.contains("tokio-"), "{printed}");
    project.append("Cargo.toml", "strip = true\n");
    let printed = report(&project, &run());
    assert!(
        printed.contains("spawned at src/main.rs:7:5") && printed.contains("is stripped"),
        "{printed}"
    );
}
