//! Settings from environment variables. Each case runs in a process of its own.

use std::path::{Path, PathBuf};
use std::sync::mpsc::channel;
use std::{env, fs, process, thread};

use serde_json::Value;
use unstall::runtime::{Builder, Preemption, Runtime};

use crate::support::*;

/// Tells the child which case it is in.
const CASE: &str = "UNSTALL_TEST_CASE";

fn case() -> String {
    env::var(CASE).unwrap()
}

/// An empty folder that is removed afterwards.
pub struct Folder(PathBuf);

impl Folder {
    pub fn new(name: &str) -> Self {
        let path = env::temp_dir().join(format!("unstall \u{e9} {} {name}", process::id()));
        fs::create_dir(&path).unwrap();
        Self(path)
    }

    pub fn path(&self, name: &str) -> String {
        self.0.join(name).to_str().unwrap().to_owned()
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

fn spawn_named(runtime: &Runtime, name: &str, task: impl Future<Output = ()> + Send + 'static) {
    let task = unstall::task::Builder::new().name(name).spawn_on(task, runtime.handle());
    runtime.block_on(task.unwrap()).unwrap();
}

#[test]
fn a_wrong_value_is_an_error_that_names_the_variable() {
    if is_child() {
        let error = Runtime::new().unwrap_err().to_string();
        return assert!(error.starts_with(&format!("{} is ", case())), "{error}");
    }
    let folder = Folder::new("wrong");
    let (missing, no_file) = (folder.path("missing/file"), folder.path(""));
    for (name, value) in [
        ("UNSTALL_PREEMPTION", "on"),
        ("UNSTALL_TIME_SLICE", "5"),
        ("UNSTALL_MAX_THREADS", "0"),
        ("UNSTALL_MEMORY_BUDGET", "lots"),
        ("UNSTALL_CLASSES", "batch:0=slatedb"),
        ("UNSTALL_CLASSES", ""),
        ("UNSTALL_CGROUP", &missing),
        ("UNSTALL_WORKER_THREADS", "5000"),
        ("TOKIO_WORKER_THREADS", "many"),
        ("UNSTALL_INSPECT", "yes"),
        ("UNSTALL_STALLS", "20"),
        ("UNSTALL_STALLS_FILE", &missing),
        ("UNSTALL_TRACE", ""),
        ("UNSTALL_TRACE", &missing),
        ("UNSTALL_TRACE", &no_file),
    ] {
        Child::start(&[("UNSTALL_STALLS", "on"), (name, value), (CASE, name)]).succeeds();
    }
    let too_few = [("UNSTALL_WORKER_THREADS", "3"), ("UNSTALL_MAX_THREADS", "2")];
    Child::start(&[too_few[0], too_few[1], (CASE, too_few[0].0)]).succeeds();
}

#[test]
fn the_number_of_workers_comes_from_the_first_variable_that_is_set() {
    if is_child() {
        return assert_eq!(Runtime::new().unwrap().metrics().num_workers().to_string(), case());
    }
    let tokio = ("TOKIO_WORKER_THREADS", "5");
    Child::start(&[tokio, (CASE, "5")]).succeeds();
    Child::start(&[tokio, ("UNSTALL_WORKER_THREADS", "3"), (CASE, "3")]).succeeds();
    Child::start(&[tokio, ("UNSTALL_MAX_THREADS", "4"), (CASE, "4")]).succeeds();
}

/// Whether a task runs while another blocks the only worker.
fn hands_off(builder: &mut Builder, wait: std::time::Duration) -> bool {
    let (runtime, (sender, receiver)) = (builder.worker_threads(1).build().unwrap(), channel());
    let blocks = runtime.spawn(async move {
        unstall::spawn(async move { sender.send(()) });
        receiver.recv_timeout(wait).is_ok()
    });
    runtime.block_on(blocks).unwrap()
}

#[test]
fn preemption_follows_the_environment_unless_the_builder_says_otherwise() {
    if is_child() {
        let expected = case() == "on";
        let wait = if expected { PATIENCE } else { ms(200) };
        assert_eq!(hands_off(&mut Builder::new_multi_thread(), wait), expected);
        let mut builder = Builder::new_multi_thread();
        builder.preemption(Preemption::HandOff).time_slice(ms(1)).max_threads(8);
        return assert!(hands_off(&mut builder, PATIENCE));
    }
    Child::start(&[("UNSTALL_PREEMPTION", "hand-off"), (CASE, "on")]).succeeds();
    for setting in [
        ("UNSTALL_PREEMPTION", "Off"),
        ("UNSTALL_TIME_SLICE", "600s"),
        ("UNSTALL_MAX_THREADS", "1"),
    ] {
        Child::start(&[setting, (CASE, "off")]).succeeds();
    }
}

fn records(path: impl AsRef<Path>) -> Vec<Value> {
    let text = fs::read_to_string(path).unwrap();
    let whole = text.split_inclusive('\n').filter(|line| line.ends_with('\n'));
    whole.map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn every_stall_is_printed_and_recorded_though_all_have_one_spawn_site() {
    if is_child() {
        let (path, reports) = (env::var("UNSTALL_STALLS_FILE").unwrap(), Counter::new());
        let count = reports.clone();
        let mut builder = Builder::new_current_thread();
        let runtime = builder.on_stall(move |_| _ = count.bump()).build().unwrap();
        for round in 1..=3 {
            let path = path.clone();
            let is_ours = |record: &&Value| {
                record["spawned_at"].as_str().is_some_and(|site| site.contains("environment.rs"))
            };
            spawn_named(&runtime, "slow \"one\"", async move {
                let logged = || records(&path).iter().filter(is_ours).count() >= round;
                wait_until("the stall is recorded", logged);
            });
        }
        drop(runtime);
        return assert!(reports.get() > 0, "the program's own hook was not called");
    }
    let folder = Folder::new("stalls");
    let path = folder.path("stalls.jsonl");
    let variables = [("UNSTALL_STALLS", "20ms"), ("UNSTALL_STALLS_FILE", &path)];
    let output = Child::start(&variables).output_on_success();
    assert!(output.matches("into one poll").count() >= 3, "{output}");
    let (seen, ended): (Vec<_>, Vec<_>) =
        records(&path).into_iter().partition(|record| record["kind"].is_string());
    assert!(seen.len() >= 3 && seen.len() == ended.len());
    for (seen, ended) in seen.iter().zip(&ended) {
        assert_eq!(seen["stall"], ended["stall"]);
        assert!(seen["elapsed_us"].as_u64().unwrap() >= 20_000);
        assert!(ended["took_us"].as_u64() >= seen["elapsed_us"].as_u64());
    }
    if cfg!(all(target_os = "linux", feature = "backtrace")) && !is_emulated() {
        assert!(output.contains("wait_until"), "{output}");
        assert!(seen.iter().any(|seen| seen["frames"].to_string().contains("wait_until")));
    }
}

/// The names of the polls in a trace.
fn polls(path: impl AsRef<Path>) -> Vec<String> {
    let trace: Value = serde_json::from_slice(&fs::read(path).unwrap()).unwrap();
    let polls = trace["traceEvents"].as_array().unwrap().iter().filter(|it| it["cat"] == "poll");
    polls.map(|poll| poll["name"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn each_runtime_leaves_a_trace_however_the_process_ends() {
    if is_child() {
        let runtimes = [Runtime::new(), Builder::new_current_thread().build()].map(Result::unwrap);
        env::set_current_dir(env::temp_dir()).unwrap();
        if case() == "kill" {
            // The writers have gone to sleep by then, so the polls must wake them.
            thread::sleep(ms(500));
        }
        spawn_named(&runtimes[0], "first", async {});
        spawn_named(&runtimes[1], "second", async {});
        match case().as_str() {
            "exit" => process::exit(0),
            "kill" => thread::sleep(PATIENCE),
            _ => {}
        }
        return;
    }
    // Windows calls nothing of ours at an exit.
    for case in ["drop", "kill", "exit"].into_iter().filter(|&it| it != "exit" || cfg!(unix)) {
        let folder = Folder::new(case);
        let child = Child::start(&[("UNSTALL_TRACE", &folder.path("t.json")), (CASE, case)]);
        let has = |file: &str, name: &str| {
            let path = folder.0.join(file);
            fs::metadata(&path).is_ok_and(|it| it.len() > 0) && polls(path).contains(&name.into())
        };
        let complete = || has("t.json", "first") && has("t.2.json", "second");
        if case == "kill" {
            wait_until("the traces are written", complete);
            drop(child);
        } else {
            assert!(child.finish().0.success());
            assert_eq!(fs::read_dir(&folder.0).unwrap().count(), 2, "after {case}");
        }
        assert!(complete() && !has("t.json", "second"), "after {case}");
    }
}
