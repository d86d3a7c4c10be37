//! The socket behind `cargo unstall inspect`. A process has one, so each case has a process of its own.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::{env, fs, process};

use serde_json::Value;
use unstall::runtime::{Builder, Runtime};
use unstall::sync::Mutex;
use unstall::task::{self, Class};

use crate::environment::Folder;
use crate::stacks::HAS_STACKS;
use crate::support::*;

fn socket() -> PathBuf {
    let user = fs::metadata("/proc/self").unwrap().uid();
    env::temp_dir().join(format!("unstall-{user}/{}.sock", process::id()))
}

/// The child has a folder of its own for temporary files, and must leave no socket there.
#[track_caller]
fn in_own_folder(name: &str, variables: &[(&str, &str)], body: fn()) {
    if is_child() {
        return watched(body);
    }
    let folder = Folder::new(name);
    Child::start(&[variables, &[("TMPDIR", &folder.path(""))]].concat()).succeeds();
    for inner in fs::read_dir(folder.path("")).unwrap() {
        assert_eq!(fs::read_dir(inner.unwrap().path()).unwrap().count(), 0);
    }
}

struct Client(BufReader<UnixStream>);

impl Client {
    fn new() -> Self {
        Self(BufReader::new(UnixStream::connect(socket()).unwrap()))
    }

    fn send(mut self, bytes: &[u8]) -> Self {
        self.0.get_mut().write_all(bytes).unwrap();
        self
    }

    fn ask(&mut self, request: &str) -> Value {
        let mut line = String::new();
        self.0.get_mut().write_all(format!("{request}\n").as_bytes()).unwrap();
        self.0.read_line(&mut line).unwrap();
        serde_json::from_str(&line).unwrap()
    }
}

fn groups() -> Vec<Value> {
    Client::new().ask("dump")["runtimes"][0]["groups"].as_array().unwrap().clone()
}

fn inspected(kind: Kind) -> AnyRuntime {
    kind.start_with(|builder| builder.inspect(true))
}

#[test]
fn the_socket_is_private_and_lasts_as_long_as_a_runtime_that_wants_it() {
    in_own_folder("lasts", &[], || {
        let _uninspected = Runtime::new().unwrap();
        assert!(!socket().exists());
        let (first, second) = (inspected(Kind::FULL), inspected(Kind::OFF));
        let mode = |path: &std::path::Path| fs::metadata(path).unwrap().mode() & 0o777;
        assert_eq!([mode(&socket()), mode(socket().parent().unwrap())], [0o600, 0o700]);
        let runtimes = || Client::new().ask("dump")["runtimes"].as_array().unwrap().len();
        assert_eq!(runtimes(), 2);
        drop(first);
        assert_eq!(runtimes(), 1);
        drop(second);
        assert!(!socket().exists());
        // It goes at exit too.
        static KEPT: OnceLock<Runtime> = OnceLock::new();
        KEPT.get_or_init(|| inspected(Kind::CurrentThread).into_standard());
        assert_eq!(runtimes(), 1);
    });
}

#[test]
fn the_variable_turns_it_on_and_stale_sockets_are_replaced() {
    in_own_folder("stale", &[("UNSTALL_INSPECT", "on")], || {
        drop(Builder::new_current_thread().inspect(false).build().unwrap());
        assert!(!socket().parent().unwrap().exists());
        drop(Runtime::new().unwrap());
        let [dead, foreign] =
            ["99999998.sock", "99999999.sock"].map(|it| socket().with_file_name(it));
        [&dead, &socket()].into_iter().for_each(|path| drop(UnixListener::bind(path).unwrap()));
        let _of_another_container = UnixListener::bind(&foreign).unwrap();
        let _runtime = Runtime::new().unwrap();
        assert!(groups().is_empty() && !dead.exists());
        fs::remove_file(foreign).unwrap();
    });
}

#[test]
fn a_folder_that_others_can_enter_is_refused_and_only_the_builder_insists() {
    in_own_folder("open", &[("UNSTALL_INSPECT", "on")], || {
        let folder = socket().parent().unwrap().to_owned();
        fs::create_dir(&folder).unwrap();
        fs::set_permissions(&folder, fs::Permissions::from_mode(0o755)).unwrap();
        let error = Builder::new_multi_thread().inspect(true).build().unwrap_err().to_string();
        assert!(error.contains("not this user's alone") && error.contains("TMPDIR"), "{error}");
        let _runtime = Runtime::new().unwrap();
        assert!(!socket().exists());
    });
}

