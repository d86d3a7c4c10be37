use crate::support::{Outcome, Project, TOKIO, manifest};

/// A dependency that lies within the workspace, as a vendored one does. It blocks until the runtime
/// has recorded `count` stalls that are within it.
const LIBRARY: &str = r#"
#[inline(never)]
pub fn block_until_recorded(count: usize) {
    let path = std::env::var("UNSTALL_STALLS_FILE").unwrap();
    for _ in 0..3000 {
        let records = std::fs::read_to_string(&path).unwrap();
        if records.lines().filter(|line| line.contains("block_until_recorded")).count() >= count {
            return;
        }
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    panic!("the stall was not recorded");
}
"#;

/// All tasks have one spawn site. The stalls are on lines 3 and 7.
const SERVER: &str = r#"
fn often(count: usize) {
    waits::block_until_recorded(count);
    std::hint::black_box(1);
}
fn once(count: usize) {
    waits::block_until_recorded(count);
    std::hint::black_box(2);
}
#[tokio::main]
async fn main() {
    for (count, handler) in (1..).zip([often, once, often]) {
        tokio::spawn(async move { handler(count) }).await.unwrap();
    }
    match std::env::args().nth(1).as_deref() {
        Some("exit") => std::process::exit(3),
        Some("interrupt") => {
            let line = format!("kill -INT {}", std::process::id());
            std::process::Command::new("sh").args(["-c", &line]).status().unwrap();
            std::thread::sleep(std::time::Duration::from_secs(5));
        }
        _ => {}
    }
}
"#;

fn server(name: &str) -> Project {
    let project = Project::unlocked(name, &format!("{TOKIO}\nwaits.path = 'vendor/waits'"));
    let rest = "[workspace]\nexclude = ['vendor']\n[profile.release]\nstrip = true\n";
    project.append("Cargo.toml", rest);
    project.write("vendor/waits/Cargo.toml", &manifest("waits", ""));
    project.write("vendor/waits/src/lib.rs", LIBRARY);
    project.write("src/main.rs", SERVER);
    project.lock();
    project
}

#[track_caller]
fn assert_table(printed: &str) {
    println!("{printed}");
    let (stalls, table) = printed.split_once("The lines that stalled most").unwrap();
    assert!(stalls.contains("into one poll") && stalls.contains("block_until_recorded"));
    for line in ["src/main.rs:3\n", "src/main.rs:7\n"] {
        assert_eq!(stalls.matches(line).count(), 1, "each line is printed once");
    }
    for (place, count) in [("  src/main.rs:3 ", "2"), ("  src/main.rs:7 ", "1")] {
        let row = table.lines().find(|row| row.contains(place)).unwrap();
        assert_eq!(row.split_whitespace().nth(1), Some(count));
    }
}

#[test]
#[ignore = "compiles the runtime again"]
fn the_table_names_the_own_lines_however_the_program_ends() {
    let project = server("stalls");
    let before = project.snapshot();
    assert!(!project.tool("build --stalls").succeeds().err.contains("stalled"));
    assert_table(&project.tool("run --stalls").succeeds().err);
    assert_table(&project.tool("run --stalls -- exit").exits_with(3).err);
    let interrupted = project.tool("run --stalls -- interrupt").output().unwrap();
    assert_table(&String::from_utf8_lossy(&interrupted.stderr));
    project.assert_unchanged(&before);
}

#[test]
#[ignore = "compiles the runtime again"]
fn a_stripped_release_build_has_lines_too() {
    assert_table(&server("stalls-release").tool("run --release --stalls").succeeds().err);
}