#[test]
fn equal_tasks_are_one_entry_and_clients_that_misbehave_hold_nobody_up() {
    in_own_folder("clients", &[], || {
        let (runtime, lock, name) =
            (inspected(Kind::FULL), Arc::new(Mutex::new(())), "a\"\n\x1b[2J");
        let _held = lock.try_lock().unwrap();
        for lock in vec![lock.clone(); 2000] {
            let waiter = async move { drop(lock.lock().await) };
            task::Builder::new().name(name).spawn_on(waiter, runtime.handle()).unwrap();
        }
        runtime.spawn(std::future::pending::<()>());
        let _silent = (
            Client::new(),
            Client::new().send(b"dum"),
            Client::new().send(&b"table\n".repeat(2000)),
        );
        drop(Client::new().send(b"dump\n"));
        for nonsense in ["", "DUMP", "\0\u{fffd}", &"x".repeat(1000)] {
            assert!(Client::new().ask(nonsense)["error"].is_string());
        }
        let mut found = Vec::new();
        wait_until("all have answered", || {
            found = groups();
            found.len() == 2 && found[0]["concern"] == "nothing_can_wake"
        });
        assert_eq!((&found[1]["count"], &found[1]["names"][0]), (&2000.into(), &name.into()));
        assert_eq!(found[1]["waits"][0]["for"], if HAS_STACKS { "mutex" } else { "other" });
    });
}

#[test]
fn it_answers_while_every_worker_and_the_future_in_block_on_are_stuck() {
    in_own_folder("stuck", &[], || {
        let (runtime, stop, started) = (inspected(Kind::OFF), Flag::new(), Counter::new());
        for (stop, started) in vec![(stop.clone(), started.clone()); 2] {
            runtime.spawn(async move { (started.bump(), stop.wait()) });
        }
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let _stop = stop.set_on_drop();
                started.wait_for(3);
                let groups = groups();
                assert!(groups.iter().all(|group| group["concern"] == "long_poll"), "{groups:?}");
                assert_eq!(groups.iter().map(|it| it["count"].as_u64().unwrap()).sum::<u64>(), 3);
                assert!(groups.iter().any(|group| group["block_on"] == true));
            });
            runtime.block_on(async { (started.bump(), stop.wait()) });
        });
    });
}

#[test]
fn the_table_counts_polls_and_cpu_time_by_site_and_class_also_of_polls_that_never_end() {
    in_own_folder("table", &[], || {
        let (runtime, stop, started) = (inspected(Kind::FULL), Flag::new(), Counter::new());
        let _stop = stop.set_on_drop();
        let spin = |class: &str| {
            let (stop, started, class) = (stop.clone(), started.clone(), Class::new(class, 100));
            let future = async move { (started.bump(), stop.spin()) };
            task::Builder::new().class(&class).spawn_on(future, runtime.handle()).unwrap();
        };
        spin("before");
        started.wait_for(1);
        let mut client = Client::new();
        client.ask("table");
        spin("after");
        let counted = async { (0..10).for_each(|_| _ = unstall::spawn(task::yield_now())) };
        task::Builder::new()
            .class(&Class::new("short", 100))
            .spawn_on(counted, runtime.handle())
            .unwrap();

        let mut rows = Vec::new();
        let sum = |rows: &[Value], class: &str, field: &str| {
            rows.iter()
                .filter(|row| row["class"] == class)
                .filter_map(|row| row[field].as_u64())
                .sum::<u64>()
        };
        wait_until("all is counted", || {
            rows.extend_from_slice(client.ask("table")["rows"].as_array().unwrap());
            let has_cpu = |class| sum(&rows, class, "cpu_us") > 20_000 || is_emulated();
            has_cpu("before")
                && has_cpu("after")
                && sum(&rows, "after", "slow_polls") > 0
                && sum(&rows, "short", "polls") >= 21
        });
        let polls = ["before", "after", "short"].map(|class| sum(&rows, class, "polls"));
        assert_eq!((polls, sum(&rows, "after", "slow_polls")), ([0, 1, 21], 1));
        assert!(rows.iter().any(|row| row["class"] == "short" && row["mean_delay_us"].is_u64()));
    });
}
